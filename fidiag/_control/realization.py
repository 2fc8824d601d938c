"""Scaling, minimal realisations and transfer matrices, without Slycot."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag

from fidiag._core.checks import Floats
from fidiag._errors import FidiagError

Matrices: TypeAlias = tuple[Floats, Floats, Floats, Floats]

# A direction reached this weakly, in balanced units, is taken for rounding error.
_UNREACHED = 1e-10


def realize(
    numerators: Sequence[Sequence[Floats]], denominators: Sequence[Sequence[Floats]]
) -> Matrices:
    """A minimal (A, B, C, D) of a transfer matrix, given entry by entry as output × input."""
    outputs, inputs = len(numerators), len(numerators[0])
    d = np.zeros((outputs, inputs))
    blocks: dict[tuple[int, tuple[float, ...]], Floats] = {}
    for row, column in np.ndindex(outputs, inputs):
        top = np.trim_zeros(np.asarray(numerators[row][column], float), "f")
        bottom = np.trim_zeros(np.asarray(denominators[row][column], float), "f")
        if len(top) > len(bottom):
            raise FidiagError("The transfer function is improper. Add poles.")
        top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
        d[row, column] = top[0]
        rest = (top - top[0] * bottom)[1:]
        if rest.any():
            key = column, tuple(bottom[1:])
            blocks.setdefault(key, np.zeros((outputs, len(rest))))[row] = rest
    a = block_diag(
        np.zeros((0, 0)),
        *(np.vstack([np.negative(p), np.eye(len(p) - 1, len(p))]) for _, p in blocks),
    )
    b = np.vstack(
        [
            np.zeros((0, inputs)),
            *(np.outer(np.eye(len(p))[0], np.eye(inputs)[j]) for j, p in blocks),
        ]
    )
    c = np.hstack([np.zeros((outputs, 0)), *blocks.values()])
    return a, b, c, d
