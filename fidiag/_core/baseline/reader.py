"""From logged samples to the residuals that sustained evidence is made of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fidiag._core.baseline.predictor import Predictor
from fidiag._core.baseline.soft import FRAME, SoftSensors
from fidiag._core.checks import Flags, Floats, Indices

# The last value can stand in for half a frame of a channel that moves less than this mean square
# in a sample, in spreads. Any other hole spoils its frame.
_SLOW = 0.01
_MEAN = np.full(FRAME, 1 / FRAME)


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

    def since(self, frame: int) -> "Residuals":
        fast = self.fast[frame * FRAME :], self.fast_sound[frame * FRAME :]
        return Residuals(*fast, self.slow[frame:], self.doubt[frame:], self.slow_sound[frame:])


def frame_means(cut: Floats | Flags) -> Floats:
    """frame × sample × signal to frame × signal. As a product, this is several times as quick."""
    return np.asarray(_MEAN @ cut)


def frames_of(values: Floats, reach: Floats) -> Floats:
    """The mean of each frame. A glitch counts no further than `reach` from the frame's median."""
    cut = values[: len(values) // FRAME * FRAME].reshape(-1, FRAME, values.shape[1])
    means = frame_means(cut)
    strays = np.abs(cut - means[:, None]) > reach
    if np.count_nonzero(strays):
        rows, channels = np.nonzero(strays.any(axis=1))
        wild, far = cut[rows, :, channels], reach[channels, None]
        middle = np.median(wild, axis=1, keepdims=True)
        means[rows, channels] = np.clip(wild, middle - far, middle + far).mean(axis=1)
    return np.asarray(means)


def spare_holes(values: Floats) -> Indices:
    """How many holes of each channel a frame can bear."""
    return np.where(briskness(values) < _SLOW, FRAME // 2, 0)


def briskness(values: Floats) -> Floats:
    """The mean square of each channel's moves from one sample to the next."""
    moves = np.diff(values, axis=0)
    return np.asarray(np.einsum("tc,tc->c", moves, moves) / len(moves))


def spoilt_frames(holes: Flags, spare: Indices) -> Flags:
    if not np.count_nonzero(holes):
        return np.zeros(len(holes) // FRAME, bool)
    cut = holes[: len(holes) // FRAME * FRAME].reshape(-1, FRAME, holes.shape[1])
    spoilt, some = np.zeros(len(cut), bool), cut.any(axis=(1, 2))
    spoilt[some] = (cut[some].sum(axis=1) > spare).any(axis=1)
    return spoilt


def clear_of(spoilt: Flags, length: int) -> Flags:
    """For each run of `length`, whether nothing in it is spoilt."""
    if not np.count_nonzero(spoilt):
        return np.ones(max(len(spoilt) - length + 1, 0), bool)
    counts = np.concatenate([[0], np.cumsum(spoilt)])
    return np.asarray(counts[length:] == counts[:-length])


def whole_windows(holes: Flags, lags: int) -> Flags:
    return clear_of(rows_with(holes), lags)


def rows_with(flags: Flags) -> Flags:
    """`flags.any(axis=1)`, which NumPy is slow at along short rows."""
    rows = np.zeros(len(flags), bool)
    if np.count_nonzero(flags):
        rows[np.flatnonzero(flags) // flags.shape[1]] = True
    return rows


def filled(values: Floats, before: Floats) -> Floats:
    """Each hole takes the last value that there was."""
    holes = np.isnan(values)
    if not holes.any():
        return values
    # Only the rows with holes, and those just before them, have any part in this.
    some = rows_with(holes)
    rows = np.flatnonzero(some | np.append(some[1:], False))
    last = np.maximum.accumulate(~holes[rows] * np.arange(1, len(rows) + 1)[:, None], axis=0)
    values = values.copy()
    values[rows] = np.take_along_axis(np.vstack([before, values[rows]]), last, axis=0)
    return values


@dataclass(frozen=True, eq=False)
class Reader:
    """It takes scaled values with their holes filled, after `context` samples that only lead in."""

    predictor: Predictor
    soft: SoftSensors | None
    #: How far each channel strays within a healthy frame.
    reach: Floats
    #: What `spare_holes` gave for the healthy data.
    spare: Indices

    @cached_property
    def context(self) -> int:
        lags = -(-(len(self.predictor.weights) - 1) // FRAME)
        return FRAME * max(lags, self.soft.memory - 1 if self.soft else 0)

    @property
    def slow_start(self) -> int:
        """The first sample that the soft sensors read, whose memory may be short of the context."""
        assert self.soft is not None
        return self.context - FRAME * (self.soft.memory - 1)

    def residuals(self, values: Floats, holes: Flags) -> Residuals:
        lags = len(self.predictor.weights)
        first = self.context - lags + 1
        sound = whole_windows(holes[first:], lags)
        fast = self.predictor.errors(values[first:])
        fast[~sound] = 0
        return Residuals(fast, sound, *self.slow(values, holes))

    def slow(self, values: Floats, holes: Flags) -> tuple[Floats, Floats, Flags]:
        if self.soft is None:
            nothing = np.empty(((len(values) - self.context) // FRAME, 0))
            return nothing, nothing, np.zeros(len(nothing), bool)
        first = self.slow_start
        slow, doubt = self.soft.read(frames_of(values[first:], self.reach))
        sound = clear_of(spoilt_frames(holes[first:], self.spare), self.soft.memory)
        return slow * sound[:, None], doubt, sound
