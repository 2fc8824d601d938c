"""A kernel's evidence, by way of a rotated residual, which changes no length or angle.

Taken channel by channel the rotated kernel is triangular, and so are the dictionaries' bases side
by side. That saves a quarter of the arithmetic in both products.
"""

from functools import cached_property

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.linalg import Staircase
from fidiag._core.model.dictionaries import Evidence
from fidiag._core.model.model import Model


class Rotation:
    def __init__(self, model: Model) -> None:
        residuals, horizon, channels = model.kernel.shape
        flat = model.kernel.mT.reshape(residuals, -1)
        self._back, rotated = np.linalg.qr(flat, mode="complete")
        self._kernel = Staircase(rotated.T)
        bases = self._back.T @ model.dictionaries.bases
        # Where a rotated dictionary has a row of zeros, its basis has only rounding error.
        matrices = rotated.reshape(residuals, channels, horizon).transpose(1, 0, 2)
        bases[:channels] *= matrices.any(axis=2, keepdims=True)
        self._bases, self._horizon = Staircase(np.hstack(list(bases))), horizon

    def residual(self, deviations: Floats) -> Floats:
        """The rotated residual of windows, one a row, each flattened channel by channel."""
        return self._kernel.after(deviations)

    def evidence(self, rotated: Floats) -> Evidence:
        coordinates = self._bases.after(rotated).reshape(len(rotated), -1, self._horizon)
        evidence = object.__new__(_Deferred)
        vars(evidence).update(
            energy=np.vecdot(rotated, rotated),
            coordinates=coordinates,
            explained=np.einsum("tcl,tcl->tc", coordinates, coordinates),
            _factors=(rotated, self._back.T),
        )
        return evidence


class _Deferred(Evidence):
    """It turns the residual back to the generator's own rows for a classifier that reads them."""

    _factors: tuple[Floats, Floats]

    @cached_property
    def residual(self) -> Floats:
        return self._factors[0] @ self._factors[1]
