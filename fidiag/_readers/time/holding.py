"""Hold the values of a signal that is logged only every few rows.

The rule looks only back, so a file and a live log give the same samples, however they are cut.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._errors import listing
from fidiag._readers.time.pieces import Piece

# A signal's pace is judged by its last intervals, of which a quarter may have lost a reading.
_INTERVALS, _FEWEST = 8, 3
# A value that is older would hide most of a window.
_LONGEST = 20


class Holding:
    """A zero-order hold, for each channel whose readings come at a steady pace."""

    def __init__(self, channels: int) -> None:
        self._rows, self._left = 0, np.zeros(channels, np.intp)
        #: The rows of each channel's latest readings, and -1 where there have been fewer.
        self._readings = np.full((channels, _INTERVALS + 1), -1)
        self._last = np.full(channels, np.nan)
        #: For each channel, the rows between its readings, and the blanks that this explains.
        self._paces, self._blanks = np.zeros((2, channels), np.intp)

    def pieces(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        return (replace(each, values=self.held(each.values, each.fresh)) for each in pieces)

    def held(self, values: Floats, fresh: Flags) -> Floats:
        """The next rows, whose first columns are the channels. `fresh` marks a new record."""
        blank = np.isnan(values[:, : len(self._last)])
        rows, self._rows = self._rows + np.arange(len(values)), self._rows + len(values)
        full = np.asarray(~blank.any(axis=0))
        own = np.tile(rows[-_INTERVALS - 1 :], (full.sum(), 1))
        self._readings[full] = np.hstack([self._readings[full], own])[:, -_INTERVALS - 1 :]
        self._last[full] = values[-1, : len(full)][full]
        values, records = values if full.all() else values.copy(), np.cumsum(fresh, dtype=np.intp)
        for channel in np.flatnonzero(~full):
            self._hold(channel, values[:, channel], rows, records)
        return values

    def _hold(self, channel: np.intp, values: Floats, rows: Indices, records: Indices) -> None:
        """Fill one channel's blanks in place."""
        known, before = ~np.isnan(values), self._readings[channel]
        readings = np.append(before[before >= 0], rows[known])
        self._readings[channel] = np.append(before, rows[known])[-_INTERVALS - 1 :]
        # These two begin with the last reading of earlier rows.
        last = np.append(self._last[channel], values[known])
        own_records = np.append(0, records[known])
        self._last[channel] = last[-1] if own_records[-1] == records[-1] else np.nan
        at = np.flatnonzero(~known)
        seen = np.cumsum(known)[at]
        latest = len(readings) - known.sum() + seen - 1
        pace = _paces(readings, latest)
        due = rows[at] - np.append(readings, 0)[latest] < pace
        if due.any():
            self._blanks[channel] += due.sum()
            self._paces[channel] = pace[due][-1]
        kept = due & (pace <= _LONGEST) & (own_records[seen] == records[at])
        values[at[kept]] = last[seen[kept]]
        self._left[channel] += np.count_nonzero(~kept & (latest >= _FEWEST))

    @property
    def suffices(self) -> bool:
        """Whether something was held, and few blanks are left but those before a pace had shown."""
        return bool(self._blanks.any() and self._left.max() <= 0.1 * self._rows)

    def paces(self, names: Sequence[str]) -> dict[str, int]:
        """The rows between the readings of each channel that is held."""
        held = (self._paces <= _LONGEST) & (self._blanks > 0.1 * self._rows)
        return {names[at]: int(self._paces[at]) for at in np.flatnonzero(held).tolist()}

    def remarks(self, names: Sequence[str], dt: float | None) -> list[str]:
        found = []
        for slow in (False, True):
            chosen = (self._blanks > 0) & ((self._paces > _LONGEST) == slow)
            if not (chosen := chosen & (self._blanks > slow * self._rows / 2)).any():
                continue
            least, most = self._paces[chosen].min(), self._paces[chosen].max()
            said = (
                f"{listing(np.array(names, object)[chosen], limit=5)} "
                f"{'is' if chosen.sum() == 1 else 'are'} logged every "
                f"{f'{least} to ' * int(least < most)}{most} rows, so "
            )
            option = f"resample={most * dt:.6g}" if dt else f"dt=1 and resample={most}"
            found.append(
                f"{said}most values are missing. Pass {option}."
                if slow
                else f"{said}each value is held until the next is due. Pass {option} to average "
                "the faster signals instead, or hold=0 to leave the blanks."
            )
        return found


def _paces(readings: Indices, latest: Indices) -> Indices:
    """The rows between readings, as of each of the `latest`. Zero where they keep no pace."""
    unknown = np.iinfo(np.intp).max // 2
    intervals = np.append(np.full(_INTERVALS, unknown), np.diff(readings))
    distinct, places = np.unique(np.maximum(latest, 0), return_inverse=True)
    recent = np.sort(sliding_window_view(intervals, _INTERVALS)[distinct])
    count = np.minimum(distinct, _INTERVALS)
    least, usual = recent[:, 0], recent[np.arange(len(recent)), count - 1 - count // 4]
    # Stamps that jitter put a reading a row early or late, but that takes more to believe.
    slack = (count == _INTERVALS) * (1 + least // 8)
    steady = (count >= _FEWEST) & (least > 1) & (usual - least <= slack)
    return np.asarray(np.where(steady, usual, 0)[places])
