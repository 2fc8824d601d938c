"""Find where a signal that usually moves held one value, and say why it did."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Floats, Indices

# A flat stretch has this many readings, and this many times those of the channel's longer runs.
_LEAST_RUN, _OVER_USUAL = 30, 10
# The readings next to it, which show whether the signal stopped dead or came to rest.
_BESIDE = 12
# In shares of the range: what still counts as zero or an end of it, and as just beyond its top.
_ZERO, _END = 0.02, 0.1
_LEAST_MOVES, _FEW_LEVELS = 50, 3


@dataclass(frozen=True)
class Flat:
    """From `start` to just before `stop`. `kind` is "frozen", "clipped" or "stand-by"."""

    channel: int
    start: int
    stop: int
    value: float
    kind: str


def flat_stretches(values: Floats, commands: Indices) -> list[Flat]:
    """Of sample × channel. A hole neither counts nor ends a stretch.

    A signal is on stand-by at zero, at its lowest value, at a value that it keeps returning to, or
    while one of the `commands` rests too. It is clipped at the top of its range. It is frozen only
    if none of these holds, it stopped dead, and other signals went on moving.
    """
    columns = np.ascontiguousarray(values.T)
    return [
        Flat(channel, start, stop, float(column[start]), kind)
        for channel, column in enumerate(columns)
        for start, stop, first in _stretches(column)
        if (kind := _cause(first, columns, channel, slice(start, stop), commands))
    ]


def _stretches(column: Floats) -> list[tuple[int, int, str]]:
    """The start and stop of each, and its kind as far as the signal alone shows it."""
    rows = np.flatnonzero(~np.isnan(column))
    read = column[rows]
    starts = np.flatnonzero(np.diff(read, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(read))
    if len(starts) < _LEAST_MOVES or lengths.max() < _LEAST_RUN:
        return []
    levels = read[starts]
    low, high = levels.min(), levels.max()
    inner = lengths[(levels > low) & (levels < high)]
    if len(inner) < _LEAST_MOVES or np.median(inner) > 1:
        return []
    usual_move = np.median(np.abs(np.diff(levels)))
    long = lengths >= max(_LEAST_RUN, _OVER_USUAL * np.quantile(inner, 0.95))
    found = []
    for value in np.unique(levels[long]):
        others, own = levels[levels != value], long & (levels == value)
        least, most = others.min(), others.max()
        bottom, top = np.quantile(others, [_ZERO, 1 - _ZERO])
        kind = "frozen"
        if value <= bottom or min(value - least, abs(value)) <= _ZERO * (most - least):
            kind = "stand-by"
        elif top <= value <= most + _END * (most - least):
            kind = "clipped"
        elif 2 * lengths[own].max() < lengths[levels == value].sum() or most < value <= 0:
            kind = "stand-by"
        for start, stop in zip(starts[own], (starts + lengths)[own], strict=True):
            beside = read[start - _BESIDE : start + 1] if start >= _BESIDE else read[stop - 1 :]
            moves = np.abs(np.diff(beside[: _BESIDE + 1]))
            jumped = len(moves) and moves.max() > 5 * usual_move and value > most
            if kind != "frozen" or jumped or (len(moves) and np.median(moves) > usual_move / 10):
                found.append((int(rows[start]), int(rows[stop - 1]) + 1, kind))
    # A signal that spends much of its time on many levels is stepped from one to the next.
    held = [(start, stop) for start, stop, kind in found if kind == "frozen"]
    levels_held = len({column[start] for start, _ in held})
    if levels_held > _FEW_LEVELS and sum(stop - start for start, stop in held) > len(column) / 4:
        found = [each for each in found if each[2] != "frozen"]
    return sorted(found)


def _cause(kind: str, columns: Floats, channel: int, rows: slice, commands: Indices) -> str:
    if kind != "frozen":
        return kind
    length = rows.stop - rows.start
    middle = columns[:, rows.start + length // 10 : rows.stop - length // 10]
    moving = np.fmax.reduce(middle, axis=1) > np.fmin.reduce(middle, axis=1)
    if not moving.any():
        return ""
    for at in commands[~moving[commands] & (commands != channel)]:
        before = columns[at, max(rows.start - _LEAST_RUN, 0) : rows.start + 1]
        after = columns[at, max(rows.stop - _LEAST_RUN, 0) : rows.stop + 1]
        began, ended = (np.fmax.reduce(x) > np.fmin.reduce(x) for x in (before, after))
        whole = rows.start == 0, rows.stop == columns.shape[1]
        if (began or whole[0]) and (ended or whole[1]):
            return "stand-by"
    return kind
