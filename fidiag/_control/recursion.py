"""Run x[k+1] = A·x[k] + w[k] without a Python loop over time."""

import numpy as np
from scipy.linalg import matrix_balance, schur
from scipy.signal import lfilter

from fidiag._core.checks import Floats

_BLOCK = 4096


class Recursion:
    """In Schur form each state is a first-order filter, driven by the states after it.

    Unlike a basis of eigenvectors, a Schur basis exists and is orthogonal for a defective A too.
    """

    def __init__(self, a: Floats) -> None:
        self._a = a
        self.radius = 0.0
        if len(a):
            balanced, (scale, _) = matrix_balance(a, permute=False, separate=True)
            self._triangle, basis = schur(balanced, output="complex")
            self._into, self._out_of = basis.conj().T / scale, basis * scale[:, None]
            self.radius = float(np.abs(np.diag(self._triangle)).max())

    def states(self, initial: Floats, drive: Floats) -> Floats:
        """x[0] to x[N] for N rows of w."""
        states = np.empty((len(drive) + 1, len(initial)))
        states[0] = initial
        for start in range(0, len(drive) if len(initial) else 0, _BLOCK):
            part = drive[start : start + _BLOCK]
            block = self._block(states[start], part)
            if self.radius > 0.99:
                # Rounding splits a repeated pole, and near the unit circle that error builds up.
                defect = block[:-1] @ self._a.T + part - block[1:]
                block += self._block(np.zeros_like(initial), defect)
            states[start + 1 : start + len(block)] = block[1:]
        return states

    def _block(self, initial: Floats, drive: Floats) -> Floats:
        modes = self._into @ np.vstack([initial, drive]).T
        for row in reversed(range(len(modes))):
            modes[row, 1:] += self._triangle[row, row + 1 :] @ modes[row + 1 :, :-1]
            modes[row] = lfilter([1], [1, -self._triangle[row, row]], modes[row])
        return np.asarray((self._out_of @ modes).real.T)
