"""QR factorisation as the core uses it, products that skip the zeros it leaves, and quantiles."""

import numpy as np

from fidiag._core.checks import Floats

# Relative size below which a direction in the data is rounding error.
ROUNDING = 1e-10
# BLAS loses speed on narrower blocks, and on fewer rows the extra calls cost more than they save.
_STEP, _LEAST_ROWS = 40, 32


def triangle(matrix: Floats) -> Floats:
    """R of matrix = Q·R."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def damped(columns: Floats) -> Floats:
    """Add tiny rows, so that QR cannot turn dependent columns into arbitrary directions."""
    return np.concatenate([columns, ROUNDING * np.eye(columns.shape[1])])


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
