"""Resample on request: by means over each interval, or by holding each value for a while."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._errors import FidiagError
from fidiag._readers.time.pieces import Piece
from fidiag._readers.time.sampling import is_steady, moved, require_room
from fidiag._readers.types import TypedMeans

# Keeps a stamp that lies on the grid from falling before it by rounding.
_SLACK = 1e-6
# The period may be this much shorter than the log's step, as a logger's loop runs a little slow.
_FINER = 0.05


def _records(pieces: Iterable[Piece]) -> Iterator[tuple[Piece, Any, Floats]]:
    """Pieces cut where records begin, each with the grid's origin and its seconds since then."""
    origin = None
    for piece in pieces:
        dated = piece.stamps.dtype.kind == "M"
        if origin is None:
            origin = piece.stamps[0].astype("M8[D]").astype(piece.stamps.dtype) if dated else 0.0
        for part in np.split(np.arange(len(piece)), np.flatnonzero(piece.fresh[1:]) + 1):
            since = piece.stamps[part] - origin
            yield piece[part], origin, since / np.timedelta64(1, "s") if dated else since


def lead_for(period: float, dt: float | None, steps: Floats) -> float:
    """How early a row may come for `averaged`, in a log with this sample time and first steps."""
    if dt and period < dt * (1 - _FINER):
        raise FidiagError(
            f"resample={period:g} is shorter than the log's step of {dt:g} s. "
            "Pass hold= with the seconds for which a value may stand."
        )
    return min(dt, period) / 2 if dt and is_steady(np.cumsum(steps)) else 0.0


def averaged(
    pieces: Iterable[Piece], period: float, lead: float, discrete: Flags, typed: TypedMeans
) -> Iterator[Piece]:
    """The mean from each grid time to the next. Rows up to `lead` seconds early count as on time.

    An interval without a row gives no sample, and so stays a gap. A `discrete` column has a
    value only where it keeps one.
    """
    # The last interval of a piece may go on in the next, so its rows wait.
    waiting: tuple[Piece, Floats] | None = None
    for piece, origin, seconds in _records(pieces):
        slots = np.floor((seconds + lead) / period + _SLACK)
        if waiting and piece.fresh[0]:
            yield _means(*waiting, origin, period, discrete, typed)
        elif waiting:
            piece, slots = Piece.joined([waiting[0], piece]), np.r_[waiting[1], slots]
        done = slots < slots[-1]
        waiting = piece[~done], slots[~done]
        if done.any():
            yield _means(piece[done], slots[done], origin, period, discrete, typed)
    if waiting:
        yield _means(*waiting, origin, period, discrete, typed)


def _means(
    piece: Piece, slots: Floats, origin: Any, period: float, discrete: Flags, typed: TypedMeans
) -> Piece:
    distinct, first = np.unique(slots, return_index=True)
    known = ~np.isnan(piece.values)
    counts = np.add.reduceat(known, first, dtype=float)
    sums = np.add.reduceat(np.where(known, piece.values, 0), first)
    means = sums / np.where(counts > 0, counts, np.nan)
    typed.correct(means, piece.values, first)
    if discrete.any():
        low, high = (end.reduceat(piece.values[:, discrete], first) for end in (np.fmin, np.fmax))
        means[:, discrete] = np.where(low == high, low, np.nan)
    return replace(piece[first], stamps=moved(origin, distinct * period), values=means)


def held(pieces: Iterable[Piece], period: float, hold: float) -> Iterator[Piece]:
    """At each grid time, each signal's latest value, if that is at most `hold` seconds old."""
    before: tuple[Piece, Floats, Floats] | None = None
    fresh = True
    for piece, origin, seconds in _records(pieces):
        fresh |= bool(piece.fresh[0])
        born = np.where(np.isnan(piece.values), -np.inf, seconds[:, None])
        first = np.ceil(seconds[0] / period - _SLACK)
        if before and not piece.fresh[0]:
            first = np.floor(before[1][0] / period + _SLACK) + 1
            piece = Piece.joined([before[0], piece])
            seconds, born = np.r_[before[1], seconds], np.r_[before[2], born]
        latest = np.where(np.isfinite(born), np.arange(len(piece))[:, None], 0)
        latest = np.maximum.accumulate(latest)
        piece = replace(piece, values=np.take_along_axis(piece.values, latest, 0))
        born = np.take_along_axis(born, latest, 0)
        before = piece[-1:], seconds[-1:], born[-1:]

        # Each row answers for the grid times from its own until the next row's, within `hold`.
        begins = np.maximum(np.ceil(seconds / period - _SLACK), first)
        ends = np.r_[begins[1:], np.floor(seconds[-1] / period + _SLACK) + 1]
        ends = np.minimum(ends, np.floor((seconds + hold) / period + _SLACK) + 1)
        counts = np.maximum(ends - begins, 0)
        remedy = "Pass a longer resample= or a shorter hold=."
        require_room(counts.sum() - len(counts), piece, int(counts.argmax()), remedy)
        source = np.repeat(np.arange(len(piece)), counts.astype(int))
        if len(source):
            grid = (np.arange(len(source)) + (begins + counts - np.cumsum(counts))[source]) * period
            stale = grid[:, None] - born[source] > hold + _SLACK * period
            values = np.where(stale, np.nan, piece.values[source])
            starts = (np.arange(len(source)) == 0) & fresh
            yield Piece(piece.rows[source], moved(origin, grid), values, starts)
            fresh = False
