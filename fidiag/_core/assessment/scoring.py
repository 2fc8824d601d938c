"""Score a result against the known truth."""

from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.checks import Flags, Floats, Indices, real_array
from fidiag._core.data.layout import labels
from fidiag._core.episodes.table import require_result
from fidiag._errors import FidiagError, listing

# Scores this close, relative to their size, differ by rounding alone.
_TIE = 1e-13


def score(result: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Compare what `diagnose` found with the labels in `data["fault"]`.

    Returns
    -------
    A Dataset of shares from 0 to 1, each NaN where there is nothing to count.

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
    names = ["score", "alarm", "valid", "faulty", "suspect", "record"]
    loaded = result[names].transpose("time", ...).compute()
    scores, alarm, valid, blamed, suspect, record = (loaded[name].values for name in names)

    faulty, top = truth.any(axis=1), top_shares(scores)
    alone = truth & (truth.sum(axis=1) == 1)[:, None]
    counts = alone.sum(axis=0)[:, None]
    delays = detection_delays(truth, alarm, record, horizon)
    since = np.cumsum(np.concatenate([np.zeros(horizon, bool), faulty]))
    clean = valid & (since[horizon:] == since[:-horizon])
    figures: dict[str, Any] = {
        "accuracy": mean((top * truth).sum(axis=1)[faulty]),
        "confusion": (("channel", "blamed"), alone.T @ top / np.where(counts, counts, np.nan)),
        "detection_rate": mean(alarm[faulty]),
        "set_accuracy": mean((blamed == truth).all(axis=1)[faulty]),
        "coverage": mean((suspect | ~truth).all(axis=1)[faulty & alarm]),
        "suspects": mean(suspect.sum(axis=1)[faulty & alarm]),
        "false_alarm_rate": mean(alarm[clean]),
        "delay": ((), mean(delays[~np.isnan(delays)]), {"units": "samples"}),
        "faults": len(delays),
        "missed": int(np.isnan(delays).sum()),
    }
    return xr.Dataset(figures, {"channel": labels(channels), "blamed": labels(channels)})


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
    breaks = np.flatnonzero(record[1:] != record[:-1]) + 1
    delays = []
    for marks, alarms in zip(np.split(truth, breaks), np.split(alarm, breaks), strict=True):
        edges = np.nonzero(np.diff(marks.T, prepend=False, append=False))[1]
        starts, stops = edges.reshape(-1, 2).T
        raised = np.append(np.flatnonzero(alarms), np.inf)
        first = raised[np.searchsorted(raised, starts)]
        delays.append(np.where(first < stops + horizon - 1, first - starts, np.nan))
    return np.concatenate(delays)
