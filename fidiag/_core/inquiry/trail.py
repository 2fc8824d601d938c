"""Follow the clues that a fault has raised, to tell when it is over."""

from dataclasses import dataclass, field, replace

import numpy as np

from fidiag._core.baseline.ears import SPANS
from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.inquiry.listener import Listener

# A clue is followed if it is this loud, as a share of its limit.
_LOUD = 0.7
# A fault that has faded still holds its clues above this share of their limits over this span.
_FADED, _FADED_SPAN = 0.5, 3


@dataclass(frozen=True, eq=False)
class Trail:
    """The clues that the fault has raised. For each, Page's test looks for the return to health."""

    clues: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    signs: Floats = field(default_factory=lambda: np.empty(0))
    #: test × clue: the level under which a clue counts as healthy. The first test, at half the
    #: clue's mean, dates the end. The second is low enough to wait for a fault that has faded.
    levels: Floats = field(default_factory=lambda: np.empty((2, 0)))
    #: The sum at which the second test is sure.
    patience: Floats = field(default_factory=lambda: np.empty(0))
    #: test × clue: the sums so far.
    sums: Floats = field(default_factory=lambda: np.empty((2, 0)))

    @classmethod
    def of(cls, listener: Listener, start: int, stop: int, suspect: int | None) -> "Trail":
        """From these frames. Other soft sensors than the `suspect`'s echo it for too long."""
        ears = listener.ears
        clues, heard = listener.clues(start, stop)
        if ears is None or not len(clues):
            return cls()
        means = clues.sum(axis=0) / np.maximum(heard.sum(axis=0), 1)
        loudness = ears.loudness(means * SPANS[:, None])
        within = max(4 * len(clues), SPANS[0]) >= SPANS
        loud = (loudness[within] > _LOUD).any(axis=0)
        if suspect is not None:
            echoes = ears.slow_clues([at for at in range(len(listener.used)) if at != suspect])
            loud = loud & ~echoes if (loud & ~echoes).any() else loud
        needed = np.where(loud, SPANS[(loudness > _LOUD).argmax(axis=0)], np.inf)
        chosen = np.flatnonzero(loud & (needed <= 2 * needed.min()))
        halves = np.abs(means[chosen]) / 2
        faded = np.minimum(_FADED * ears.limits[_FADED_SPAN, chosen] / SPANS[_FADED_SPAN], halves)
        levels = np.array([halves, faded])
        trail = cls(chosen, np.sign(means[chosen]), levels, faded * needed[chosen], 0 * levels)
        return replace(trail, sums=trail.follow(clues, heard)[-1])

    def follow(self, clues: Floats, heard: Floats) -> Floats:
        """boundary × test × clue: the sums before these frames, and after each."""
        clues, heard = clues[:, None, self.clues] * self.signs, heard[:, None, self.clues]
        steps = heard * self.levels - clues * (heard > 0)
        sums = np.cumsum(np.concatenate([self.sums[None], steps]), axis=0)
        return np.asarray(sums - np.minimum(np.minimum.accumulate(sums, axis=0), 0))

    def shows(self, sums: Floats) -> Flags:
        return np.asarray((sums[:, 0] <= 0).any(axis=1))

    def is_cold(self, sums: Floats) -> Flags:
        return np.asarray((sums[:, 1] >= self.patience).all(axis=1))
