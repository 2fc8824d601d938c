"""Diagnose one plant of a fleet, and keep only its episodes. This job may run on any worker."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.fleet.logs import opened, plain, problem_of
from fidiag._api.fleet.roster import unpacked
from fidiag._core.data.layout import time_attrs
from fidiag._core.episodes.episode import Episode
from fidiag._core.episodes.table import in_order, pieces, tracker_for, units_of
from fidiag._errors import warnings_gathered
from fidiag._readers.options import Options, in_utc
from fidiag._readers.time.stretch import Stretch
from fidiag._words.episodes import Account, Teller
from fidiag._words.importance import importance
from fidiag._words.unchecked import mostly_unjudged, partly_checked

#: Makes a plant's charts from its model, its data and their result.
Drawer = Callable[[Diagnoser, xr.Dataset, xr.Dataset], bytes]
# An onset this many samples after the first window may be that of a fault which was already there.
_FIRST_SAMPLES = 8
_SAMPLES_PER_PART = 2**16


@dataclass(frozen=True, kw_only=True)
class Found:
    episode: Episode
    account: Account
    importance: float
    ongoing: bool
    #: Whether the data show its beginning, and whether that lies in the chosen period.
    seen: bool
    new: bool


@dataclass(frozen=True, kw_only=True)
class Examination:
    #: Why all or most of its data could not be judged.
    problem: str = ""
    #: With those that ended before the period, which still tell what began together.
    found: tuple[Found, ...] = ()
    past: frozenset[int] = frozenset()
    #: The times of the period's first and last samples, if there were data, and that of a sample.
    start: Any = None
    end: Any = None
    first: Any = None
    step: float = 1.0
    time_attrs: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    teller: Teller | None = None
    notes: tuple[str, ...] = ()
    charts: bytes = b""


def examined(
    data: Any, reading: Mapping[str, Any], model: bytes, since: Any, draw: Drawer | None
) -> Examination:
    from fidiag._api.streaming import diagnose_in_pieces, result_of

    try:
        diagnoser = unpacked(model)
        with warnings_gathered() as notes, opened(data, reading, diagnoser.read_options) as log:
            if draw is None:
                results = diagnose_in_pieces(diagnoser, log, episodes_only=True)
                found = _summed_up(diagnoser, results, since, reading)
            else:
                with result_of(diagnoser, log) as result:
                    found = _summed_up(diagnoser, _parts(result), since, reading)
                    found = replace(found, charts=draw(diagnoser, log, result))
        return replace(found, notes=tuple(dict.fromkeys(map(plain, notes))))
    except Exception as error:
        return Examination(problem=problem_of(error))


def _parts(result: xr.Dataset) -> Iterator[xr.Dataset]:
    for start in range(0, result.sizes["time"], _SAMPLES_PER_PART):
        yield result.isel(time=slice(start, start + _SAMPLES_PER_PART))


def _summed_up(
    diagnoser: Diagnoser, results: Iterable[xr.Dataset], since: Any, reading: Mapping[str, Any]
) -> Examination:
    results, model = iter(results), diagnoser._model
    head = next(results)
    tracker, news, times = tracker_for(head), list[Episode](), head["time"].values
    period = Stretch(Options(start=since, day_first=reading.get("day_first")))
    start, end, samples, judged, paused, records = None, None, 0, 0, 0, set[int]()
    zone = reading.get("timezone") if in_utc(head) else None
    for result in chain([head], results):
        stamps = result["time"].values
        inside = period.holds(stamps, _on_local_clock(stamps, zone), in_utc(result))
        start = stamps[inside][0] if start is None and inside.any() else start
        end, checked = stamps[-1], []
        for rows in pieces(result):
            news += tracker.feed(rows)
            checked.append(rows["valid"] | partly_checked(rows))
            records |= set(np.unique(rows["record"]).tolist())
        samples += int(inside.sum())
        judged += int(np.concatenate(checked)[inside].sum())
        paused += int(result["paused"].values[inside].sum()) if "paused" in result else 0
    ongoing = [each for each in tracker.finish() if each.ended]
    dated, timed = times.dtype.kind == "M", head.attrs.get("time_unit") != "sample"
    teller = Teller(
        units=units_of(head),
        inputs=model.layout.inputs,
        outputs=model.layout.outputs,
        kinds={each.recipe.name: each.component for each in model.kinds},
        taught=model.lessons.novel,
        timed=timed,
        utc=dated and in_utc(head),
        per_second=model.layout.dt is not None,
        with_record=len(records) > 1 and not dated,
    )
    if start is None:
        problem = f"Its data end at {teller.time(end)}, before the period begins."
    else:
        problem = mostly_unjudged(samples, judged, paused, model.horizon)
    step, spreads = float(head.attrs["dt"]), dict(zip(model.channels, model.scale, strict=False))
    opening = times[min(model.horizon + _FIRST_SAMPLES, len(times) - 1)]
    found = []
    for episode in in_order([*news, *ongoing]):
        is_open = any(episode.id == each.id for each in ongoing)
        seen = bool(episode.start > opening or episode.record != min(records))
        found.append(
            Found(
                episode=episode,
                account=teller.tell(episode, open_at=end if is_open else None),
                importance=importance(episode, is_open, spreads, step),
                ongoing=is_open,
                seen=seen,
                new=seen and start is not None and bool(since is None or episode.start >= start),
            )
        )
    past = [x for x in found if not x.ongoing and (start is None or x.episode.end < start)]
    return Examination(
        problem=problem,
        found=tuple(found),
        past=frozenset(each.episode.id for each in past if since is not None),
        start=end if start is None else start,
        end=end,
        first=times[0],
        step=step,
        time_attrs=time_attrs(head),
        units=teller.units,
        teller=teller,
    )


def _on_local_clock(stamps: Any, zone: str | None) -> Any:
    """On the plant's own clock, which a date without a zone refers to."""
    if zone is None:
        return stamps
    return pd.DatetimeIndex(stamps, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
