"""From what was logged to what is judged: angles unwrapped, counters as rates, slow readings held.

A converted sample rests on `memory` logged ones before it and on none after, so it is the same in
any chunking.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices


@dataclass(frozen=True, kw_only=True)
class Conversion:
    """What is done to one channel. The defaults do nothing."""

    channel: str
    #: The blank samples that a reading stands for.
    hold: int = 0
    #: Whether it is judged by its change per unit of time.
    rate: bool = False
    #: An angle's full turn, and where its logged range begins.
    period: float = 0.0
    low: float = 0.0
    #: An angle is taken within half a turn of this, plus the angle that it `follows`.
    centre: float = 0.0
    follows: str = ""
    #: The samples that are not judged once an angle has passed the far side of its circle.
    pause: int = 0
    #: A state's known codes. Any other counts as `centre`.
    codes: tuple[float, ...] = ()

    @property
    def memory(self) -> int:
        return self.hold + self.rate * (self.hold + 1) + 2 * self.pause

    def as_logged(self, values: Floats) -> Floats:
        """An angle in the range that the log gives it in."""
        if self.rate or not self.period:
            return values
        return np.asarray((values - self.low) % self.period + self.low)


def wrapped(angles: Floats, period: float, centre: Floats | float = 0.0) -> Floats:
    """Within half a turn of the centre. Those that lie there already keep every bit."""
    return np.asarray(angles - period * np.rint((angles - centre) / period))


def converted(
    logged: Floats,
    fresh: Flags,
    conversions: Sequence[Conversion],
    channels: Sequence[str],
    step: float,
) -> Floats:
    """sample × channel. An angle's conversion must come after that of the one it follows."""
    values, paused = logged.copy(), np.zeros(len(logged), bool)
    for each in conversions:
        column = values[:, channels.index(each.channel)]
        if each.rate:
            column[:] = _rate(column, fresh, each) / step
        if each.hold:
            column[:] = _picked(column, _latest(~np.isnan(column), fresh, each.hold))
        if each.codes:
            column[~np.isin(column, each.codes) & ~np.isnan(column)] = each.centre
        if each.period and not each.rate:
            leader = values[:, channels.index(each.follows)] if each.follows else 0.0
            column[:] = wrapped(column, each.period, leader + each.centre)
        if each.pause:
            moves = column - _picked(column, _previous(column, fresh, each.pause))
            paused |= _latest(np.abs(moves) > each.period / 2, fresh, each.pause - 1) >= 0
    values[paused] = np.nan
    return values


def _rate(column: Floats, fresh: Flags, conversion: Conversion) -> Floats:
    """The change for each sample. A counter that falls was reset, and tells nothing just then."""
    before = _previous(column, fresh, conversion.hold + 1)
    change = column - _picked(column, before)
    if conversion.period:
        change = wrapped(change, conversion.period)
    else:
        change[change < 0] = np.nan
    return np.asarray(change / (np.arange(len(column)) - before))


def _latest(marked: Flags, fresh: Flags, reach: int) -> Indices:
    """The last marked sample of each one's record, at most `reach` before it, or else −1."""
    index = np.arange(len(marked))
    last = np.maximum.accumulate(np.where(marked, index, -1))
    begun = np.maximum.accumulate(index * fresh)
    return np.where(last >= np.maximum(begun, index - reach), last, -1)


def _previous(column: Floats, fresh: Flags, reach: int) -> Indices:
    """The same for the reading before each sample."""
    return np.where(fresh, -1, np.append(-1, _latest(~np.isnan(column), fresh, reach - 1))[:-1])


def _picked(column: Floats, rows: Indices) -> Floats:
    return np.where(rows >= 0, column[rows], np.nan)
