"""What a fault does to the traits: a shift, and more scatter along a few directions.

At a times its own size, whitened traits follow a Student-t law about a·m, with the scatter
s·I + a²·Σ vᵢ·uᵢ·uᵢᵀ. Health is a = 0.
"""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Floats

_FREEDOM = 8.0
# No two faults are alike to better than this share of their energy, which gives s.
_UNLIKE = 1e-3
# While it lasts, a shift varies by this share of itself.
_WOBBLE = 0.25
# A sample counts no further than this many times the typical distance from the others.
_FARTHEST = 3.0


@dataclass(frozen=True, eq=False)
class Law:
    shift: Floats
    #: trait × direction, orthonormal, and the variance that the fault adds along each.
    axes: Floats
    variances: Floats

    @classmethod
    def learnt(cls, traits: Floats) -> "Law":
        """From samples of a fault, one a row, which hold the healthy scatter too."""
        distances = np.linalg.norm(traits - np.median(traits, axis=0), axis=1)
        farthest = _FARTHEST * np.median(distances) + 1e-300
        weights = farthest / np.maximum(distances, farthest)
        shift = weights @ traits / weights.sum()
        strong = excess_scatter((traits - shift) * weights[:, None])
        return cls.of(shift, np.column_stack([strong, _WOBBLE * shift]))

    @classmethod
    def of(cls, shift: Floats, factor: Floats) -> "Law":
        """With the added scatter factor·factorᵀ."""
        axes, sizes, _ = np.linalg.svd(factor, full_matrices=False)
        return cls(shift, axes, sizes**2)

    @property
    def energy(self) -> float:
        return float(self.shift @ self.shift + self.variances.sum())

    @property
    def _blur(self) -> float:
        return _UNLIKE * self.energy / len(self.shift)

    def gain_by_loudness(self, traits: Floats) -> float:
        """What s alone gains. Any law of this size has it, whatever its directions."""
        floor = 1 + self._blur
        volume = traits.shape[1] * np.log(floor)
        return float(unhealthiness(traits) - unhealthiness(traits / floor**0.5) - volume / 2)

    def gain(self, traits: Floats, size: float = 1.0) -> float:
        return float(self.gains(traits, np.array([size]))[0])

    def gains(self, traits: Floats, sizes: Floats) -> Floats:
        """For each size, by how many nats a sample this law beats health."""
        width, a = traits.shape[1], sizes[:, None]
        floor, added = 1 + a**2 * self._blur, a**2 * self.variances
        lengths, along = np.vecdot(traits, traits), traits @ self.axes
        own, taken = self.shift @ self.axes, added / (floor + added)
        left = lengths - 2 * a * (traits @ self.shift) + a**2 * (self.shift @ self.shift)
        left -= taken @ (along**2).T - 2 * a * (taken * own) @ along.T
        left -= a**2 * (taken @ own**2)[:, None]
        volume = width * np.log(floor[:, 0]) + np.log1p(added / floor).sum(axis=1)
        costs = _student(np.maximum(left, 0) / floor, width).mean(axis=1) + volume / 2
        return np.asarray(unhealthiness(traits) - costs)


def unhealthiness(traits: Floats) -> float:
    """In nats a sample, up to a constant."""
    return float(_student(np.vecdot(traits, traits), traits.shape[1]).mean())


def excess_scatter(rows: Floats) -> Floats:
    """A factor of what the rows' scatter has beyond white noise, the strongest column first.

    Noise alone reaches (1 + √(width / count))², by Marchenko and Pastur. Twice that is asked for,
    since the rows are not independent.
    """
    count, width = rows.shape
    variances, axes = np.linalg.eigh(rows.T @ rows / count)
    strong = variances > max(2 * (1 + (width / count) ** 0.5) ** 2, 1e-14 * variances[-1])
    return np.asarray((axes[:, strong] * np.sqrt(variances[strong] - 1))[:, ::-1])


def _student(squares: Floats, width: int) -> Floats:
    return np.asarray((_FREEDOM + width) / 2 * np.log1p(squares / _FREEDOM))
