"""Many FIR filters at once, by overlap-save, since consecutive windows share all but one sample.

The Fourier transforms are so short that they are quickest as matrix products. Their frequencies are
(k + ½)·2π/N, so that none is purely real and all are treated alike.
"""

import numpy as np

from fidiag._core.checks import Floats

# BLAS likes multiples of eight. Longer transforms cost more to invert than they save.
_ROUND, _MOST_HOP = 8, 48
# Measured: how much slower a term of these small products is than one of a large product.
_SLOWER = 1.6


class Segments:
    """Overlapping pieces of `length` samples, each of which holds `hop` whole windows."""

    def __init__(self, horizon: int) -> None:
        self.horizon, self.hop = horizon, min((3 * horizon // 2 // _ROUND + 1) * _ROUND, _MOST_HOP)
        self.length = (self.hop + horizon) // 2 * 2

    def cost(self, channels: int) -> float:
        """Of one filter for one window, in the terms of a large product that take as long."""
        return _SLOWER * (2 * channels * self.length / self.hop + self.length)

    def waves(self, samples: int) -> Floats:
        """frequency × (cosine, sine) × sample."""
        turns = np.outer(np.arange(1, self.length, 2), np.arange(samples)) % (2 * self.length)
        angles = turns * (np.pi / self.length)
        return np.stack([np.cos(angles), np.sin(angles)], axis=1)


class Transform:
    """From signals to the spectra of their segments, and from filtered spectra back."""

    def __init__(self, segments: Segments) -> None:
        self.segments, length = segments, segments.length
        self._forward = segments.waves(length).reshape(length, length)
        self.inverse = self._forward[:, : segments.hop] * (2 / length)

    def spectra(self, series: Floats) -> Floats:
        """channel × sample, without holes, to frequency × (channel · part) × segment."""
        hop, length, channels = self.segments.hop, self.segments.length, len(series)
        count = (series.shape[1] - self.segments.horizon) // hop + 1
        padded = np.zeros((channels, (count - 1) * hop + length))
        padded[:, : series.shape[1]] = series
        row, step = padded.strides
        cut = np.ndarray((channels, count, length), float, padded, 0, (row, hop * step, step))
        spectra: Floats = self._forward @ cut.reshape(-1, length).T
        by_channel = spectra.reshape(-1, 2, channels, count).swapaxes(1, 2)
        return by_channel.reshape(-1, 2 * channels, count)


class FilterBank:
    """`filters` are filter × channel × lag. They run in groups of `size`."""

    def __init__(self, transform: Transform, filters: Floats, size: int) -> None:
        self._inverse, (self._count, channels, lags) = transform.inverse, filters.shape
        waves, self._groups = transform.segments.waves(lags), []
        for first in range(0, len(filters), size):
            some = filters[first : first + size]
            cosine, sine = (waves @ some.reshape(-1, lags).T).swapaxes(0, 1)
            # A product of complex numbers, as a real 2 × 2 matrix.
            weights = np.empty((len(waves), 2, cosine.shape[1], 2))
            weights[:, 0, :, 0] = weights[:, 1, :, 1] = cosine
            weights[:, 0, :, 1], weights[:, 1, :, 0] = sine, -sine
            rows = slice(first, first + len(some))
            self._groups.append((rows, weights.reshape(len(waves), -1, 2 * channels)))

    def run(self, spectra: Floats, factors: Floats, *, keep: bool) -> tuple[Floats, Floats]:
        """filter × window, each window times its factor, and group × window: the sums of squares.

        The sums are taken while each group is in cache. Unless it must `keep` the outputs, which
        takes a fifth longer, it gives none.
        """
        (length, hop), count, windows = self._inverse.shape, spectra.shape[2], len(factors)
        factors = np.append(factors, np.zeros(count * hop - windows))
        outputs = np.empty((self._count if keep else self._groups[0][0].stop, count * hop))
        squares = np.empty((len(self._groups), count * hop))
        for (rows, weights), total in zip(self._groups, squares, strict=True):
            filtered = weights @ spectra
            part = outputs[rows] if keep else outputs[: rows.stop - rows.start]
            np.matmul(filtered.reshape(length, -1).T, self._inverse, out=part.reshape(-1, hop))
            if keep:
                part *= factors
            np.einsum("ft,ft->t", part, part, out=total)
        if keep:
            return outputs[:, :windows], squares[:, :windows]
        return outputs[:0, :windows], (squares * factors**2)[:, :windows]
