"""QR factorisation and least squares, products that skip zeros, quantiles and covariances."""

import numpy as np

from fidiag._core.checks import Floats

# Relative size below which a direction in the data is rounding error.
ROUNDING = 1e-10
_LEAST_VARIANCE = 1e-18
# BLAS loses speed on narrower blocks, and on fewer rows the extra calls cost more than they save.
_STEP, _LEAST_ROWS = 40, 32


def triangle(matrix: Floats) -> Floats:
    """R of matrix = Q·R."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def damped(columns: Floats) -> Floats:
    """Add tiny rows, so that QR cannot turn dependent columns into arbitrary directions."""
    return np.concatenate([columns, ROUNDING * np.eye(columns.shape[1])])


def least_squares(known: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """The solution of least norm, as known × wanted, and what it leaves of `wanted`."""
    if known.shape[1] == 0:
        return np.zeros((0, wanted.shape[1])), wanted
    # NumPy's lstsq does the same, but is slow on many targets.
    left, sizes, right = np.linalg.svd(known, full_matrices=False)
    kept = sizes > ROUNDING * sizes[0]
    solution = right[kept].T / sizes[kept] @ (left[:, kept].T @ wanted)
    return solution, wanted - known @ solution


def quantile(values: Floats, share: float) -> Floats:
    """NumPy's quantile down the first axis. Sorting contiguous rows is several times as quick."""
    ordered, place = np.array(np.moveaxis(values, 0, -1), order="C"), share * (len(values) - 1)
    ordered.sort()
    low, high = ordered[..., int(place)], ordered[..., min(int(place) + 1, len(values) - 1)]
    return np.asarray(low + (high - low) * (place % 1))


def dots(left: Floats, right: Floats) -> Floats:
    """`np.vecdot`, which is slow on many rows that are short, or stored column by column."""
    if left.size < _LEAST_ROWS * left.shape[-1]:
        return np.asarray(np.vecdot(left, right))
    return np.asarray(np.einsum("...l,...l", left, right))


class Staircase:
    """A matrix to multiply by, whose blocks of columns may begin or end with rows of zeros."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix = np.ascontiguousarray(matrix)
        steps: list[tuple[slice, slice]] = []
        for first in range(0, matrix.shape[1], _STEP):
            used = np.flatnonzero(matrix[:, first : first + _STEP].any(axis=1))
            rows = slice(used[0], used[-1] + 1) if len(used) else slice(0, 0)
            start = steps.pop()[1].start if steps and steps[-1][0] == rows else first
            steps.append((rows, slice(start, first + _STEP)))
        self._steps = [(rows, columns, matrix[rows, columns].copy()) for rows, columns in steps]

    def after(self, left: Floats) -> Floats:
        """left @ matrix."""
        if len(left) < _LEAST_ROWS:
            return left @ self._matrix
        product = np.empty((len(left), self._matrix.shape[1]))
        for rows, columns, block in self._steps:
            np.matmul(left[:, rows], block, out=product[:, columns])
        return product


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
    return np.asarray((1 - share) * matrix + np.diag(share * np.diag(matrix) + _LEAST_VARIANCE))


def whitener(matrix: Floats) -> Floats:
    """W with Wᵀ·matrix·W = I, as near to a plain scaling as can be."""
    spread = np.sqrt(np.maximum(np.diag(matrix), _LEAST_VARIANCE))
    sizes, axes = np.linalg.eigh(matrix / spread / spread[:, None])
    return np.asarray(axes / np.sqrt(np.maximum(sizes, 1e-9)) @ axes.T / spread[:, None])


def running_totals(rows: Floats) -> Floats:
    """The sums of the first 0, 1, 2, … rows."""
    totals = np.zeros((len(rows) + 1, *rows.shape[1:]))
    np.cumsum(rows, axis=0, out=totals[1:])
    return totals


def excess_scatter(rows: Floats) -> Floats:
    """A factor of what the rows' scatter has beyond white noise, the strongest column first.

    Noise alone reaches (1 + √(width / count))², by Marchenko and Pastur. Twice that is asked for,
    since the rows are not independent.
    """
    count, width = rows.shape
    variances, axes = np.linalg.eigh(rows.T @ rows / count)
    strong = variances > max(2 * (1 + (width / count) ** 0.5) ** 2, 1e-14 * variances[-1])
    return np.asarray((axes[:, strong] * np.sqrt(variances[strong] - 1))[:, ::-1])
