"""Put rows on a time axis: their order, their sample time, and the gaps between them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.layout import time_steps, typical_step
from fidiag._core.data.signals import GAP
from fidiag._errors import FidiagError
from fidiag._readers.table import Notes
from fidiag._readers.time.pieces import Piece, merged

# A step below this share of the sample time is no more a sample's than a gap is.
SHORT = 2 - GAP
MOST_ADDED_VALUES = 20_000_000
_STAMPS_FOR_DT = 20_000
_RUN = 12


def spelled(stamp: Any) -> str:
    if isinstance(stamp, np.datetime64):
        return str(stamp.astype("datetime64[us]").item())
    return f"{stamp:.12g} s"


def moved(stamps: Any, seconds: Floats) -> NDArray[Any]:
    if (dtype := np.asarray(stamps).dtype).kind != "M":
        return np.asarray(stamps + seconds)
    # Far dates are in microseconds, and would wrap around in nanoseconds.
    ticks, unit = (1e9, "m8[ns]") if dtype == "M8[ns]" else (1e6, "m8[us]")
    return np.asarray(stamps + np.round(seconds * ticks).astype(unit))


def is_steady(values: Floats) -> bool:
    """Whether numbers rise as a clock does. A rising signal changes its pace; a clock does not."""
    steps = np.diff(values)
    step = typical_step(steps)
    if step is None or np.mean(np.abs(steps - step) <= 0.5 * step) < 0.8:
        return False
    if np.ptp(steps) < 1e-6 * step:
        return True
    parts = np.array_split(steps, min(4, len(steps)))
    paces = [(typical_step(part) or 0.0, len(part)) for part in parts]
    return all(abs(pace / step - 1) < 0.02 + min(0.5 / count, 0.1) for pace, count in paces)


def _steps(piece: Piece, last: Any) -> Floats:
    """Seconds since the sample before; NaN for one that begins a record."""
    before = piece.stamps[:1] if last is None else [last]
    steps = time_steps(np.concatenate([before, piece.stamps]))
    steps[piece.fresh] = np.nan
    return steps


def in_order(pieces: Iterable[Piece], unordered: str | None, notes: Notes) -> Iterator[Piece]:
    """Time that rises within each record."""
    if unordered == "sort" and (pieces := list(pieces)):
        whole = Piece.joined(pieces)
        whole = whole[np.argsort(whole.stamps, kind="stable")]
        pieces = [replace(whole, fresh=np.arange(len(whole)) == 0)]
    last = None
    for piece in merged(pieces):
        stalled = _steps(piece, last) <= 0
        if stalled.any() and unordered is None:
            raise _disorder(piece, int(stalled.argmax()), last)
        if stalled.any() and unordered == "split":
            piece = replace(piece, fresh=piece.fresh | stalled)
        elif stalled.any():
            keep = _advancing(piece, last)
            notes.count("whose time does not advance were dropped", piece.rows[~keep])
            piece = piece[keep]
        if len(piece):
            last = piece.stamps[-1]
            yield piece


def _advancing(piece: Piece, last: Any) -> Flags:
    keep = piece.fresh.copy()
    for part in np.split(np.arange(len(piece)), np.flatnonzero(piece.fresh)):
        if len(part):
            stamps = piece.stamps[part]
            first = stamps[0] if piece.fresh[part[0]] else last
            keep[part] |= stamps > np.maximum.accumulate(np.concatenate([[first], stamps[:-1]]))
    return keep


def _disorder(piece: Piece, at: int, last: Any) -> FidiagError:
    before, stamp = piece.stamps[at - 1] if at else last, piece.stamps[at]
    back = time_steps(np.array([stamp, before]))[0]
    night = piece.stamps.dtype.kind == "M" and (stamp.astype("M8[h]").item().hour + 1) % 24 < 5
    summer = night and (back == 0 or 1500 <= back <= 3600)
    remedy = "If summer time ended there, pass timezone=. " if summer else ""
    if back == 0:
        ties = np.flatnonzero(piece.stamps[1:] == piece.stamps[:-1])
        differing = (np.nan_to_num(piece.values[ties] - piece.values[ties + 1]) != 0).any(axis=1)
        # Rows that differ at most times may be those of different signals, and must all be kept.
        if differing.sum() > max(len(piece) / 5, 3):
            remedy += (
                "Most rows do, with other values. If they are of different signals, add a column "
                "named tag that tells them apart. If the stamps are only too coarse for one set of "
                "signals, pass time=False and dt=."
            )
        else:
            remedy += (
                "Pass unordered='drop' to keep the first of such rows, or time=False and dt= if "
                "the stamps are too coarse."
            )
        return FidiagError(f"Row {piece.rows[at]} repeats the time {spelled(stamp)}. {remedy}")
    # Times that come again belong to another run or another signal, and must not be mixed in.
    again = np.isin(piece.stamps[at : at + 10], piece.stamps[:at]).sum() > 3
    remedy += "Pass unordered='split' if a new record of the same signals begins there"
    remedy += "." if again else ", 'sort' to sort the rows, or 'drop' to skip them."
    return FidiagError(
        f"Time goes backward at row {piece.rows[at]}, from {spelled(before)} to {spelled(stamp)}. "
        f"{remedy}"
    )


def first_steps(
    pieces: Iterable[Piece], signals: int | None = None
) -> tuple[Floats, Iterator[Piece]]:
    """The steps that the sample time is judged by, and the pieces, none of them used up.

    Rows that hold none of the signals do not count, if the others keep a pace of their own.
    `signals` is how many of the columns are signals, if not all.
    """
    pieces = iter(pieces)
    seen: list[Piece] = []
    while sum(map(len, seen)) < _STAMPS_FOR_DT and (piece := next(pieces, None)) is not None:
        seen.append(piece)
    if not seen:
        return np.empty(0), pieces
    first = Piece.joined([piece[:_STAMPS_FOR_DT] for piece in seen])[:_STAMPS_FOR_DT]
    steps, valued = _steps(first, None), ~np.isnan(first.values[:, :signals]).all(axis=1)
    # A few values with holes between them may keep a pace by chance.
    if not valued.all() and valued.sum() > (_RUN if is_steady(np.nancumsum(steps)) else 3):
        own = _steps(first[valued], None)
        steps = own if is_steady(np.cumsum(own[own > 0])) else steps
    return steps[steps > 0], chain(seen, pieces)


def is_late(step: Any, following: Any, dt: float) -> Any:
    """Whether the stamp between two steps is over half a step late, and the next is on time."""
    off = (step >= GAP * dt) | (following < SHORT * dt)
    return off & (following > 0) & (step > following) & (abs(step + following - 2 * dt) < dt / 4)


def punctual(pieces: Iterable[Piece], dt: float) -> Iterator[Piece]:
    """Put each late stamp midway between its neighbours, since no sample is missing there."""
    last = None
    for piece, following in pairwise(chain(pieces, [None])):
        assert piece is not None
        steps, last = _steps(piece, last), piece.stamps[-1]
        after = np.append(steps[1:], _steps(following[:1], last) if following else np.nan)
        if (late := is_late(steps, after, dt)).any():
            shifts = np.where(late, (after - steps) / 2, 0)
            piece = replace(piece, stamps=moved(piece.stamps, shifts))
        yield piece


def absent(steps: Any) -> Any:
    """The samples that are missing within a step, which is given in sample times."""
    return np.where(steps >= GAP, np.maximum(np.round(steps) - 1, 1), 0)


def with_gaps(
    pieces: Iterable[Piece], dt: float, gaps: str | None, notes: Notes, lost: Sequence[int]
) -> Iterator[Piece]:
    """Begin a record wherever a step is not one sample time, or fill gaps with missing values.

    `lost` numbers the rows without a time. A gap that they account for is always filled.
    """
    last, row, run, total, doubled, uneven = None, 0, 0, 0, 0, Notes()
    for piece in pieces:
        steps = _steps(piece, last)
        long, short = steps >= GAP * dt, steps < SHORT * dt * (1 - 1e-6)
        garbled = np.diff(np.searchsorted(lost, np.r_[row, piece.rows]))
        fill = long & ((gaps == "missing") | (absent(steps / dt) <= garbled))
        long &= ~fill
        run = _require_one_rate(piece, steps, short if gaps else short | long, run, dt)
        uneven.count("short", piece.rows[short])
        uneven.count("long", piece.rows[long & (gaps is None)])
        doubled += int(np.count_nonzero(long & (np.abs(steps / dt - 2) < 1e-3)))
        last, row, total = piece.stamps[-1], piece.rows[-1], total + len(piece)
        piece = replace(piece, fresh=piece.fresh | short | long)
        yield _filled(piece, steps, fill, dt) if fill.any() else piece
    if uneven.counts["short"] > max(0.1 * total, 2):
        raise FidiagError(
            f"The rows are not evenly spaced: {uneven.counts['short']} steps are under half the "
            f"usual {dt:g} s, the first at row {uneven.first_row['short']}. Pass resample= with a "
            "sample time, and hold= if the log records only changes."
        )
    if uneven.counts.total() > max(0.02 * total, 3):
        # A logger that steps by 1.1 s and writes whole seconds seems to skip every tenth sample.
        rounded = (
            " If no sample is missing and the stamps are only rounded, pass time=False and "
            f"dt={dt * (1 + doubled / total):.3g}."
        )
        notes.remarks.append(
            f"{uneven.counts.total()} steps are far from the sample time of {dt:g} s, the first at "
            f"row {min(uneven.first_row.values())}, and each begins a new record. Pass resample= "
            "for an even time axis." + rounded * (doubled == uneven.counts.total())
        )


def _require_one_rate(piece: Piece, steps: Floats, off: Flags, run: int, dt: float) -> int:
    """Refuse a run of steps that are all off. Returns the length of the run at the end."""
    index = np.arange(len(off))
    runs = index - np.maximum.accumulate(np.where(off, -1 - run, index))
    if runs.max() >= _RUN:
        at = int(np.argmax(runs >= _RUN))
        raise FidiagError(
            f"The sample time changes: by row {piece.rows[at]} ({spelled(piece.stamps[at])}) the "
            f"steps are {steps[at]:g} s, not {dt:g} s. Pick one stretch with start= and end=, or "
            "pass resample= with a sample time, and hold= if the log records only changes."
        )
    return int(runs[-1])


def require_room(samples: float, piece: Piece, at: int, remedy: str) -> None:
    if samples * piece.values.shape[1] > MOST_ADDED_VALUES:
        raise FidiagError(
            f"Filling the time up to row {piece.rows[at]} ({spelled(piece.stamps[at])}) would add "
            f"{samples:.3g} samples. {remedy}"
        )


def _filled(piece: Piece, steps: Floats, long: Flags, dt: float) -> Piece:
    spans = np.where(long, absent(steps / dt), 0) + 1
    require_room(spans.sum() - len(spans), piece, int(spans.argmax()), "Pass gaps='split'.")
    source = np.repeat(np.arange(len(piece)), spans.astype(int))
    ahead = np.cumsum(spans)[source] - 1 - np.arange(len(source))
    full = piece[source]
    full.values[ahead > 0] = np.nan
    earlier = np.where(ahead > 0, ahead * (steps / spans)[source], 0.0)
    return replace(full, stamps=moved(full.stamps, -earlier))
