"""How near two dictionaries come to each other."""

import numpy as np

from fidiag_intersection.noise import Array
from fidiag_intersection.resolution import Resolution

_FREQUENCIES = np.linspace(0, 0.5, 65)
# However coarse the kernel, directions further apart than this, in radians, are not one.
_APART = 0.3


def principal_angles(one: Array, other: Array) -> Array:
    """Between two orthonormal bases, smallest first. Sines keep small angles precise."""
    wide, narrow = (one, other) if one.shape[1] >= other.shape[1] else (other, one)
    sines = np.linalg.svd(narrow - wide @ (wide.T @ narrow), compute_uv=False)
    return np.asarray(np.arcsin(np.minimum(sines[::-1], 1)))


def near_directions(bases: list[Array]) -> Array:
    """For each orthonormal basis and each later one, how many principal angles are small."""
    count, width = len(bases), max(basis.shape[1] for basis in bases)
    rows = np.zeros((count, width, len(bases[0])))
    for own, basis in zip(rows, bases, strict=True):
        own[: basis.shape[1]] = basis.T
    near, least = np.zeros((count, count), int), np.cos(_APART) ** 2
    for one in range(count - 1 if width else 0):
        later = rows[one + 1 :]
        overlaps = (later.reshape(-1, rows.shape[2]) @ rows[one].T).reshape(-1, width, width)
        # The eigenvalues are the squared cosines. None is above the norm, which rules out most.
        squares = overlaps.mT @ overlaps
        close = np.flatnonzero(np.linalg.norm(squares, axis=(1, 2)) > least)
        near[one, one + 1 + close] = (np.linalg.eigvalsh(squares[close]) > least).sum(axis=1)
    return near


def steady_angles(matrices: Array, resolution: Resolution) -> tuple[Array, Array]:
    """channel × other: the smallest angle between two sustained sinusoids, and its frequency.

    Frequencies at which either channel's fault is not seen above the doubt are passed over.
    """
    channels, _, horizon = matrices.shape
    angles = np.full((len(_FREQUENCIES), channels, channels), np.inf)
    for angle, frequency in zip(angles, _FREQUENCIES, strict=True):
        wave = np.exp(2j * np.pi * frequency * np.arange(horizon))
        shown = np.flatnonzero(resolution.shows(wave))
        residuals = matrices[shown] @ wave
        residuals /= np.linalg.norm(residuals, axis=1, keepdims=True)
        cosines = np.abs(residuals.conj() @ residuals.T)
        angle[np.ix_(shown, shown)] = np.arccos(np.minimum(np.maximum(cosines, cosines.T), 1))
    # Rounding must not pick the frequency where all are alike.
    nearest = np.argmax(angles <= angles.min(axis=0) + 1e-7, axis=0)
    smallest = angles.min(axis=0)
    np.fill_diagonal(smallest, np.where(np.isfinite(smallest.diagonal()), 0, np.inf))
    known = np.isfinite(smallest)
    return np.where(known, smallest, np.nan), np.where(known, _FREQUENCIES[nearest], np.nan)
