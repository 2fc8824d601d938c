"""From logged samples to the residuals that sustained evidence is made of."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.baseline.predictor import Predictor
from fidiag._core.baseline.soft import FRAME, SoftSensors
from fidiag._core.checks import Flags, Floats, Indices

# The last value can stand in for half a frame of a channel that moves less than this mean square
# in a sample, in spreads. Any other hole spoils its frame.
_SLOW = 0.01


@dataclass(frozen=True)
class Residuals:
    """Of whole frames. What could not be read is zero, and not `sound`."""

    #: sample × error, and sample.
    fast: Floats
    fast_sound: Flags
    #: frame × channel: each level less its soft sensor's, and the factor on its deviation.
    slow: Floats
    doubt: Floats
    slow_sound: Flags


def frames_of(values: Floats, reach: Floats) -> Floats:
    """The mean of each frame. A glitch counts no further than `reach` from the frame's median."""
    cut = values[: len(values) // FRAME * FRAME].reshape(-1, FRAME, values.shape[1])
    means = cut.mean(axis=1)
    rows, channels = np.nonzero(np.abs(cut - means[:, None]).max(axis=1, initial=0) > reach)
    if len(rows):
        wild, far = cut[rows, :, channels], reach[channels, None]
        middle = np.median(wild, axis=1, keepdims=True)
        means[rows, channels] = np.clip(wild, middle - far, middle + far).mean(axis=1)
    return np.asarray(means)


def spare_holes(values: Floats) -> Indices:
    """How many holes of each channel a frame can bear."""
    return np.where(np.mean(np.diff(values, axis=0) ** 2, axis=0) < _SLOW, FRAME // 2, 0)


def spoilt_frames(holes: Flags, spare: Indices) -> Flags:
    cut = holes[: len(holes) // FRAME * FRAME].reshape(-1, FRAME, holes.shape[1])
    return np.asarray((cut.sum(axis=1) > spare).any(axis=1))


def clear_of(spoilt: Flags, length: int) -> Flags:
    """For each run of `length`, whether nothing in it is spoilt."""
    counts = np.concatenate([[0], np.cumsum(spoilt)])
    return np.asarray(counts[length:] == counts[:-length])


def whole_windows(holes: Flags, lags: int) -> Flags:
    return clear_of(np.asarray(holes.any(axis=1)), lags)


def filled(values: Floats, before: Floats) -> Floats:
    """Each hole takes the last value that there was."""
    holes = np.isnan(values)
    if not holes.any():
        return values
    last = np.maximum.accumulate(~holes * np.arange(1, len(values) + 1)[:, None], axis=0)
    return np.take_along_axis(np.vstack([before, values]), last, axis=0)


@dataclass(frozen=True, eq=False)
class Reader:
    """It takes scaled values with their holes filled, after `context` samples that only lead in."""

    predictor: Predictor
    soft: SoftSensors | None
    #: How far each channel strays within a healthy frame.
    reach: Floats
    #: What `spare_holes` gave for the healthy data.
    spare: Indices

    @property
    def context(self) -> int:
        lags = -(-(len(self.predictor.weights) - 1) // FRAME)
        return FRAME * max(lags, self.soft.memory - 1 if self.soft else 0)

    def residuals(self, values: Floats, holes: Flags) -> Residuals:
        lags = len(self.predictor.weights)
        first = self.context - lags + 1
        sound = whole_windows(holes[first:], lags)
        fast = self.predictor.errors(values[first:]) * sound[:, None]
        return Residuals(fast, sound, *self.slow(values, holes))

    def slow(self, values: Floats, holes: Flags) -> tuple[Floats, Floats, Flags]:
        if self.soft is None:
            nothing = np.empty(((len(values) - self.context) // FRAME, 0))
            return nothing, nothing, np.zeros(len(nothing), bool)
        first = self.context - FRAME * (self.soft.memory - 1)
        slow, doubt = self.soft.read(frames_of(values[first:], self.reach))
        sound = clear_of(spoilt_frames(holes[first:], self.spare), self.soft.memory)
        return slow * sound[:, None], doubt, sound
