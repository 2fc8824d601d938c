"""How unhealthy the soft sensors find a stretch, as logged and with one channel changed."""

import numpy as np

from fidiag._core.baseline.reader import Residuals, frames_of
from fidiag._core.baseline.soft import FRAME, Rereading
from fidiag._core.checks import Floats
from fidiag._core.inquiry.misfit import Scales, student
from fidiag._core.inquiry.stretch import Stretch

# A little under the mean misfit of a healthy wavelet.
_USUAL = 0.35
# Doubt is slow, so it is paid for by this many wavelets at most.
_MOST_DOUBTED = 8
# In spreads. And the weight of a probed slope, beside the channel's own exact one.
_PROBE, _OTHERS_SLOPES = 0.05, 0.25


class SlowMisfit:
    """For a stretch with some sound frames."""

    def __init__(self, stretch: Stretch, found: Residuals) -> None:
        baseline, reader = stretch.baseline, stretch.baseline.reader
        assert reader.soft is not None
        self._found, self._reach = found, reader.reach
        self._values = stretch.values[reader.slow_start :]
        self._frames = frames_of(self._values, reader.reach)
        self._rereading = Rereading(reader.soft, self._frames)
        self._scales = scales = Scales(found.slow_sound)
        counted = scales.weights * scales.share(np.zeros(1, np.intp))[0]
        self._usual = _USUAL * scales.levels @ counted
        self._doubted = min(counted.sum(), _MOST_DOUBTED)
        self._sizes = np.sqrt(scales.healthy(baseline.slow_scales))
        self._parts = self._parts_of(found.slow / found.doubt)
        #: No soft sensor gains by being quieter than it is in health.
        self.least = float(self._usual.sum())
        #: What each soft sensor pays for the wider law that its doubt gives it, and in all.
        self.vagueness = self._vagueness(found.doubt)
        self.misfits = self._misfits(self._parts) + self.vagueness

    def without(self, channels: list[int], errors: Floats) -> Floats:
        """case × soft sensor: the misfits once each error is taken from its channel."""
        values = self._values[:, channels]
        values[-errors.shape[1] :] -= errors.T
        columns = frames_of(values, self._reach[channels]).T
        slow, doubt = map(np.array, zip(*map(self._rereading, channels, columns), strict=True))
        return self._misfits(self._parts_of(slow / doubt)) + self._vagueness(doubt)

    def unknown_shape(self, channels: list[int], units: Floats, onset: int) -> Floats:
        """`Scales.unknown_shape` for each channel's own soft sensor. `units` are variances."""
        gains = units[:, None] / FRAME / self._sizes.T[channels] ** 2
        after = self._scales.share(np.array([onset // FRAME]))[0]
        squares = self._parts.T[channels] ** 2
        return self._scales.unknown_shape(squares[..., None], gains[..., None], after, 1)

    def stream(self, channel: int, shapes: Floats) -> tuple[Floats, Floats, Floats]:
        """The soft sensors' wavelets in one column, those that each shape would add, and weights.

        The other soft sensors' slopes are probed, and their lags are left out.
        """
        probed, _ = self._rereading(channel, self._frames[:, channel] + _PROBE)
        slopes = (probed - self._found.slow) / (_PROBE * self._found.doubt)
        added = self._parts_of(shapes.reshape(len(shapes), -1, FRAME, 1).mean(axis=2) * slopes)
        trust = np.where(np.arange(slopes.shape[1]) == channel, 1, _OTHERS_SLOPES)
        weights = np.outer(self._scales.weights, trust).ravel()
        return self._parts.reshape(-1, 1), added.reshape(len(shapes), -1, 1), weights

    def _parts_of(self, slow: Floats) -> Floats:
        return np.asarray(self._scales.of(slow) / self._sizes[self._scales.basis.level])

    def _misfits(self, parts: Floats) -> Floats:
        costs = self._scales.levels * self._scales.weights @ student(parts * parts, 1)
        return np.asarray(np.maximum(costs, self._usual[:, None]).sum(axis=-2))

    def _vagueness(self, doubt: Floats) -> Floats:
        sound = self._found.slow_sound
        return np.asarray(sound * (self._doubted / sound.sum()) @ np.log(doubt))
