"""The paper's residual generator (Sheikhi et al. 2025, doi:10.1109/LCSYS.2025.3581854)."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from fidiag import FidiagError
from fidiag.plugin import Kernel, Training, hookimpl

# A direction this far above the noise is state. Whitening would leave it almost no weight, yet
# enough to raise alarms when the plant is driven harder than it was in the healthy data.
_PLAINLY_STATE = 30
# Exact relations among noisy ones get at most this much more weight than the noisiest.
_MOST_WEIGHT = 1e5
# From this many columns on, an SVD takes much of a fit's time.
_WIDE = 300
# Below this share of the largest eigenvalue, a Gram matrix keeps under eight digits.
_LEAST_EIGENVALUE = 1e-8


@dataclass(frozen=True, kw_only=True)
class Nullspace:
    """The parity space, from an LQ factorisation of the Hankel matrices.

    With [U; Y] = [L₁₁ 0; L₂₁ L₂₂]·Qᵀ, the rows of Kʸ are the left singular vectors of L₂₂ past
    the first `order`, and Kᵘ = −Kʸ·L₂₁·L₁₁⁻¹. The paper takes columns of L₂₁ itself, which mixes
    the inputs. `whiten` divides each row by its singular value, so that the healthy residual has
    unit covariance; no order is then needed.
    """

    order: int | None = None
    whiten: bool = True

    def __post_init__(self) -> None:
        order = self.order
        if order is not None and (
            isinstance(order, bool) or not isinstance(order, Integral) or order < 0
        ):
            raise FidiagError(f"order must be a whole number of states, or None, not {order!r}.")
        if not isinstance(self.whiten, bool | np.bool_):
            raise FidiagError(f"whiten must be True or False, not {self.whiten!r}.")

    def kernel(self, training: Training) -> Kernel:
        inputs, outputs = training.input_columns(), training.output_columns()
        toeplitz, unexplained = training.regress(outputs, inputs)
        singular_values, directions = _right_singular(unexplained, exact=training.exact)
        cut = self._cut(training, singular_values)
        parity, spreads = directions[cut:], singular_values[cut:]
        if self.whiten and not training.exact:
            parity = parity / np.maximum(spreads, spreads[0] / _MOST_WEIGHT)[:, None]
        weights = np.empty((len(parity), len(training.factor)))
        weights[:, outputs], weights[:, inputs] = parity, -parity @ toeplitz
        return Kernel(weights, order=self.order, singular_values=singular_values)

    def _cut(self, training: Training, singular_values: NDArray[np.float64]) -> int:
        """How many leading directions belong to the state."""
        most = (training.horizon - 1) * training.n_outputs
        if self.order is None:
            if self.whiten and not training.exact:
                return int((singular_values > _PLAINLY_STATE * training.noise).sum())
            return min(training.order, most)
        if self.order > most:
            needed = -(-self.order // training.n_outputs) + 1
            raise FidiagError(
                f"order={self.order} leaves no parity space at horizon {training.horizon} with "
                f"{training.n_outputs} output(s). Use an order of at most {most}, or a horizon "
                f"of at least {needed}."
            )
        if training.exact and self.order < training.order:
            raise FidiagError(
                f"order={self.order} is too low: these noise-free data show {training.order} "
                "states. Use that order, or leave it out."
            )
        return int(self.order)


def _right_singular(
    matrix: NDArray[np.float64], *, exact: bool
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """S and Vᵀ of an SVD. A wide one's come from the Gram matrix, in a third of the time."""
    if matrix.shape[1] >= _WIDE and not exact:
        squares, directions = np.linalg.eigh(matrix.T @ matrix)
        if squares[0] > _LEAST_EIGENVALUE * squares[-1]:
            return np.sqrt(squares[::-1]), directions.T[::-1]
    return np.linalg.svd(matrix, full_matrices=False)[1:]


@hookimpl
def fidiag_generators() -> dict[str, type[Nullspace]]:
    return {"nullspace": Nullspace}
