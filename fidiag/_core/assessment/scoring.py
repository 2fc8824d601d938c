"""Score a result against the known truth."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.assessment.marks import Marks
from fidiag._core.assessment.verdicts import truths, verdict_figures
from fidiag._core.checks import Flags, Floats, Indices, position, real_array
from fidiag._core.data.layout import labels
from fidiag._core.episodes.episode import KINDS
from fidiag._core.episodes.table import require_result, tracked
from fidiag._errors import FidiagError, listing

# Scores this close, relative to their size, differ by rounding alone.
_TIE = 1e-13


def score(
    result: xr.Dataset, data: xr.Dataset, *, kinds: Mapping[str, str] | None = None
) -> xr.Dataset:
    """Compare what `diagnose` found with the labels in `data["fault"]`.

    Parameters
    ----------
    result, data
        What `diagnose` gave, and the labelled dataset that it was given.
    kinds
        The true kind of the faults of each channel, in the words of `events`. By default it is
        that of each fault's label.

    Returns
    -------
    A Dataset, NaN where there is nothing to count. These judge the episodes:

    - `verdicts(outcome)`: the shares of the faults that were named, listed, vague, missed and
      wrong. `verdict_counts(channel, outcome)` gives their numbers.
    - `false_episodes`: the number of episodes that overlap no fault.
    - `episode_delay`: the median wait, in samples, from a fault's start until it has an episode.
    - `right_kind`: of the named faults whose kind is known, the share that were given it.

    These judge single samples:

    - `accuracy`: of the faulty samples, those whose top score is a faulty channel. Transients
      count, a sample with no score is a miss, and channels that tie share the sample.
    - `confusion(channel, blamed)`: where `channel` alone is faulty, how often `blamed` is on top.
    - `detection_rate`: of the faulty samples, those with an alarm.
    - `set_accuracy`: of the faulty samples, those where `faulty` is exactly the true set.
    - `coverage`: of the alarmed faulty samples, those whose suspects hold every faulty channel.
      `suspects` is their mean number of suspects.
    - `false_alarm_rate`: of the valid samples whose window holds no fault, those with an alarm.
    - `delay`: the mean number of samples from the start of a fault to its first alarm. Of the
      number of `faults`, those `missed` raised none and are left out.
    """
    require_result(result)
    if "score" not in result.variables:
        raise FidiagError("The result has no scores. Pass what Diagnoser.diagnose returned, whole.")
    channels, horizon = result["channel"].values.tolist(), int(result.attrs["horizon"])
    truth = _truth(data, result, channels)
    known = _checked_kinds(kinds, channels, result.attrs.get("kinds", KINDS))
    names = ["score", "alarm", "valid", "faulty", "suspect", "record"]
    loaded = result[["score", *tracked(result)]].transpose("time", ...).compute()
    scores, alarm, valid, blamed, suspect, record = (loaded[name].values for name in names)

    faulty, top = truth.any(axis=1), top_shares(scores)
    alone = truth & (truth.sum(axis=1) == 1)[:, None]
    counts = alone.sum(axis=0)[:, None]
    delays = detection_delays(truth, alarm, record, horizon)
    since = np.cumsum(np.concatenate([np.zeros(horizon, bool), faulty]))
    touched = since[horizon:] != since[:-horizon]
    figures: dict[str, Any] = {
        "accuracy": mean((top * truth).sum(axis=1)[faulty]),
        "confusion": (("channel", "blamed"), alone.T @ top / np.where(counts, counts, np.nan)),
        "detection_rate": mean(alarm[faulty]),
        "set_accuracy": mean((blamed == truth).all(axis=1)[faulty]),
        "coverage": mean((suspect | ~truth).all(axis=1)[faulty & alarm]),
        "suspects": mean(suspect.sum(axis=1)[faulty & alarm]),
        "false_alarm_rate": mean(alarm[valid & ~touched]),
        "delay": ((), mean(delays[~np.isnan(delays)]), {"units": "samples"}),
        "faults": len(delays),
        "missed": int(np.isnan(delays).sum()),
    }
    faults = [replace(x, kind=known.get(str(x.channel), x.kind)) for x in truths(data, result)]
    marks = Marks.of(loaded, faults)
    verdicts = verdict_figures(marks.verdicts, marks.false_episodes, channels)
    return verdicts.assign(figures).assign_coords(blamed=labels(channels))


def _checked_kinds(kinds: object, channels: list[str], known: Sequence[str]) -> Mapping[str, str]:
    if kinds is None:
        return {}
    if not isinstance(kinds, Mapping):
        raise FidiagError(f"kinds must map channels to kinds, as {{'y1': 'bias'}}, not {kinds!r}.")
    for channel, kind in kinds.items():
        position(channel, channels)
        position(kind, known[1:], "kind of fault")
    return kinds


def top_shares(scores: Floats) -> Floats:
    """sample × channel: 1 for the top score, shared among ties, and 0 where there is no score."""
    best = np.fmax.reduce(scores, axis=1, keepdims=True)
    top = scores >= best - _TIE * np.abs(np.where(np.isfinite(best), best, 0))
    return np.asarray(top / np.maximum(top.sum(axis=1, keepdims=True), 1))


def mean(values: Floats | Flags) -> float:
    return float(np.mean(values)) if len(values) else np.nan


def _truth(data: object, result: xr.Dataset, channels: list[str]) -> Flags:
    """time × the result's channels."""
    if (
        not isinstance(data, xr.Dataset)
        or "fault" not in data.variables
        or set(data["fault"].dims) != {"time", "channel"}
        or "channel" not in data.coords
    ):
        raise FidiagError(
            "The data hold no labels, fault(time, channel). Give them as fault= to "
            "fidiag.dataset, or make the data with fidiag.simulate or fidiag.inject."
        )
    if not np.array_equal(data["time"].values, result["time"].values):
        raise FidiagError(
            f"The result's {result.sizes['time']} times are not the data's {data.sizes['time']}. "
            "Give the data that were diagnosed, and cut both alike."
        )
    marks = real_array(data["fault"].transpose("time", "channel").values, "fault")
    if np.isnan(marks).any():
        raise FidiagError("fault holds NaN. Use 0 where a channel is healthy and 1 where not.")
    known = dict(zip(data["channel"].values.tolist(), marks.T != 0, strict=True))
    strangers = [name for name, flags in known.items() if name not in channels and flags.any()]
    if strangers:
        raise FidiagError(
            f"The data label faults of {listing(strangers)}, which the result has no score for. "
            "Rename that channel, or drop its labels."
        )
    return np.column_stack([known.get(name, np.zeros(len(marks), bool)) for name in channels])


def detection_delays(truth: Flags, alarm: Flags, record: Indices, horizon: int) -> Floats:
    """For each unbroken fault, the samples until an alarm whose window holds it, or else NaN."""
    raised = np.append(np.flatnonzero(alarm), len(alarm))
    starts, stops = np.array(_spans(truth, record), int).reshape(-1, 3).T[1:]
    first = raised[np.searchsorted(raised, starts)]
    ends = np.append(np.flatnonzero(record[1:] != record[:-1]) + 1, len(record))
    limits = np.minimum(stops + horizon - 1, ends[np.searchsorted(ends, starts, side="right")])
    return np.where(first < limits, first - starts, np.nan)


def _spans(truth: Flags, record: Indices) -> list[tuple[int, int, int]]:
    """Each unbroken fault's channel, its first sample and the one after its last."""
    bounds = [0, *(np.flatnonzero(record[1:] != record[:-1]) + 1).tolist(), len(record)]
    spans: list[tuple[int, int, int]] = []
    for first, last in pairwise(bounds):
        channels, edges = np.nonzero(np.diff(truth[first:last].T, prepend=False, append=False))
        times = (first + edges).tolist()
        spans += zip(channels[::2].tolist(), times[::2], times[1::2], strict=True)
    return spans
