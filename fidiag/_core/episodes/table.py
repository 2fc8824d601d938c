"""The table of episodes."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fidiag._core.data.layout import time_attrs
from fidiag._core.episodes.bulletins import Bulletins, kind_names
from fidiag._core.episodes.episode import KINDS, Episode
from fidiag._core.episodes.tracker import EpisodeTracker
from fidiag._core.isolation.verdict import Blame
from fidiag._core.model.model import Model
from fidiag._errors import FidiagError

_READ = ("time", "record", "valid", "alarm", "faulty", "suspect", "size")
_BULLETINS = tuple(vars(Bulletins.blank(0, 0)))
_REQUIRED = tuple(name for name in _BULLETINS if name != "episode_other_kind")
_FORMAT_2 = tuple(
    name
    for name in _REQUIRED
    if name not in ("judged", "episode_id", "episode_ended", "episode_silence")
)
#: The column that holds the amount of each kind.
AMOUNTS = {
    "drift": "rate",
    "gain": "factor",
    "noise": "deviation",
    "frozen": "value",
    "stuck": "value",
}
_SAMPLES_PER_PIECE = 2**16


def require_result(result: object) -> None:
    if (
        not isinstance(result, xr.Dataset)
        or any(name not in result.variables for name in _READ)
        or any(result[name].dtype != bool for name in ("valid", "alarm", "faulty", "suspect"))
        or "horizon" not in result.attrs
        or set(result["faulty"].dims) != {"time", "channel"}
    ):
        raise FidiagError(
            "Expected a result. Pass what Diagnoser.diagnose returned, or a slice of it."
        )


def tracked(result: xr.Dataset) -> list[str]:
    """The variables that say what was judged and found, beside the time."""
    read = [*_READ[1:], *["paused"] * ("paused" in result.variables)]
    for names in (_BULLETINS, _REQUIRED, _FORMAT_2):
        if all(name in result.variables for name in names):
            return [*read, *names]
    return read


def tracker_for(
    result: xr.Dataset, *, on_delay: int | None = None, off_delay: int | None = None
) -> EpisodeTracker:
    channels, horizon = result["channel"].values.tolist(), int(result.attrs["horizon"])
    kinds, by_runs = result.attrs.get("kinds", KINDS), result.attrs.get("episodes") == "alarms"
    return EpisodeTracker(
        channels, horizon, kinds=kinds, on_delay=on_delay, off_delay=off_delay, by_runs=by_runs
    )


def tracker_of(model: Model, **options: Any) -> EpisodeTracker:
    """The same, for rows that come straight from a model."""
    kinds, by_runs = kind_names(model), model.lacks_detector
    return EpisodeTracker(model.channels, model.horizon, kinds=kinds, by_runs=by_runs, **options)


def pieces(result: xr.Dataset) -> Iterator[Mapping[str, NDArray[Any]]]:
    """What a tracker reads, a piece at a time, since the result may be lazy."""
    needed = result[tracked(result)].transpose("time", ...)
    chunks = needed.variables["faulty"].chunks
    step = max(_SAMPLES_PER_PIECE, *chunks[0]) if chunks else _SAMPLES_PER_PIECE
    for start in range(0, result.sizes["time"], step):
        piece = needed.isel(time=slice(start, start + step)).compute()
        yield {name: piece.variables[name].values for name in ("time", *tracked(result))}


def episode_rows(episode: Episode, units: Mapping[str, str]) -> Iterator[dict[str, Any]]:
    """One row for each blamed channel, or else one without a channel."""
    outside = [(name, "high" if level > end else "low") for name, level, end in episode.outside]
    for blame in episode.blamed or [Blame("", 0.0, np.nan, "")]:
        amounts = dict.fromkeys(AMOUNTS.values(), np.nan)
        if blame.kind in AMOUNTS:
            amounts[AMOUNTS[blame.kind]] = blame.amount
        yield {
            "start": episode.start,
            "end": episode.end,
            "channel": blame.channel or None,
            "other_suspects": episode.other_suspects,
            "confidence": blame.confidence,
            "size": blame.size,
            "unit": units.get(blame.channel, ""),
            "verdict": episode.verdict,
            "samples": episode.samples,
            "record": episode.record,
            "kind": blame.kind or None,
            **amounts,
            "symptoms": tuple(f"{channel} {way}" for channel, way in (*episode.symptoms, *outside)),
            "confirmed": episode.confirmed,
            "id": episode.id,
            "amount": blame.amount,
            "other_kind": blame.other_kind or None,
        }


def units_of(result: xr.Dataset) -> dict[str, str]:
    if "unit" not in result.variables:
        return {}
    return dict(zip(result["channel"].values, result["unit"].values, strict=True))


def in_order(episodes: Iterable[Episode]) -> list[Episode]:
    """The last telling of each that has ended, by its start within each record."""
    ended = {each.id: each for each in episodes if each.ended}
    records = {each.record: None for each in ended.values()}
    places = dict(zip(records, range(len(records)), strict=True))
    return sorted(ended.values(), key=lambda each: (places[each.record], each.start))


def episode_table(episodes: Iterable[Episode], result: xr.Dataset) -> pd.DataFrame:
    """The episodes that have ended. `result`, or a piece, gives units and the kind of time."""
    units = units_of(result)
    rows = [row for episode in in_order(episodes) for row in episode_rows(episode, units)]
    time = result["time"].dtype
    types = {"start": time, "end": time, "channel": object, "other_suspects": object}
    types |= {"confidence": float, "size": float, "unit": object, "verdict": object}
    types |= {"samples": np.int64, "record": np.int64, "kind": object}
    types |= dict.fromkeys(AMOUNTS.values(), float) | {"symptoms": object, "confirmed": bool}
    types |= {"id": np.int64, "amount": float, "other_kind": object}
    table = pd.DataFrame(rows, columns=list(types), dtype=object).astype(types)
    table.attrs = time_attrs(result)
    return table
