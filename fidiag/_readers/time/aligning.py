"""Put signals that each have their own times into the rows of one table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from fidiag._core.checks import Floats, Indices
from fidiag._core.data.layout import typical_step
from fidiag._errors import FidiagError
from fidiag._readers.options import Options
from fidiag._readers.table import Cells, Notes, is_text
from fidiag._readers.time.sampling import is_steady

# Points that are polled in turn are stamped a little apart. Within this share of a step, they
# are no further from their row than jitter would put them.
_ONE_POLL = 0.2
_MOST_CELLS = 10**8


def seconds_of(stamps: NDArray[Any]) -> Floats:
    """Numbers as they are, and dates as seconds since the earliest."""
    if stamps.dtype.kind != "M":
        return np.asarray(stamps, float)
    known = stamps[~np.isnat(stamps)]
    return np.asarray((stamps - (known.min() if len(known) else stamps)) / np.timedelta64(1, "s"))


def pace(seconds: Floats) -> float | None:
    """The step of stamps that keep one."""
    first = seconds[:1000]
    return typical_step(np.diff(first)) if len(first) > 2 and is_steady(first) else None


def resampling_for(clocks: Sequence[Floats]) -> str:
    """The options that give each of these clocks a value in every sample."""
    steps = [np.diff(np.sort(own[~np.isnan(own)])) for own in clocks]
    steps = [own for own in steps if (own > 0).any()]
    if not steps:
        return "resample= and hold="
    paces = [pace(np.cumsum(np.append(0, own))) for own in steps]
    slowest = max(filter(None, paces), default=None)
    slowest = slowest or min(float(np.median(own[own > 0])) for own in steps)
    longest = max(np.quantile(own, 0.99) for own in steps)
    if all(paces) and longest < 1.0001 * slowest:
        return f"resample={slowest:.6g}"
    return f"resample={slowest:.3g} and hold={1.5 * max(longest, slowest):.2g}"


def snapped(seconds: Floats, owners: Indices) -> tuple[Indices, Floats]:
    """Move each steady clock onto the busiest, by half a step at most beyond its jitter.

    Gives for each stamp the one whose time it takes, and what to add to that. A stamp with none
    near it keeps its own, less its clock's offset.
    """
    source, shifts = np.arange(len(seconds)), np.zeros(len(seconds))
    main = np.flatnonzero(owners == np.bincount(owners).argmax())
    grid = seconds[main]
    if not (step := pace(grid)) or not (np.diff(grid) > 0).all():
        return source, shifts
    middles = (grid[1:] + grid[:-1]) / 2
    for owner in set(range(owners.max() + 1)) - {owners[main[0]]}:
        own = np.flatnonzero(owners == owner)
        if not pace(times := seconds[own]):
            continue
        # Half a step apart, jitter would send stamps now to this side and now to that.
        turns = (times - grid[np.searchsorted(middles, times)]) / step
        mean = np.mean(np.exp(2j * np.pi * np.where(np.abs(turns) < 1, turns, 0)))
        offset = step * np.angle(mean) / (2 * np.pi) * (abs(mean) > 0.5)
        times = times - offset
        nearest = np.searchsorted(middles, times)
        near = np.abs(times - grid[nearest]) <= 0.75 * step
        # Of two stamps that jitter brings to one row, the second takes the next.
        order = np.arange(near.sum())
        places = np.maximum.accumulate(nearest[near] - order) + order
        fits = (places < len(grid)) & (grid.take(places, mode="clip") - times[near] < 1.25 * step)
        if (np.diff(times) > 0).all() and np.count_nonzero(~fits) <= 1 + 0.01 * len(fits):
            shifts[own] = -offset
            source[own[near][fits]], shifts[own[near][fits]] = main[places[fits]], 0
    return source, shifts


def common_rows(
    seconds: Floats, owners: Indices, options: Options, notes: Notes, own: Floats | None = None
) -> tuple[Indices, Indices]:
    """The row of each stamp, and the first stamp of each row. `owners` number the signals.

    A signal's second value at one time gets a row of its own, and its time that runs backward is
    left so, for both to be refused as in any other log. `own` are the stamps in seconds as
    they were written, if these have been moved or are in another unit.
    """
    order = np.argsort(seconds, kind="stable")
    busiest = np.sort(seconds[owners == np.bincount(owners).argmax()])[:1000]
    step = typical_step(np.diff(busiest)) if is_steady(busiest) and not options.resample else None
    moments = np.empty(len(seconds), np.intp)
    for reach in (_ONE_POLL * step, 0) if step else (0,):
        begins = np.append(True, ~(np.diff(seconds[order]) <= reach))
        moments[order] = np.cumsum(begins) - 1
        repeats = pd.Series(moments).groupby([moments, owners]).cumcount().to_numpy()
        if not repeats.any() and not (seconds - seconds[order][begins][moments] > reach).any():
            break
    rows = np.unique(moments * (repeats.max() + 1) + repeats, return_inverse=True)[1]
    steps = pd.Series(seconds).groupby(owners).diff()
    if (steps < 0).any() and (steps > 0).any():
        rows = pd.factorize(rows)[0]
    counts = np.bincount(owners)
    if counts.min() < 0.95 * (count := rows.max() + 1) and not options.resample:
        own = seconds if own is None else own
        by_owner = np.split(own[np.argsort(owners, kind="stable")], np.cumsum(counts)[:-1])
        paces = [*filter(None, map(pace, by_owner))]
        sparse = 2 * len(rows) <= count * len(counts)
        interleaved = step and np.mean(np.diff(seconds[order][begins]) < 0.7 * step) > 0.05
        if sparse or interleaved or (paces and max(paces) > 1.05 * min(paces)):
            notes.remedy = (
                "Its signals are logged at different times, so many values are missing. Pass "
                f"{resampling_for(by_owner)} to put them on one time axis."
            )
    return rows, order[np.unique(rows[order], return_index=True)[1]]


def spread(cells: Cells, rows: Indices, count: int) -> Cells:
    """A column of `count` rows that has these cells in `rows`, and is empty elsewhere."""
    places = np.full(count, -1)
    places[rows] = np.arange(len(rows))
    if is_text(cells):
        return cells.take(pa.array(places, mask=places < 0)).fill_null("")
    if cells.dtype.kind == "M":
        return cells.take(places, fill_value=pd.NaT)
    return np.append(cells, np.nan)[places]


def require_small(signals: int, rows: int) -> None:
    if signals * rows > _MOST_CELLS:
        raise FidiagError(
            f"Its {signals} signals at {rows} times make too large a table. Ask for fewer, with "
            "inputs= and outputs=."
        )
