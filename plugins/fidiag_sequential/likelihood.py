"""How likely one window's residual is under a fault of each channel.

The fault window is Gaussian, f ~ N(0, s²·K), for one of several shapes K and sizes s. With
C = I + s²·D·K·Dᵀ, the residual is Student-t, so that a noisy window proves little:

    p(r) ∝ [det(C)^(1/(ν + R)) · (ν + rᵀC⁻¹r)]^(−(ν + R)/2),    for R residuals.

The bracket is linear in the squared coordinates of r. So the best shape and size is the least of
some matrix products, and a channel costs one logarithm.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fidiag.plugin import Dictionaries, Evidence

Floats: TypeAlias = NDArray[np.float64]

_FREEDOM = 10.0
# The root of the energy that a fault adds to the residual, in units of the noise.
_SIZES = np.array([3.5, 9, 27, 120, 700])
# Every shape but the constant is this many nats less likely, about what the best gains by chance.
_RARE = 2.0
_MOST_BANDS, _BAND_RANK = 12, 4
# Shapes are judged at no more than this energy. Past it, their rounding errors would count.
_LOUDEST = 1e6
# The share of a fault's energy that rounding may leave outside its dictionary.
_ROUNDING = 1e-13
_VALUES_IN_CACHE = 2**16


class Likelihood:
    def __init__(self, dictionaries: Dictionaries) -> None:
        self._dictionaries = dictionaries
        self._power = (_FREEDOM + dictionaries.matrices.shape[1]) / 2
        self._offset = np.where(dictionaries.ranks > 0, 0, 1e30)[:, None]
        broad, narrow = _broad(dictionaries.horizon), _narrow(dictionaries.horizon)
        self._families = [
            _Family(dictionaries, broad, np.full(len(broad), _RARE), self._power),
            _Family(dictionaries, narrow, np.where(np.arange(len(narrow)), _RARE, 0), self._power),
        ]

    def log_ratios(self, evidence: Evidence) -> Floats:
        """channel × window: the log-likelihood of a fault, less that of health."""
        energy, coordinates = evidence.energy, evidence.coordinates.transpose(1, 2, 0)
        loud = energy > _LOUDEST
        if any_loud := loud.any():
            shrink = _LOUDEST / np.maximum(energy, _LOUDEST)
            energy, coordinates = energy * shrink, coordinates * np.sqrt(shrink)
        total = _FREEDOM + energy
        broad, narrow = (family.least_bracket(coordinates, total) for family in self._families)
        share = np.minimum(broad, narrow) / total
        if any_loud:
            # Shrinking hid what a dictionary misses, which tells exact kernels' channels apart.
            misfit = self._misfit(evidence, loud)
            share[:, loud] *= (_FREEDOM + misfit) / (_FREEDOM + misfit * shrink[loud])
            share[:, loud] *= shrink[loud]
        return np.asarray(-self._power * np.log(share) - self._offset)

    def _misfit(self, evidence: Evidence, rows: NDArray[np.bool_]) -> Floats:
        """channel × window: ‖r − P·r‖², without the cancellation in ‖r‖² − ‖P·r‖²."""
        left = evidence.coordinates[rows].transpose(1, 0, 2) @ self._dictionaries.bases.mT
        left -= evidence.residual[rows]
        return np.asarray(np.vecdot(left, left) + _ROUNDING * evidence.energy[rows])


class _Family:
    """Shapes K = F·Fᵀ of one rank, given as `roots`: shape × lag × rank. `rarity` is in nats."""

    def __init__(
        self, dictionaries: Dictionaries, roots: Floats, rarity: Floats, power: float
    ) -> None:
        gains = dictionaries.gains / np.maximum(dictionaries.gains[:, :1], np.finfo(float).tiny)
        seen = (gains[:, :, None] * dictionaries.shapes)[:, None] @ roots
        axes, spreads, _ = np.linalg.svd(seen, full_matrices=False)
        # A shape that a zero hides leaves only rounding error, which must not be scaled up.
        shares = spreads**2 / np.maximum(np.sum(spreads**2, axis=2, keepdims=True), 1e-12)
        variances = _SIZES[:, None] ** 2 * shares[:, :, None]
        volume = np.exp(np.log1p(variances).sum(axis=3, keepdims=True) / (2 * power))
        volume *= np.exp(rarity / power)[:, None, None]
        spare = np.pad(axes.mT, ((0, 0), (0, 0), (0, 1), (0, 0)))
        #: channel × (shape·(rank + 1)) × lag. Each shape's spare row makes room for ν + ‖r‖².
        self._axes = spare.reshape(len(spare), -1, dictionaries.horizon)
        #: channel × shape × size × (rank + 1), for the squared coordinates and then ν + ‖r‖².
        self._weights = np.concatenate([-volume * variances / (1 + variances), volume], axis=3)

    def least_bracket(self, coordinates: Floats, total: Floats) -> Floats:
        """channel × window, from coordinates as channel × lag × window."""
        channels, shapes, sizes, terms = self._weights.shape
        windows = len(total)
        step = max(_VALUES_IN_CACHE // (shapes * (sizes + terms) * max(windows, 1)), 1)
        least = np.empty((channels, windows))
        for first in range(0, channels, step):
            some = slice(first, first + step)
            along = self._axes[some] @ coordinates[some]
            squares = np.square(along, out=along).reshape(len(along), shapes, terms, windows)
            squares[:, :, -1] = total
            (self._weights[some] @ squares).min(axis=(1, 2), out=least[some])
        return least


def _broad(horizon: int) -> Floats:
    """White noise, and noise that wanders: AR(0.9)."""
    return np.linalg.cholesky(np.array([0.0, 0.9])[:, None, None] ** _distances(horizon))


def _narrow(horizon: int) -> Floats:
    """A constant, faults that have just begun, and oscillations in narrow bands."""
    bands = int(np.clip(horizon // 2, 1, _MOST_BANDS))
    # A long window resolves more bands than are worth their cost, so each takes more terms.
    rank = min(max(_BAND_RANK, horizon // bands + 2), horizon)
    centres, apart = np.linspace(0, 0.5, bands + 1)[:, None, None], _distances(horizon)
    variances, vectors = np.linalg.eigh(
        np.cos(2 * np.pi * centres * apart) * np.sinc(apart / (2 * bands))
    )
    roots = (vectors * np.sqrt(np.maximum(variances, 0))[:, None])[:, :, -rank:]
    ages, first = np.arange(horizon, 0, -1), np.eye(rank)[0]
    steps = [np.outer(ages <= age, first) for age in (horizon, 3, 8)]
    return np.array([*steps, np.eye(horizon)[:, -rank:], *roots])


def _distances(horizon: int) -> NDArray[np.intp]:
    return np.abs(np.subtract.outer(np.arange(horizon), np.arange(horizon)))
