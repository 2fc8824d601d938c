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
    """Each is the sum from `middle` to `stop`, less that from `start` to `middle`, over `norm`."""

    start: Indices
    middle: Indices
    stop: Indices
    level: Indices
    norm: Floats

    def of(self, series: Floats, padding: int) -> Floats:
        """… × time × signal to … × wavelet × signal, after `padding` zeros."""
        totals = np.zeros((*series.shape[:-2], series.shape[-2] + padding + 1, series.shape[-1]))
        np.cumsum(series, axis=-2, out=totals[..., padding + 1 :, :])
        start, middle, stop = (totals.take(at, axis=-2) for at in self[:3])
        stop -= middle
        middle -= start
        stop -= middle
        stop /= self.norm[:, None]
        return np.asarray(stop)


@lru_cache(maxsize=32)
def wavelets(length: int, top: int) -> Wavelets:
    """An orthonormal basis for the last whole blocks of 2^top samples, with the blocks' means."""
    first, parts = length % 2**top, []
    for level in range(top):
        start = np.arange(first, length, 2 ** (level + 1))
        parts.append((start, start + 2**level, start + 2 ** (level + 1), 0 * start + level))
    start = np.arange(first, length, 2**top)
    parts.append((start, start, start + 2**top, 0 * start + top))
    start, middle, stop, level_of = map(np.concatenate, zip(*parts, strict=True))
    return Wavelets(start, middle, stop, level_of, np.sqrt(stop - start))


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
