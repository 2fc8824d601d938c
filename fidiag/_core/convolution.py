"""Many FIR filters at once, by overlap-save, since consecutive windows share all but one sample.

The Fourier transforms are so short that they are quickest as matrix products. Their frequencies are
(k + ½)·2π/N, so that none is purely real and all are treated alike. Time counts from the middle of
a segment's windows, about which the cosines are even and the sines odd.
"""

import numpy as np

from fidiag._core.checks import Floats, Indices

# BLAS likes multiples of eight. Longer transforms cost more to invert than they save.
_ROUND, _MOST_HOP = 8, 48
# Measured: how much slower a term of these small products is than one of a large product.
_SLOWER = 1.4
# A sum of squares that is less than this share of its mirror image's has lost too many digits.
_LEAST_SHARE = 1e-4


class Segments:
    """Overlapping pieces of `length` samples, each of which holds `hop` whole windows."""

    def __init__(self, horizon: int) -> None:
        self.horizon, self.hop = horizon, min((3 * horizon // 2 // _ROUND + 1) * _ROUND, _MOST_HOP)
        self.length = (self.hop + horizon) // 2 * 2

    def cost(self, channels: int) -> float:
        """Of one filter for one window, in the terms of a large product that take as long."""
        return _SLOWER * (2 * channels * self.length / self.hop + self.length)

    def waves(self, samples: int, origin: float = 0) -> Floats:
        """frequency × (cosine, sine) × sample."""
        turns = np.outer(np.arange(1, self.length, 2), np.arange(samples) - origin)
        angles = turns % (2 * self.length) * (np.pi / self.length)
        return np.stack([np.cos(angles), np.sin(angles)], axis=1)


class Transform:
    """From signals to the spectra of their segments, and from filtered spectra back."""

    def __init__(self, segments: Segments) -> None:
        self.segments, length, hop = segments, segments.length, segments.hop
        waves = segments.waves(length, origin=(hop - 1) / 2)
        self._forward = waves.reshape(length, length)
        self.inverse = self._forward[:, :hop] * (2 / length)
        #: (cosine, sine) × window × frequency, for the later half of the windows.
        self.half_inverse = (waves[..., hop // 2 : hop] * (2 / length)).transpose(1, 2, 0).copy()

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
    """`filters` are filter × channel × lag. They run in groups of `size`.

    A group spends nothing on the first channels, as far as none of its filters reads them.
    """

    def __init__(self, transform: Transform, filters: Floats, size: int) -> None:
        self._transform, lags = transform, filters.shape[2]
        waves, self._groups = transform.segments.waves(lags), []
        for first in range(0, len(filters), size):
            some = filters[first : first + size]
            some = some[:, some.any(axis=(0, 2)).argmax() :]
            cosine, sine = (waves @ some.reshape(-1, lags).T).swapaxes(0, 1)
            # A product of complex numbers, as a real 2 × 2 matrix.
            weights = np.empty((len(waves), 2, cosine.shape[1], 2))
            weights[:, 0, :, 0] = weights[:, 1, :, 1] = cosine
            weights[:, 0, :, 1], weights[:, 1, :, 0] = sine, -sine
            self._groups.append(weights.reshape(len(waves), -1, 2 * some.shape[1]))

    def outputs(self, spectra: Floats, groups: slice = slice(None)) -> Floats:
        """filter × window, for every window of the segments."""
        (length, hop), some = self._transform.inverse.shape, self._groups[groups]
        edges = np.cumsum([0, *(weights.shape[1] // 2 for weights in some)])
        outputs = np.empty((edges[-1], spectra.shape[2] * hop))
        for weights, part in zip(some, np.split(outputs, edges[1:-1]), strict=True):
            filtered = _filtered(weights, spectra).reshape(length, -1)
            np.matmul(filtered.T, self._transform.inverse, out=part.reshape(-1, hop))
        return outputs

    def squares(self, spectra: Floats, windows: Indices) -> Floats:
        """group × window: the sums of the squared outputs, for these windows.

        Two windows that mirror each other have the outputs c + s and c − s. So Σ(c² + s²) and Σc·s
        serve both, and the inverse transform is half as long.
        """
        inverse, count = self._transform.half_inverse, spectra.shape[2]
        _, half, frequencies = inverse.shape
        even, odd = np.empty((2, len(self._groups), half, count))
        for weights, squares, products in zip(self._groups, even, odd, strict=True):
            filtered = _filtered(weights, spectra).reshape(frequencies, 2, -1).swapaxes(0, 1)
            parts = (inverse @ filtered).reshape(2, half, -1, count)
            np.einsum("pwfs,pwfs->ws", parts, parts, out=squares)
            np.einsum("wfs,wfs->ws", *parts, out=products)
        odd *= 2
        both = np.concatenate([(even - odd)[:, ::-1], even + odd], axis=1)
        sums = chosen(both.mT.reshape(len(both), -1), windows)
        for group in np.flatnonzero((np.abs(odd) > (1 - _LEAST_SHARE) * even).any(axis=(1, 2))):
            mirrored = np.concatenate([even[group, ::-1], even[group]]).T.ravel()
            if (sums[group] < _LEAST_SHARE * mirrored[windows]).any():
                outputs = chosen(self.outputs(spectra, slice(group, group + 1)), windows)
                sums[group] = np.einsum("ft,ft->t", outputs, outputs)
        return sums


def _filtered(weights: Floats, spectra: Floats) -> Floats:
    """A group's weights are those of the last channels."""
    return weights @ spectra[:, -weights.shape[2] :]


def chosen(values: Floats, windows: Indices) -> Floats:
    """These places along the last axis, which rise. A view, where they run on from the first."""
    return values[..., : len(windows)] if windows[-1] < len(windows) else values[..., windows]
