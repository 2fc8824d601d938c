"""QR factorisation as the core uses it."""

import numpy as np

from fidiag._core.checks import Floats

# Relative size below which a direction in the data is rounding error.
ROUNDING = 1e-10


def triangle(matrix: Floats) -> Floats:
    """R of matrix = Q·R."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def damped(columns: Floats) -> Floats:
    """Add tiny rows, so that QR cannot turn dependent columns into arbitrary directions."""
    return np.concatenate([columns, ROUNDING * np.eye(columns.shape[1])])
