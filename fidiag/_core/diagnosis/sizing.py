"""One number for how large a fault is within a window."""

import numpy as np

from fidiag._core.checks import Floats, Indices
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

    def size(self, channels: Indices, coordinates: Floats, noise: Floats) -> Floats:
        """Each row of `coordinates` is in the basis of its channel, in units of its `noise`."""
        squares, rank = coordinates * coordinates, self._ranks[channels]
        energy = squares.sum(axis=1)
        along = np.vecdot(coordinates, self._directions.take(channels, axis=0))
        # Wiener's filter for a white fault of this energy keeps the noise of weak shapes out.
        gains = self._gains.take(channels, axis=0)
        wiener = gains / (gains * gains + 1 / (energy[:, None] + 1))
        varying = np.copysign(np.sqrt(np.vecdot(squares, wiener * wiener) / rank), along)
        is_constant = along * along >= 0.99 * energy - 2 * rank
        size = np.where(is_constant, along / self._lengths[channels], varying)
        return np.asarray(size * (noise / self._strength[channels]))
