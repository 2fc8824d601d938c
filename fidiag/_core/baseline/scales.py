"""A residual split into time scales by Haar's wavelet, with the healthy size of each.

Errors of a model are slow and do not average out, so each scale has a covariance of its own.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.linalg import quantile

LEVELS = 12


class Wavelets(NamedTuple):
    """Each is the sum over the later half of its samples, less that over the earlier half.

    Those of the last level are sums over all of their samples. All have unit length.
    """

    start: Indices
    stop: Indices
    level: Indices

    def of(self, series: Floats, sound: Flags) -> Floats:
        """… × time × signal to … × wavelet × signal. Zeros fill the start, and all not `sound`."""
        sums = np.zeros((*series.shape[:-2], len(self.level), series.shape[-1]))
        np.multiply(series, sound[:, None], out=sums[..., -len(sound) :, :])
        parts, done = np.empty_like(sums), 0
        for _ in range(self.level[-1]):
            early, late = sums[..., ::2, :], sums[..., 1::2, :]
            sums = early + late
            np.subtract(late, early, out=parts[..., done : (done := done + sums.shape[-2]), :])
        parts[..., done:, :] = sums
        parts /= np.sqrt(self.stop - self.start)[:, None]
        return parts


@lru_cache(maxsize=32)
def wavelets(length: int, top: int) -> Wavelets:
    """An orthonormal basis for whole blocks of 2^top samples, with the blocks' means."""
    widths = [2 ** min(level + 1, top) for level in range(top + 1)]
    start = np.concatenate([np.arange(0, length, width) for width in widths])
    level = np.repeat(np.arange(top + 1), [length // width for width in widths])
    return Wavelets(start, start + np.take(widths, level), level)


def covariance(rows: Floats, *, independent: float | None = None, robust: bool = False) -> Floats:
    """About zero, with correlations shrunk as far as the number of `independent` rows calls for."""
    count, width = rows.shape
    matrix = rows.T @ rows / count
    if robust:
        white = whitener(matrix).T @ rows.T
        distance = np.einsum("et,et->t", white, white)
        usual = 4 * quantile(distance, 0.8)
        if usual > 0:
            weighted = rows * np.sqrt(usual / np.maximum(distance, usual))[:, None]
            matrix = weighted.T @ weighted / count
    share = min(width / (independent or count) / 2 + 1e-6, 1)
    return np.asarray((1 - share) * matrix + np.diag(share * np.diag(matrix) + 1e-18))


def whitener(matrix: Floats) -> Floats:
    """W with Wᵀ·matrix·W = I, as near to a plain scaling as can be."""
    spread = np.sqrt(np.maximum(np.diag(matrix), 1e-18))
    sizes, axes = np.linalg.eigh(matrix / spread / spread[:, None])
    return np.asarray(axes / np.sqrt(np.maximum(sizes, 1e-9)) @ axes.T / spread[:, None])


def scale_covariances(series: Floats, sound: Flags) -> Floats:
    """kind × level × signal × signal: of the details, and of the means, at each level."""
    series = series[sound]
    # In column order, since NumPy is quick only along long rows.
    totals = np.zeros((len(series) + 1, series.shape[1]), order="F")
    np.cumsum(series, axis=0, out=totals[1:])
    found = np.empty((2, LEVELS, series.shape[1], series.shape[1]))
    for level in range(LEVELS):
        half = 2**level
        turns = len(series) / half
        if level and turns < 10:
            # What is too slow to be measured is taken for an error that lasts.
            found[:, level] = found[1, level - 1] * 1.7
            continue
        step = max(half // 4, 1)
        sums = (totals[half::step] - totals[:-half:step]) / half**0.5
        details = (sums[half // step :] - sums[: -(half // step)]) / 2**0.5
        for kind, rows in enumerate((details, sums)):
            found[kind, level] = covariance(rows, independent=turns, robust=turns > 200)
    return found
