"""One number for how large a fault is within a window."""

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.linalg import dots
from fidiag._core.model.dictionaries import Dictionaries

_TINY = np.finfo(float).tiny


class Sizer:
    """A constant fault's level, or else the root mean square, signed like its constant part."""

    def __init__(self, dictionaries: Dictionaries) -> None:
        self._strength = np.maximum(np.linalg.norm(dictionaries.gains, axis=1), _TINY)
        self._ranks = np.maximum(dictionaries.ranks, 1.0)
        self._gains = dictionaries.gains / self._strength[:, None]
        # The coordinates of a constant fault, as a direction and a length.
        signatures = self._gains * dictionaries.shapes.sum(axis=2)
        self._lengths = np.maximum(np.linalg.norm(signatures, axis=1), 1e-8)
        self._directions = signatures / self._lengths[:, None]

    def size(self, channel: int, coordinates: Floats, noise: Floats) -> Floats:
        """Each row of `coordinates` is in the basis of the channel, in units of its `noise`."""
        rank, gains = self._ranks[channel], self._gains[channel]
        energy = dots(coordinates, coordinates)
        along = coordinates @ self._directions[channel]
        level = along / self._lengths[channel]
        if np.count_nonzero(varies := along * along < 0.99 * energy - 2 * rank):
            # Wiener's filter for a white fault of this energy keeps the noise of weak shapes out.
            shape = coordinates * gains
            shape /= np.add(gains * gains, 1 / (energy[:, None] + 1), out=np.empty_like(shape))
            spread = np.sqrt(dots(shape, shape) / rank)
            level = np.where(varies, np.copysign(spread, along), level)
        return np.asarray(level * (noise / self._strength[channel]))
