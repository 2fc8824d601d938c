"""How unhealthy a stretch of residuals is, in nats.

Each wavelet has a Student-t law, so that one transient cannot decide. The wavelets of one scale
share a weight that grows only as the root of their number, so that a lasting error of the model
cannot pile up into certainty.
"""

import numpy as np

from fidiag._core.baseline.scales import Wavelets, wavelets
from fidiag._core.checks import Flags, Floats, Indices

_FREEDOM = 5.0
_FULL_WEIGHT_UP_TO = 8.0
# The variances, in units of the healthy one, that a fault of unknown shape is tried at.
_VARIANCES = np.append(0, 4.0 ** np.array([-1, 0, 1, 2, 3, 4, 5, 7, 9, 12, 15, 19]))
_PRICE_OF_A_SCALE = 1.5


def student(squares: Floats, width: int) -> Floats:
    # log1p is far slower, and only differences of misfits count.
    return np.asarray((_FREEDOM + width) / 2 * np.log(1 + squares * (1 / _FREEDOM)))


def pull(squares: Floats, width: int) -> Floats:
    """The weight that least squares must give a wavelet, to minimise `student`."""
    return np.asarray((_FREEDOM + width) / (_FREEDOM + squares))


class Scales:
    """The wavelets of one stretch, and their weights."""

    def __init__(self, sound: Flags) -> None:
        self._sound = sound
        self.top = max(int(np.log2(len(sound))) - 1, 0)
        self._padding = -len(sound) % 2**self.top
        self._totals = np.concatenate([np.zeros(self._padding + 1), np.cumsum(sound)])
        self.basis: Wavelets = wavelets(len(sound) + self._padding, self.top)
        #: level × wavelet. The last level holds the means.
        self.levels = self.basis.level == np.arange(self.top + 1)[:, None]
        counts = self.levels @ self.share(np.zeros(1, np.intp))[0]
        weights = np.minimum(_FULL_WEIGHT_UP_TO / np.maximum(counts, 1), 1) ** 0.5
        self.weights: Floats = weights[self.basis.level]

    def of(self, series: Floats) -> Floats:
        return self.basis.of(series, self._sound)

    def share(self, onsets: Indices) -> Floats:
        """onset × wavelet: the share of each that is sound and comes after the onset."""
        totals = self._totals
        before = totals[np.minimum(onsets + self._padding, len(totals) - 1), None]
        start, stop = self.basis.start, self.basis.stop
        return np.asarray(
            np.maximum(totals[stop] - np.maximum(totals[start], before), 0) / (stop - start)
        )

    def healthy(self, by_kind: Floats) -> Floats:
        """For each level of this stretch, its entry among those of `scale_covariances`."""
        return np.concatenate([by_kind[0, : self.top], by_kind[1, self.top][None]])

    def unknown_shape(self, squares: Floats, gains: Floats, after: Floats, width: int) -> Floats:
        """case × variance × level: the misfit if white noise was added `after` an onset.

        `squares` are case × wavelet × axis, along the axes of that noise, and `gains` are
        case × level × axis. Each wavelet has `width` parts.
        """
        # Wavelets of one level that lie equally far after the onset share their spreads.
        _, group = np.unique(2 * self.basis.level + after, return_inverse=True)
        order, counts = np.argsort(group, kind="stable"), np.bincount(group)
        ends = np.cumsum(counts)
        one = order[ends - 1]
        added = gains[:, self.basis.level[one]] * after[one, None]
        spread = 1 + added[..., None] * _VARIANCES
        ordered, inverse = squares.take(order, axis=1), 1 / spread
        left = np.empty((*squares.shape[:2], len(_VARIANCES)))
        for at, (start, stop) in enumerate(zip(ends - counts, ends, strict=True)):
            np.matmul(ordered[:, start:stop], inverse[:, at], out=left[:, start:stop])
        weights = self.levels * self.weights
        widened = weights[:, one] * counts / 2 @ np.log(spread).sum(axis=2)
        return np.asarray((weights[:, order] @ student(left, width) + widened).mT)


def best_variance(misfits: Floats) -> float:
    """Between those that `unknown_shape` tries, by a parabola in the logarithm."""
    at = int(misfits.argmin())
    if not 1 < at < len(misfits) - 1:
        return float(_VARIANCES[at])
    logs = np.log(_VARIANCES[at - 1 : at + 2])
    before, after = np.diff(misfits[at - 1 : at + 2]) / np.diff(logs)
    # A parabola's slope is linear, and equals a chord's in the middle of that chord.
    return float(np.exp((logs[0] + logs[1] + (logs[2] - logs[0]) * before / (before - after)) / 2))


def any_shape(costs: Floats) -> Floats:
    """The least misfits of `unknown_shape` when each scale has its own variance, at a price."""
    return np.asarray(np.minimum(costs[:, 0], costs.min(axis=1) + _PRICE_OF_A_SCALE).sum(axis=1))
