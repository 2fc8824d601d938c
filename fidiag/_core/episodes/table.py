"""The table of episodes."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fidiag._core.data.layout import time_attrs
from fidiag._core.episodes.tracker import Episode, EpisodeTracker
from fidiag._errors import FidiagError

_READ = ("time", "record", "valid", "alarm", "faulty", "suspect", "size")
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


def tracker_for(
    result: xr.Dataset, *, on_delay: int | None = None, off_delay: int | None = None
) -> EpisodeTracker:
    channels, horizon = result["channel"].values.tolist(), int(result.attrs["horizon"])
    return EpisodeTracker(channels, horizon, on_delay=on_delay, off_delay=off_delay)


def pieces(result: xr.Dataset) -> Iterator[Mapping[str, NDArray[Any]]]:
    """What a tracker reads, a piece at a time, since the result may be lazy."""
    needed = result[list(_READ[1:])].transpose("time", ...)
    chunks = needed.variables["faulty"].chunks
    step = max(_SAMPLES_PER_PIECE, *chunks[0]) if chunks else _SAMPLES_PER_PIECE
    for start in range(0, result.sizes["time"], step):
        piece = needed.isel(time=slice(start, start + step)).compute()
        yield {name: piece.variables[name].values for name in _READ}


def episode_table(episodes: Iterable[Episode], result: xr.Dataset) -> pd.DataFrame:
    """The episodes that have ended. `result`, or a piece, gives units and the kind of time."""
    units = {}
    if "unit" in result.variables:
        units = dict(zip(result["channel"].values, result["unit"].values, strict=True))
    rows = [
        (
            *(episode.start, episode.end, channel, episode.other_suspects, confidence, size),
            *(units.get(channel, ""), episode.verdict, episode.samples, episode.record),
        )
        for episode in episodes
        if episode.ended
        for channel, confidence, size in _blamed(episode)
    ]
    time = result["time"].dtype
    types = {"start": time, "end": time, "channel": object, "other_suspects": object}
    types |= {"confidence": float, "size": float, "unit": object, "verdict": object}
    types |= {"samples": np.int64, "record": np.int64}
    table = pd.DataFrame(rows, columns=list(types), dtype=object).astype(types)
    table.attrs = time_attrs(result)
    return table


def _blamed(episode: Episode) -> Iterable[tuple[str | None, float, float]]:
    if not episode.channels:
        return [(None, 0.0, np.nan)]
    return zip(episode.channels, episode.confidence, episode.size, strict=True)
