"""The fault dictionaries, and a residual's coordinates in them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fidiag._core.checks import Floats, Indices, frozen
from fidiag._core.linalg import Staircase

# An exact kernel is known to about this share of its largest gain; a noisy one has no exact zeros.
EXACT_TOLERANCE = 1e-8
_NOISY_TOLERANCE = 1e-12
# A basis must keep every direction that could raise an alarm, or its own fault would not fit it.
_BASIS_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Evidence:
    """Residuals of several windows, one a row, in units of the healthy noise."""

    #: window × residual.
    residual: Floats
    #: window: ‖r‖².
    energy: Floats
    #: window × channel × lag: r in each dictionary's orthonormal basis.
    coordinates: Floats
    #: window × channel: ‖P r‖², the energy that each dictionary explains.
    explained: Floats

    @classmethod
    def of(cls, residual: Floats, coordinates: Floats, energy: Floats | None = None) -> "Evidence":
        energy = np.vecdot(residual, residual) if energy is None else energy
        return cls(residual, energy, coordinates, np.vecdot(coordinates, coordinates))


@dataclass(frozen=True, eq=False, kw_only=True)
class Dictionaries:
    """For each channel, the matrix D that maps a window of its fault f to the residual, D·f.

    Channels are the inputs, the outputs, then any process faults. An input that cannot fail has
    a zero matrix.
    """

    channels: tuple[str, ...]
    n_inputs: int
    n_outputs: int
    #: channel × residual × lag, per unit of the fault in the user's units.
    matrices: Floats
    #: Each channel's typical size, in the user's units.
    scale: Floats
    #: Whether the kernel came from a model or from noise-free data.
    exact: bool
    #: The covariance of the healthy residual, or None where `exact`.
    noise_covariance: Floats | None = None
    #: The covariance of the healthy windows, as in `Training`, or None without data.
    window_covariance: Floats | None = None
    #: The share by which the matrices may be off, where they only linearise a filter.
    error: float = 0.0
    #: The number of healthy windows behind the kernel.
    count: int = 0
    #: Inputs whose dictionaries may be mixed up with each other, however different they look.
    entangled: tuple[str, ...] = ()
    order: int | None = None
    dt: float | None = None
    #: The residuals' names, if the generator gave any.
    rows: tuple[str, ...] = ()

    @property
    def horizon(self) -> int:
        return int(self.matrices.shape[2])

    @property
    def bases(self) -> Floats:
        """channel × residual × lag: U of D = U·S·Vᵀ, with zero columns past the rank."""
        return self._svd[0]

    @property
    def gains(self) -> Floats:
        """channel × lag: S, zero past the rank."""
        return self._svd[1]

    @property
    def shapes(self) -> Floats:
        """channel × lag × lag: Vᵀ. Row j is the fault window that gives basis vector j."""
        return self._svd[2]

    @cached_property
    def ranks(self) -> Indices:
        return frozen((self.gains > 0).sum(axis=1), np.intp)

    def evidence(self, residual: Floats, energy: Floats | None = None) -> Evidence:
        """Project residuals, window × residual, on every dictionary. `energy` is ‖r‖², if known."""
        coordinates = self._side_by_side.after(residual).reshape(-1, *self.gains.shape)
        return Evidence.of(residual, coordinates, energy)

    @cached_property
    def _side_by_side(self) -> Staircase:
        # Where a dictionary has a row of zeros, its basis has only rounding error.
        return Staircase(np.hstack(list(self.bases * self.matrices.any(axis=2, keepdims=True))))

    @cached_property
    def _svd(self) -> tuple[Floats, Floats, Floats]:
        # (DᵀD)⁻¹ of the paper is singular whenever a channel has a zero, so reveal the rank.
        _, residuals, horizon = self.matrices.shape
        tall = np.pad(self.matrices, ((0, 0), (0, max(horizon - residuals, 0)), (0, 0)))
        bases, gains, shapes = np.linalg.svd(tall, full_matrices=False)
        scaled = gains * self.scale[:, None]
        floor = _BASIS_TOLERANCE * scaled.max() if self.exact else _NOISY_TOLERANCE * scaled[:, :1]
        kept = scaled > floor
        return frozen(bases[:, :residuals] * kept[:, None]), frozen(gains * kept), frozen(shapes)
