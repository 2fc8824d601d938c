"""Minimal realisations of transfer matrices, for which python-control would need Slycot."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, matrix_balance

from fidiag._control.balance import Matrices, balanced, rescaled
from fidiag._core.checks import Flags, Floats
from fidiag._errors import FidiagError

Polynomials = Sequence[Sequence[Floats]]

# Tried from the boldest on. A reduction counts only if it leaves the transfer matrix as it was.
_TOLERANCES = (1e-6, 1e-8, 1e-10, 1e-12)
_SAME_RESPONSE = 1e-9
_ROUNDING = 1e-13


def realize(numerators: Polynomials, denominators: Polynomials) -> Matrices:
    """A minimal (A, B, C, D) of a transfer matrix, given entry by entry as output × input."""
    a, b, c, d = _companions(numerators, denominators)
    if not len(a):
        return a, b, c, d
    # Shifting and scaling A moves no subspace, and spreads poles that crowd round z = 1.
    shift = np.trace(a) / len(a) * np.eye(len(a))
    speed = np.linalg.norm(matrix_balance(a - shift, permute=False)[0], 2) or 1.0
    scaled, input_unit, output_unit = balanced(((a - shift) / speed, b / speed, c, 0 * d))
    full = _evened(scaled)
    poles = np.linalg.eigvals(a)
    points = (_probes(poles) - shift[0, 0]) / speed
    candidates = [
        _dual(_reachable(_dual(_reachable(full, tolerance)), tolerance))
        for tolerance in _TOLERANCES
    ]
    candidates += [
        _reachable(_dual(_reachable(_dual(full), tolerance)), tolerance)
        for tolerance in _TOLERANCES
    ]
    for reduced in sorted(candidates, key=lambda system: len(system[0])):
        order = len(reduced[0])
        if order < len(a) and _same_response(full, reduced, points):
            a, b, c, _ = rescaled(reduced, np.ones(order), 1 / input_unit, 1 / output_unit)
            return a * speed + shift[:order, :order], b * speed, c, d
    return a, b, c, d


def _companions(numerators: Polynomials, denominators: Polynomials) -> Matrices:
    """A controllable canonical block for each input and each denominator in its column."""
    outputs, inputs = len(numerators), len(numerators[0])
    d = np.zeros((outputs, inputs))
    readouts: dict[tuple[int, tuple[float, ...]], Floats] = {}
    for row, column in np.argwhere(_real_entries(numerators, denominators)).tolist():
        top = np.trim_zeros(np.asarray(numerators[row][column], float), "f")
        bottom = np.trim_zeros(np.asarray(denominators[row][column], float), "f")
        if len(top) > len(bottom):
            raise FidiagError(
                "The transfer function is improper: it has more zeros than poles. Add a pole, "
                "such as a filter on the derivative."
            )
        top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
        d[row, column] = top[0]
        rest = (top - top[0] * bottom)[1:]
        rest[np.abs(rest) <= 4 * np.finfo(float).eps * np.abs(top[1:])] = 0
        if rest.any():
            key = column, tuple(bottom[1:])
            readouts.setdefault(key, np.zeros((outputs, len(rest))))[row] = rest
    a, b, c = np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0))
    for (column, coefficients), readout in readouts.items():
        order = len(coefficients)
        entry = np.zeros((order, inputs))
        entry[0, column] = 1
        a = block_diag(a, np.vstack([np.negative(coefficients), np.eye(order - 1, order)]))
        b, c = np.vstack([b, entry]), np.hstack([c, readout])
    return a, b, c, d


def _real_entries(numerators: Polynomials, denominators: Polynomials) -> Flags:
    """Leave out the rounding errors that control.ss2tf gives for entries that are zero.

    An entry that is small only through its units is as large as its row and column predict.
    """
    tops, bottoms = (
        np.array([[np.abs(entry).max() for entry in row] for row in part], float)
        for part in (numerators, denominators)
    )
    size = tops / bottoms
    real: Flags = size > 0
    for row, column in np.argwhere(real & (size < _ROUNDING)):
        predicted = np.outer(size[:, column], size[row])
        real[row, column] = not (size[row, column] * size < _ROUNDING * predicted)[size > 0].any()
    return real


def _evened(system: Matrices) -> Matrices:
    """Scale the states so that as much flows into each as out of it."""
    a, b, c, d = system
    flows = np.block([[a, np.linalg.norm(b, axis=1)[:, None]], [np.linalg.norm(c, axis=0), 0]])
    _, (scale, _) = matrix_balance(flows, permute=False, separate=True)
    return rescaled(system, scale[:-1] / scale[-1], np.ones(d.shape[1]), np.ones(len(d)))


def _dual(system: Matrices) -> Matrices:
    a, b, c, d = system
    return a.T, c.T, b.T, d.T


def _reachable(system: Matrices, tolerance: float) -> Matrices:
    """The part that the inputs reach, by the orthogonal staircase."""
    a, b, c, d = system
    basis, new = np.zeros((len(a), 0)), b / (np.linalg.norm(b) or 1.0)
    while new.size and basis.shape[1] < len(a):
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        found = directions[:, sizes > tolerance]
        basis, new = np.hstack([basis, found]), a @ found
    return basis.T @ a @ basis, basis.T @ b, c @ basis, d


def _probes(poles: np.ndarray) -> np.ndarray:
    """Points near each pole, on the scale of its distance from s = 0 and from z = 1."""
    distances = np.concatenate([np.abs(poles), np.abs(poles - 1)])
    return np.asarray(np.tile(poles, 2) + (0.6 + 0.7j) * distances)[distances > 1e-7]


def _same_response(full: Matrices, reduced: Matrices, points: np.ndarray) -> bool:
    def resolvent(a: Floats, point: complex) -> np.ndarray:
        return np.linalg.inv(point * np.eye(len(a)) - a)

    a, b, c, _ = full
    for point in points:
        inverse = resolvent(a, point)
        response = c @ inverse @ b
        error = np.linalg.norm(response - reduced[2] @ resolvent(reduced[0], point) @ reduced[1])
        # Near a slow pole, rounding the coefficients alone moves the response by this much.
        rounding = _ROUNDING * np.linalg.norm(c @ inverse) * np.linalg.norm(inverse @ b)
        if error > _SAME_RESPONSE * np.linalg.norm(response) + rounding:
            return False
    return True
