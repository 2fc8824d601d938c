"""Second-order statistics of the Hankel matrix, gathered by blocks without forming it.

Both kinds hold the count and mean of the windows and their scatter Σ (w − mean)(w − mean)ᵀ.
`Gram` holds the scatter itself, which is quick. `Triangle` holds its QR factor, which does not
square the condition number and so keeps the exact relations of noise-free data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.signals import windows
from fidiag._core.linalg import triangle

# Below this eigenvalue of the correlation matrix, a Gram matrix keeps under eight digits.
_LEAST_EIGENVALUE = 1e-8
_ROWS_PER_QR = 4096
# BLAS is slow on skinny matrices, so samples are packed side by side up to this width.
_PACKED_WIDTH = 48


@dataclass(frozen=True)
class Gram:
    count: int
    mean: Floats
    scatter: Floats

    @classmethod
    def of(cls, values: Floats, whole: Flags, horizon: int) -> Self:
        """From lagged covariances, in O(N·L·m²).

        Block (i+1, j+1) sums the same products as block (i, j), one sample later. The two differ
        only by the windows at which a run of whole windows begins or has just ended.
        """
        channels = values.shape[1]
        count = int(whole.sum())
        # A value of the data as origin keeps large offsets out, and constant channels exact.
        origin = values[np.argmax(whole)]
        shifted = np.empty((len(values) + 1, channels))
        np.subtract(values, origin, out=shifted[:-1])
        shifted[-1] = 0
        leading = shifted[: len(whole)]
        if count < len(whole):
            shifted[np.isnan(shifted)] = 0
            leading = leading * whole[:, None]

        change = np.diff(whole.astype(np.int8), prepend=0, append=0)
        hankel = windows(shifted, horizon)
        begun, ended = hankel[change == 1], hankel[change == -1]
        edges = (ended.T @ ended - begun.T @ begun).reshape(horizon, channels, horizon, channels)
        products = np.empty_like(edges)
        products[0] = _lagged_products(leading, shifted, horizon)
        products[:, :, 0] = products[0].transpose(1, 2, 0)
        for lag in range(1, horizon):
            products[lag, :, 1:] = products[lag - 1, :, :-1] + edges[lag - 1, :, :-1]

        steps = (ended.sum(axis=0) - begun.sum(axis=0)).reshape(horizon, channels)
        sums = np.cumsum([np.ones(len(leading)) @ leading, *steps[:-1]], axis=0).ravel()
        scatter = products.reshape(len(sums), -1) - np.outer(sums, sums / count)
        return cls(count, np.tile(origin, horizon) + sums / count, scatter)

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        count, mean, between = _pooled(parts)
        return cls(count, mean, sum((part.scatter for part in parts), between.T @ between))

    def spread(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.scatter), 0) / self.count)

    def factor(self) -> Floats:
        """Upper triangular R with RᵀR = covariance. LinAlgError where precision would be lost."""
        spread = self.spread()
        moving = np.ix_(spread > 0, spread > 0)
        spread = spread[spread > 0]
        correlation = self.scatter[moving] / self.count / np.outer(spread, spread)
        np.linalg.cholesky(correlation - _LEAST_EIGENVALUE * np.eye(len(spread)))
        factor = np.zeros_like(self.scatter)
        factor[moving] = np.linalg.cholesky(correlation).T * spread
        return factor


@dataclass(frozen=True)
class Triangle:
    count: int
    mean: Floats
    root: Floats

    @classmethod
    def of(cls, values: Floats, whole: Flags, horizon: int) -> Self:
        hankel, rows = windows(values, horizon), np.flatnonzero(whole)
        step = max(_ROWS_PER_QR, 2 * hankel.shape[1])
        parts: list[Self] = []
        for start in range(0, len(rows), step):
            origin = hankel[rows[start]]
            shifted = hankel[rows[start : start + step]] - origin
            mean = shifted.mean(axis=0)
            parts = [cls.merge([*parts, cls(len(shifted), origin + mean, shifted - mean)])]
        return parts[0]

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        count, mean, between = _pooled(parts)
        stacked = np.concatenate([*(part.root for part in parts), between])
        return cls(count, mean, triangle(stacked))

    def spread(self) -> Floats:
        return np.asarray(np.linalg.norm(self.root, axis=0) / np.sqrt(self.count))

    def factor(self) -> Floats:
        """Upper triangular R with RᵀR = covariance."""
        rows, width = self.root.shape
        return np.asarray(np.pad(self.root, ((0, width - rows), (0, 0))) / np.sqrt(self.count))


Moments = Gram | Triangle


def merge(parts: Sequence[Moments]) -> Moments:
    """Pool statistics of one kind."""
    return parts[0] if len(parts) == 1 else type(parts[0]).merge(parts)  # type: ignore[arg-type]


def _pooled(parts: Sequence[Moments]) -> tuple[int, Floats, Floats]:
    """The count and mean of all parts, and rows whose scatter is that between the parts."""
    counts = np.array([part.count for part in parts])
    offsets = np.array([part.mean - parts[0].mean for part in parts])
    centre = counts @ offsets / counts.sum()
    between = np.sqrt(counts)[:, None] * (offsets - centre)
    return int(counts.sum()), parts[0].mean + centre, between


def _lagged_products(leading: Floats, values: Floats, horizon: int) -> Floats:
    """Σₜ leading[t]·values[t + lag]ᵀ, as channel × lag × channel."""
    samples, channels = leading.shape
    pack = max(min(_PACKED_WIDTH // channels, horizon // 4), 1)
    shifts = -(-(horizon - 1) // pack) + 1
    rows = max(min(samples // pack, len(values) // pack - shifts + 1), 0)
    products = np.tensordot(
        leading[rows * pack :], windows(values, horizon)[rows * pack : samples], (0, 0)
    )
    products = products.reshape(channels, horizon, channels)
    if rows:
        left = leading[: rows * pack].reshape(rows, -1)
        right = values[: (rows + shifts - 1) * pack].reshape(-1, pack * channels)
        packed = np.hstack([left.T @ right[shift : shift + rows] for shift in range(shifts)])
        packed = packed.reshape(pack, channels, shifts * pack, channels)
        for phase in range(pack):
            products += packed[phase, :, phase : phase + horizon]
    return products
