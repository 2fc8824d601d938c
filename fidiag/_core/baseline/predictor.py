"""Each sensor's next reading, from the recent past of all channels. It hears fast faults."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from fidiag._core.baseline.ridge import FOLDS, Ridge, discount, fold_grams, fold_runs, least_error
from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Flags, Floats, Indices, in_one_layout
from fidiag._core.data.moments import Gram
from fidiag._core.data.signals import windows

# A richer set of lags must lower the held-out error by this share.
_WORTH = 0.03


@dataclass(frozen=True, eq=False)
class Predictor:
    """e[k] = Σ weights[lag, channel] · x[k − lags + 1 + lag, channel] + offset."""

    #: lag × channel × error.
    weights: Floats
    offset: Floats

    def __post_init__(self) -> None:
        in_one_layout(self)

    def errors(self, values: Floats) -> Floats:
        """One row for each whole window of the values, which must make whole frames."""
        matrix, offsets = self._framewise
        spans = np.ascontiguousarray(windows(values, len(self.weights) + FRAME - 1)[::FRAME])
        errors = spans @ matrix
        errors += offsets
        return np.asarray(errors.reshape(-1, len(self.offset)))

    @cached_property
    def _framewise(self) -> tuple[Floats, Floats]:
        matrix = banded(self.weights).reshape(-1, FRAME * len(self.offset))
        return matrix, np.tile(self.offset, FRAME)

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
        channels = values.shape[1]
        outputs, starts = channels - len(direct), ends - lags + 1
        grams = _window_grams(values, lags, starts, fold)
        total, best = grams.sum(axis=0), None
        for boxes in (_boxes(lags, 3)[:2], _boxes(lags, 3), _boxes(lags, lags)):
            take = partial(_taken, boxes=boxes, direct=direct)
            ages = np.repeat(np.arange(1.0, len(boxes) + 1), channels)
            prices = np.concatenate([[1e-9], np.ones(direct.sum()), ages])
            needed = np.inf if best is None else best[0] - _WORTH
            if np.log(least_error(take(take(total).T), prices)).mean() >= needed:
                continue
            boxed = np.array([take(take(gram).T) for gram in grams])
            ridge = Ridge(boxed, prices)
            if (error := np.log(ridge.error).mean()) < needed:
                best = error, take, prices, boxed, ridge
        assert best is not None
        _, take, prices, boxed, ridge = best
        taken = take(np.eye(len(total))).T

        def tried(ridge: Ridge) -> tuple["Predictor", Floats]:
            fits = taken[:, -outputs:] - taken[:, :-outputs] @ ridge.fits()[0]
            each = [cls(fit[1:].reshape(lags, channels, outputs), fit[0]) for fit in fits]
            parts = [each[at]._errors_at(values, starts[rows]) for at, rows in fold_runs(fold)]
            return each[-1], np.vstack(parts)

        predictor, errors = tried(ridge)
        factors = discount(errors)
        if not len(wild := np.flatnonzero(factors < 1)):
            return predictor, errors
        # Few windows are discounted, so their excess is taken out of the sums over all.
        excess = windows(values, lags)[starts[wild]] @ taken[1:] + taken[0]
        excess *= np.sqrt(1 - factors[wild, None] ** 2)
        return tried(Ridge(boxed - fold_grams(excess, fold[wild]), prices))

    def _errors_at(self, values: Floats, starts: Indices) -> Floats:
        """Those of the windows that begin at these samples."""
        part = values[starts[0] : starts[-1] + len(self.weights)]
        part = np.vstack([part, np.zeros((FRAME - 1, part.shape[1]))])
        return np.asarray(self.errors(part).take(starts - starts[0], axis=0))


def banded(weights: Floats) -> Floats:
    """sample × channel × place in a frame × error: the weights for a frame's windows at once.

    Those windows share most of their samples, so one product serves them all.
    """
    lags, channels, width = weights.shape
    band = np.zeros((lags + FRAME - 1, channels, FRAME, width))
    for place in range(FRAME):
        band[place : place + lags, :, place] = weights
    return band


def _window_grams(values: Floats, lags: int, starts: Indices, fold: Indices) -> Floats:
    """`fold_grams` of a constant and the windows that begin at these samples."""
    width = 1 + lags * values.shape[1]
    grams = np.zeros((FOLDS, width, width))
    for number, rows in fold_runs(fold):
        first, last = starts[rows][[0, -1]]
        whole = np.zeros(last + 1 - first, bool)
        whole[starts[rows] - first] = True
        moments = Gram.of(values[first : last + lags], whole, lags)
        mean = np.append(1, moments.mean)
        grams[number] += np.outer(moments.count * mean, mean)
        grams[number, 1:, 1:] += moments.scatter
    return grams


def _taken(rows: Floats, boxes: Floats, direct: Flags) -> Floats:
    """From the rows for a constant and a window, those for the regressors and then the targets."""
    lags, width = boxes.shape[1], rows.shape[1]
    window = np.ascontiguousarray(rows[1:]).reshape(lags, -1)
    inputs, outputs = np.split(window[-1].reshape(-1, width), [len(direct)])
    return np.concatenate([rows[:1], inputs[direct], (boxes @ window).reshape(-1, width), outputs])


def _boxes(lags: int, single: int) -> Floats:
    """box × lag: the first few past samples one by one, and then ever longer means."""
    edges = [1]
    while edges[-1] < lags:
        edges.append(min(edges[-1] + (1 if edges[-1] <= single else max(edges[-1] // 3, 2)), lags))
    boxes = np.zeros((len(edges) - 1, lags))
    for box, (near, far) in zip(boxes, pairwise(edges), strict=True):
        box[lags - far : lags - near] = 1 / (far - near)
    return boxes
