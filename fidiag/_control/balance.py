"""Units in which a plant's matrices are of order 1, whatever units they came in.

Every decision on a rank is made in these units, so that one tolerance serves all plants.
"""

from typing import TypeAlias

import numpy as np

from fidiag._core.checks import Floats

Matrices: TypeAlias = tuple[Floats, Floats, Floats, Floats]

# A sum this small beside its terms is rounding error.
_CANCELLED = 1e-12
_SWEEPS = 20


def balanced(system: Matrices) -> tuple[Matrices, Floats, Floats]:
    """The system in balanced units, and the size of those units for its inputs and outputs."""
    a, b, c, d = system
    states, inputs = b.shape
    # Discretising leaves rounding errors in D where paths cancel.
    d = np.where(np.abs(d) > _CANCELLED * np.abs(c) @ np.abs(b), d, 0)
    first = _units(np.block([[a - np.diag(np.diag(a)), b], [c, d]]), states)
    state_unit, input_unit, output_unit = np.split(first, [states, states + inputs])
    # The gains do not depend on the basis of the states, so neither do the channels' final units.
    gains = _gains(rescaled((a, b, c, d), state_unit, input_unit, output_unit))
    input_factor, output_factor = np.split(_units(gains, 0), [inputs])
    for _ in range(_SWEEPS):
        input_factor /= _norm(gains * input_factor / output_factor[:, None], axis=0)
        output_factor *= _norm(gains * input_factor / output_factor[:, None], axis=1)
    input_unit, output_unit = input_unit * input_factor, output_unit * output_factor
    return rescaled(system, state_unit, input_unit, output_unit), input_unit, output_unit


def observed_alike(system: Matrices) -> Matrices:
    """The same channels, with each state in the unit that moves the outputs by about 1."""
    a, b, c, _ = system
    step = np.abs(a) / _radius(np.abs(a))
    seen = [np.abs(c).max(axis=0, initial=0)]
    for _ in range(len(a)):
        seen.append(seen[-1] @ step)
    weight = np.max(seen, axis=0)
    keep = weight > 0
    visible = a[np.ix_(keep, keep)], b[keep], c[:, keep], system[3]
    return rescaled(visible, 1 / weight[keep], np.ones(b.shape[1]), np.ones(len(c)))


def rescaled(system: Matrices, states: Floats, inputs: Floats, outputs: Floats) -> Matrices:
    a, b, c, d = system
    rows, measured = states[:, None], outputs[:, None]
    return a * states / rows, b * inputs / rows, c * states / measured, d * inputs / measured


def _radius(a: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(a)).max(initial=1))


def _norm(matrix: Floats, axis: int) -> Floats:
    norm = np.linalg.norm(matrix, axis=axis)
    return np.where(norm > 0, norm, 1)


def _gains(system: Matrices) -> Floats:
    """Output × input: the largest of the first Markov parameters, unstable growth aside."""
    a, b, c, d = system
    a = a / _radius(a)
    gains, terms = np.abs(d), np.abs(b)
    for _ in range(len(a)):
        markov = np.abs(c @ b)
        gains = np.maximum(gains, np.where(markov > _CANCELLED * np.abs(c) @ terms, markov, 0))
        b, terms = a @ b, np.minimum(np.abs(a) @ terms, 1e100)
    return gains


def _units(matrix: Floats, shared: int) -> Floats:
    """Units that bring the entries near 1, for the columns and then the rows past `shared`.

    The first `shared` rows have the units of their columns. Least squares on the logarithms gives
    the same scaled matrix from any units. It is reweighted so that entries which stay far below
    the others, such as rounding errors in the place of zeros, lose their say.
    """
    height, width = matrix.shape
    count = width + height - shared
    rows, columns = np.nonzero(matrix)
    logs = np.log(np.abs(matrix[rows, columns]))
    rows = np.where(rows < shared, rows, rows - shared + width)
    weights, units = np.ones(len(logs)), np.zeros(count)
    for _ in range(_SWEEPS):
        links = np.zeros((count, count))
        np.add.at(links, (rows, columns), weights)
        links += links.T
        pull = np.bincount(rows, weights * logs, count) - np.bincount(
            columns, weights * logs, count
        )
        units = np.linalg.lstsq(np.diag(links.sum(axis=1)) - links, pull)[0]
        left = logs + units[columns] - units[rows]
        weights = 1 / (1 + np.minimum(left, 0) ** 2)
    return np.exp(units)
