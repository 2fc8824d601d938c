"""The healthy samples that a model keeps, as a supporting generator is given them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.folds import Shaking
from fidiag._core.data.frames import filled, in_frames, run_lengths
from fidiag._core.data.layout import Layout
from fidiag._core.data.moments import Gram, Moments, Triangle
from fidiag._core.data.signals import Block
from fidiag._core.model.reference import Loops
from fidiag._core.model.training import Training
from fidiag._errors import FidiagError

FOLDS = 5
# The last value stands in for this many holes of a channel whose moves have a mean square under
# this, in spreads.
_SPARE_HOLES, _SLOW = 4, 0.01


class Excerpt:
    """Scaled samples in whole frames, with NaN between the records, and the fold of each."""

    def __init__(self, healthy: Block, centre: Floats, scale: Floats, inputs: int) -> None:
        self.centre, self.scale, self.rows = centre, scale, in_frames(healthy)
        padded = np.vstack([healthy.values, np.full(len(scale), np.nan)])
        self.values: Floats = (padded[self.rows] - centre) / scale
        self._inputs, self.records = inputs, int(healthy.fresh.sum())

    @cached_property
    def shaking(self) -> Shaking:
        return Shaking.of(self.values, self._inputs)

    @cached_property
    def fold(self) -> Indices:
        """Runs differ more than the parts of one run do, so whole records are held out.

        A test signal is shared among the folds, since no other data could foretell its effects.
        """
        real = self.rows >= 0
        fold = self.shaking.folds(real, FOLDS)
        record = np.cumsum(real & ~np.append(False, real[:-1]))
        lengths = np.bincount(record, real)
        if self.shaking.inputs.any() or lengths.max() > 0.4 * lengths.sum():
            return fold
        middles = (np.cumsum(lengths) - lengths / 2) / lengths.sum()
        whole = (middles[np.maximum(record, 1)] * FOLDS).astype(np.intp)
        return np.asarray(np.unique(whole, return_inverse=True)[1])

    @cached_property
    def moves(self) -> Floats:
        """The mean square of each channel's moves from one sample to the next."""
        squares = np.diff(self.values, axis=0) ** 2
        counts = np.isfinite(squares).sum(axis=0)
        return np.where(counts, np.nansum(squares, axis=0) / np.maximum(counts, 1), 2.0)

    @cached_property
    def bridged(self) -> Floats:
        """With the last value in the brief holes of slow channels."""
        holes, zeros = np.isnan(self.values), np.zeros(len(self.scale))
        brief = run_lengths(holes, ~holes, zeros.astype(np.intp)) <= _SPARE_HOLES
        bridged = brief & (self.moves < _SLOW) & ~holes.all(axis=1, keepdims=True)
        return np.where(bridged, filled(self.values, zeros + np.nan), self.values)


class ExcerptTraining(Training):
    """That of some channels, without one fold or with all. Its moments are made only if asked."""

    def __init__(
        self,
        excerpt: Excerpt,
        layout: Layout,
        loops: Loops,
        horizon: int,
        channels: Indices,
        without: int | None = None,
    ) -> None:
        inputs = channels[channels < len(layout.inputs)]
        names = [layout.channels[at] for at in channels]
        own = replace(layout, inputs=(*names[: len(inputs)],), outputs=(*names[len(inputs) :],))
        self._describe(own, len(inputs), excerpt.scale[channels], horizon)
        self.centre, self.feedback = excerpt.centre[channels], loops.feedback[inputs]
        locked = np.zeros((len(excerpt.scale),) * 2, bool)
        locked[np.flatnonzero(loops.locked), loops.controlled[loops.locked]] = True
        self.locked: Flags = (locked | locked.T)[np.ix_(channels, channels)]
        self._values, self._fold = excerpt.bridged[:, channels], excerpt.fold
        if without is not None:
            self._values[self._fold == without] = np.nan
        self.n_folds = int(self._fold.max()) + 1
        self._whole = Block(self._values, np.zeros(len(self._fold), bool)).whole_windows(horizon)
        self.count = int(self._whole.sum())

    def records(self) -> Iterator[Floats]:
        return (self._values[rows] for rows in self._runs(0) if _length(rows) >= self.horizon)

    def folds(self) -> Iterator[tuple[int, Floats]]:
        return (
            (int(self._fold[rows.start]), self._values[rows]) for rows in self._runs(self._fold)
        )

    def _runs(self, fold: Indices | int) -> Iterator[slice]:
        label = np.where(np.isnan(self._values).any(axis=1), -1, fold)
        edges = np.flatnonzero(np.diff(label, prepend=-1, append=-1))
        return (slice(*pair) for pair in pairwise(edges) if label[pair[0]] >= 0)

    @cached_property
    def _moments(self) -> Moments:  # type: ignore[override]
        if self.count <= self.horizon * self.n_channels:
            raise FidiagError("There are too few healthy windows for a supporting generator.")
        values = self._values * self.scale + self.centre
        moments: Moments = Gram.of(values, self._whole, self.horizon)
        try:
            moments.factor()
        except np.linalg.LinAlgError:
            moments = Triangle.of(values, self._whole, self.horizon)
        return moments


def _length(rows: slice) -> int:
    return int(rows.stop - rows.start)
