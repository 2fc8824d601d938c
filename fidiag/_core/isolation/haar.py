"""Residuals split into time scales by Haar's wavelet, and their healthy covariance at each.

Errors of a model are slow and do not average out, so each scale has a covariance of its own.
"""

from functools import lru_cache

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.linalg import covariance, running_totals, triangle

LEVELS = 13
# A level with more coefficients than this counts only as the root of their number, so that a
# lasting error of the model cannot pile up into certainty.
_FULL_WEIGHT_UP_TO = 8.0
# A level that fits fewer times into the data is not measured. It is taken for an error that lasts,
# whose variance grows by this factor from the level before.
_LEAST_TURNS, _GROWTH = 10, 1.7


class Haar:
    """The orthonormal basis for one stretch. Zeros fill its start, and all that is not `sound`.

    A coefficient is the sum over the later half of its samples, less that over the earlier half.
    Those of the `top` level are sums over all of their samples.
    """

    def __init__(self, sound: Flags) -> None:
        self.top = min(max(int(np.log2(len(sound))) - 1, 0), LEVELS - 1)
        self._padding = -len(sound) % 2**self.top
        self._totals = np.concatenate([np.zeros(self._padding + 1), np.cumsum(sound)])
        self._start, self._stop, self.level = _supports(len(sound) + self._padding, self.top)
        self._empty = np.flatnonzero(np.diff(self._totals) == 0)
        self._norms = (self._stop - self._start) ** -0.5
        #: level × coefficient, and the same as slices.
        self.levels = self.level == np.arange(self.top + 1)[:, None]
        edges = np.searchsorted(self.level, np.arange(self.top + 2)).tolist()
        self.slices = list(map(slice, edges, edges[1:]))
        counts = self.levels @ self.share(0)
        weights = np.minimum(_FULL_WEIGHT_UP_TO / np.maximum(counts, 1), 1) ** 0.5
        self.weights: Floats = weights[self.level]

    def of(self, series: Floats) -> Floats:
        """… × time × row to … × coefficient × row."""
        # With time first, each sum runs over long stretches of memory.
        series = series.swapaxes(-2, 0)
        sums, across = np.empty((len(self.level), *series.shape[1:])), (1,) * (series.ndim - 1)
        sums[self._padding :] = series
        sums[self._empty] = 0
        parts = np.empty_like(sums)
        for rows in self.slices[:-1]:
            np.subtract(sums[1::2], sums[::2], out=parts[rows])
            sums = sums[::2] + sums[1::2]
        parts[self.slices[-1]] = sums
        parts *= self._norms.reshape(-1, *across)
        return parts.swapaxes(0, -2)

    def share(self, onset: int) -> Floats:
        """The share of each coefficient that is sound and comes after the onset."""
        totals = self._totals
        before = totals[min(onset + self._padding, len(totals) - 1)]
        after = totals[self._stop] - np.maximum(totals[self._start], before)
        return np.asarray(np.maximum(after, 0) / (self._stop - self._start))


def by_level(table: Floats, top: int) -> Floats:
    """For each level of a stretch, its entry among those of `level_covariances`."""
    return np.concatenate([table[0, :top], table[1, top][None]])


@lru_cache(maxsize=64)
def pulse_roots(lags: int, top: int) -> Floats:
    """level × lag × lag: R with RᵀR the covariance between the coefficients of white noise and
    those of the same noise some lags later."""
    totals, roots = running_totals(np.eye(lags)), []
    for level in range(top + 1):
        half = 2**level
        at = np.arange(lags + 2 * half)
        late, middle, early = (totals.take(at - half * n, axis=0, mode="clip") for n in range(3))
        part = late - middle if level == top else (late + early - 2 * middle) / 2**0.5
        roots.append(triangle(part) / half**0.5)
    return np.array(roots)


@lru_cache(maxsize=32)
def _supports(length: int, top: int) -> tuple[Indices, Indices, Indices]:
    widths = [2 ** min(level + 1, top) for level in range(top + 1)]
    start = np.concatenate([np.arange(0, length, width) for width in widths])
    level = np.repeat(np.arange(top + 1), [length // width for width in widths])
    return start, start + np.take(widths, level), level


def level_covariances(
    series: Floats, least_turns: float = _LEAST_TURNS, levels: int = LEVELS
) -> Floats:
    """(details, sums) × level × row × row, about zero."""
    totals = np.asfortranarray(running_totals(series))
    found = np.empty((2, levels, series.shape[1], series.shape[1]))
    for level in range(levels):
        half = 2**level
        turns = len(series) / half
        if level and turns < least_turns:
            found[:, level] = found[1, level - 1] * _GROWTH
            continue
        step = max(half // 4, 1)
        sums = (totals[half::step] - totals[:-half:step]) / half**0.5
        details = (sums[half // step :] - sums[: -(half // step)]) / 2**0.5
        for kind, rows in enumerate((details if len(details) else sums, sums)):
            found[kind, level] = covariance(rows, independent=turns, robust=turns > 200)
    return found
