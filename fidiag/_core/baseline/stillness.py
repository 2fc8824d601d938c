"""How long a healthy sensor keeps one reading, and how finely it reads."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.baseline.reader import frame_means
from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.linalg import quantile

_LEAST_RUN, _MARGIN = 12, 4
# In spreads. A sensor with less noise than this is a simulated one, which can settle exactly.
_LEAST_NOISE = 1e-4
# A reading that leaves its value and returns this often has noise of a quarter of its step or more.
_DITHERED = 0.1


def _longest_run(flags: Flags) -> int:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return int((edges[1::2] - edges[::2]).max(initial=0))


def rounding_steps(values: Floats) -> Floats:
    """The step to which each channel is rounded, or zero."""
    steps = np.zeros(values.shape[1])
    ordered = np.array(values.T, order="C")
    ordered.sort()
    for channel, column in enumerate(ordered):
        gaps = np.diff(column)
        gaps = gaps[gaps > 0]
        if len(gaps) >= 2:
            tenth = int(0.1 * (len(gaps) - 1))
            step = np.partition(gaps, tenth)[tenth]
            on_grid = np.abs((turns := gaps / step) - np.rint(turns)) < 0.02
            if len(gaps) < len(column) / 4 or (on_grid.mean() > 0.9 and len(gaps) > 20):
                steps[channel] = step
    return steps


@dataclass(frozen=True, eq=False)
class Stillness:
    """One number a channel."""

    #: The step of each sensor whose rounding its noise does not average out, or zero.
    steps: Floats
    #: A run of this many repeats is far longer than any healthy one, except at the range's ends.
    patience: Indices
    #: Whether noise alone must move the reading. Otherwise it may rest when the plant does.
    restless: Flags
    #: The least and the greatest healthy reading. A sensor may rest at either, or beyond.
    ends: Floats

    @classmethod
    def fit(cls, values: Floats, steps: Floats, errors: Floats) -> "Stillness":
        """`errors` are the sensors' fast errors. Holes are NaN."""
        values = np.asfortranarray(values)
        ends = np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
        inside = (values[1:] > ends[0]) & (values[1:] < ends[1])
        repeats = (values[1:] == values[:-1]) & inside
        longest = np.array([_longest_run(column) for column in repeats.T])
        frames = errors[: len(errors) // FRAME * FRAME].reshape(-1, FRAME, errors.shape[1])
        noise = quantile(np.sqrt(frame_means(frames**2)), 0.25)
        noise = np.pad(noise, (len(steps) - len(noise), 0))
        flicker = np.mean((values[2:] == values[:-2]) & (values[2:] != values[1:-1]), axis=0)
        # Rounding alone can give fast errors of a step or two, so there flicker must confirm them.
        least = np.maximum(np.where(flicker > _DITHERED, 0.8, 3) * steps, _LEAST_NOISE)
        restless = (noise > least) & inside.any(axis=0)
        coarse = np.where(restless | (noise == 0) | (flicker > _DITHERED), 0, steps)
        return cls(coarse, np.maximum(_MARGIN * (longest + 1), _LEAST_RUN), restless, ends)

    def unusual(self, values: Floats, repeats: Indices) -> Flags:
        """sample × channel: where the run of repeats is far longer than a healthy one."""
        still = repeats >= self.patience
        if np.count_nonzero(still):
            still &= (values > self.ends[0]) & (values < self.ends[1])
        return np.asarray(still)
