"""Each sensor's next reading, from the recent past of all channels. It hears fast faults."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fidiag._core.baseline.ridge import Ridge, discount, fold_grams, held_out
from fidiag._core.checks import Flags, Floats, Indices, in_one_layout
from fidiag._core.data.signals import windows

# A richer set of lags must lower the held-out error by this share.
_WORTH = 0.03
# Rows × columns² that take a few tenths of a second.
_MOST_WORK = 1e9


@dataclass(frozen=True, eq=False)
class Predictor:
    """e[k] = Σ weights[lag, channel] · x[k − lags + 1 + lag, channel] + offset."""

    #: lag × channel × error.
    weights: Floats
    offset: Floats

    def __post_init__(self) -> None:
        in_one_layout(self)

    def errors(self, values: Floats) -> Floats:
        """One row for each whole window of the values."""
        flat = self.weights.reshape(-1, len(self.offset))
        return np.asarray(
            np.ascontiguousarray(windows(values, len(self.weights))) @ flat + self.offset
        )

    def response(self, channel: int, shapes: Floats) -> Floats:
        """shape × sample × error: what adding each shape to one channel adds to the errors."""
        lags = len(self.weights)
        padded = np.pad(shapes, ((0, 0), (lags - 1, 0)))
        recent = np.lib.stride_tricks.sliding_window_view(padded, lags, axis=1)
        return np.asarray(np.ascontiguousarray(recent) @ self.weights[:, channel])

    @classmethod
    def of_kernel(cls, kernel: Floats, n_inputs: int) -> "Predictor":
        """The part of a kernel's residual that the newest readings move, in its units."""
        axes, sizes, _ = np.linalg.svd(kernel[:, -1, n_inputs:], full_matrices=False)
        newest = axes[:, : max((sizes > 1e-8 * sizes[0]).sum(), 1)]
        return cls(np.tensordot(kernel, newest, (0, 0)), np.zeros(newest.shape[1]))

    @classmethod
    def fit(
        cls, values: Floats, lags: int, ends: Indices, fold: Indices, direct: Flags
    ) -> tuple["Predictor", Floats]:
        """The predictor, and its held-out errors on the windows that end at these samples.

        Only the `direct` inputs may explain the readings of their own sample. The others answer
        those readings, so a regression on them would learn the controller.
        """
        hankel, rows = windows(values, lags), ends - lags + 1
        n_inputs, channels = len(direct), values.shape[1]
        outputs = channels - n_inputs
        newest = np.eye(hankel.shape[1])[:, -channels:]
        step = int(len(rows) * hankel.shape[1] ** 2 / _MOST_WORK) + 1
        step = min(step, max(len(rows) // (20 * hankel.shape[1]), 1))
        some = np.column_stack([np.ones(len(rows[::step])), hankel[rows[::step]]])
        grams, best = fold_grams(some, fold[::step]), None
        for boxes in (_boxes(lags, 3)[:2], _boxes(lags, 3), _boxes(lags, lags)):
            known = np.hstack(
                [newest[:, np.flatnonzero(direct)], np.kron(boxes.T, np.eye(channels))]
            )
            ages = np.repeat(np.arange(1.0, len(boxes) + 1), channels)
            prices = np.concatenate([[1e-9], np.ones(direct.sum()), ages])
            taken = np.pad(np.hstack([known, newest[:, n_inputs:]]), ((1, 0), (1, 0)))
            taken[0, 0] = 1
            ridge = Ridge.of(taken.T @ grams @ taken, prices)
            error = np.log(ridge.error).mean()
            if best is None or error < best[0] - _WORTH:
                best = error, taken, prices, ridge
        assert best is not None
        _, taken, prices, ridge = best
        columns = some @ taken
        errors = columns[:, -outputs:] - held_out(
            columns[:, :-outputs], fold[::step], ridge.weights
        )
        ridge = Ridge.of(fold_grams(columns * discount(errors)[:, None], fold[::step]), prices)
        fits = taken[:, -outputs:] - taken[:, :-outputs] @ ridge.weights
        parts = np.array_split(np.arange(len(rows)), len(rows) // 2048 + 1)
        errors = np.vstack([held_out(hankel[rows[at]], fold[at], fits[:, 1:]) for at in parts])
        errors += fits[fold, 0]
        return cls(fits[-1, 1:].reshape(lags, channels, outputs), fits[-1, 0]), errors


def _boxes(lags: int, single: int) -> Floats:
    """box × lag: the first few past samples one by one, and then ever longer means."""
    edges = [1]
    while edges[-1] < lags:
        edges.append(min(edges[-1] + (1 if edges[-1] <= single else max(edges[-1] // 3, 2)), lags))
    boxes = np.zeros((len(edges) - 1, lags))
    for box, (near, far) in zip(boxes, pairwise(edges), strict=True):
        box[lags - far : lags - near] = 1 / (far - near)
    return boxes
