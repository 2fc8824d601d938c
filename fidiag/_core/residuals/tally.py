"""What the verdicts of many alarmed windows add up to."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from fidiag._core.checks import Flags, Floats

_MOST_SIZES = 1024


class Votes(NamedTuple):
    #: By channel number, its confidence and its size. Empty if nothing explains the windows.
    blamed: dict[int, tuple[float, float]]
    others: tuple[int, ...]
    #: False if the windows raised no alarms, so that only their scores could be counted.
    alarmed: bool = True


class Tally:
    """In bounded memory. An explanation is a set of channels, held as a bit mask."""

    def __init__(self, channels: int) -> None:
        self._votes: Counter[int] = Counter()
        self.leader = self.voters = self.samples = self._explained = 0
        self._suspected, self._credit = np.zeros(channels), np.zeros(channels)
        self._sizes, self._stride = np.empty((0, channels)), 1

    def vote(self, explanation: int) -> None:
        self._votes[explanation] += 1
        self.voters += 1
        if self._votes[explanation] > self._votes[self.leader]:
            self.leader = explanation

    def add(self, faulty: Flags, suspect: Flags, size: Floats) -> None:
        """The windows of those that have voted."""
        blamed = faulty.sum(axis=1)
        suspect = suspect[blamed > 0]
        self._explained += len(suspect)
        self._suspected += suspect.sum(axis=0)
        self._credit += (blamed[blamed > 0] / suspect.sum(axis=1)) @ suspect
        self._sizes = np.concatenate(
            [self._sizes, size[-self.samples % self._stride :: self._stride]]
        )
        while len(self._sizes) > _MOST_SIZES:
            self._sizes, self._stride = self._sizes[::2], 2 * self._stride
        self.samples += len(faulty)

    def count(self, faulty: Flags, suspect: Flags, size: Floats) -> None:
        for explanation in masks(faulty):
            self.vote(explanation)
        self.add(faulty, suspect, size)

    def votes(self) -> Votes:
        # Scattered votes for several channels do not make "unexplained" the winner.
        ranked = sorted(self._votes, key=lambda each: (-self._votes[each], each))
        winner = next(filter(None, ranked)) if 2 * self._explained > self.samples else 0
        blamed = [index for index in range(len(self._credit)) if winner >> index & 1]
        # If the winner was often ruled out, several brief faults have run together.
        steady = all(self._suspected[index] >= 0.8 * self._explained for index in blamed)
        least = self._explained * (0.5 if steady else 0.1)
        others = (
            index
            for index in np.argsort(-self._suspected, kind="stable").tolist()
            if winner and index not in blamed and self._suspected[index] >= least
        )
        found = {at: (float(self._credit[at] / self.samples), self._size(at)) for at in blamed}
        return Votes(found, tuple(others))

    def _size(self, index: int) -> float:
        sizes = self._sizes[:, index][~np.isnan(self._sizes[:, index])]
        return float(np.copysign(np.median(np.abs(sizes)), sizes.sum())) if len(sizes) else np.nan


def masks(flags: Flags) -> list[int]:
    packed = np.packbits(flags, axis=1, bitorder="little")
    data, width = packed.tobytes(), packed.shape[1]
    return [int.from_bytes(data[at : at + width], "little") for at in range(0, len(data), width)]
