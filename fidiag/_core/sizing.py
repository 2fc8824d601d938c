"""One number for how large a fault is within a window."""

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.dictionaries import Dictionaries

_TINY = np.finfo(float).tiny


class Sizer:
    """The level of a constant fault, or else the root mean square, signed as the mean is."""

    def __init__(self, dictionaries: Dictionaries) -> None:
        gains = dictionaries.gains
        self._strength = np.maximum(np.linalg.norm(gains, axis=1), _TINY)
        self._gains = gains / self._strength[:, None]
        self._constant = dictionaries.shapes.sum(axis=2)
        self._ranks = np.maximum(dictionaries.ranks, 1)

    def size(self, channels: Indices, coordinates: Floats, noise: Floats) -> Floats:
        """Each row of `coordinates` is in the basis of its channel, in units of its `noise`."""
        gains, constant, rank = (
            self._gains[channels],
            self._constant[channels],
            self._ranks[channels],
        )
        energy = np.vecdot(coordinates, coordinates)
        signature = gains * constant
        along = np.vecdot(coordinates, signature)
        level = along / np.maximum(np.vecdot(signature, signature), 1e-16)
        is_constant = energy - level * along <= 2 * rank + 0.01 * energy
        # Wiener's filter, for a white fault of this energy, keeps the noise of weak shapes out.
        window = coordinates * gains / (gains**2 + 1 / np.maximum(energy, 1)[:, None])
        varying = np.copysign(
            np.sqrt(np.vecdot(window, window) / rank), np.vecdot(window, constant)
        )
        return np.asarray(np.where(is_constant, level, varying) * noise / self._strength[channels])
