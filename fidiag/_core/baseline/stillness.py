"""How long a healthy sensor keeps one reading, and how finely it reads."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Flags, Floats, Indices

_LEAST_RUN, _MARGIN = 12, 4
# In spreads. A sensor with less noise than this is a simulated one, which can settle exactly.
_LEAST_NOISE = 1e-4
# A reading that leaves its value and returns this often has noise of a quarter of its step or more.
_DITHERED = 0.1


def run_lengths(repeats: Flags, before: Indices) -> Indices:
    """sample × channel: the length of the run of flags that ends here, given those `before`."""
    if not repeats.any():
        return np.zeros(repeats.shape, np.intp)
    count = np.arange(1, len(repeats) + 1)[:, None]
    return np.asarray(count - np.maximum.accumulate(np.where(repeats, -before, count), axis=0))


def rounding_steps(values: Floats) -> Floats:
    """The step to which each channel is rounded, or zero."""
    steps = np.zeros(values.shape[1])
    for channel, column in enumerate(values.T):
        gaps = np.diff(np.unique(column[~np.isnan(column)]))
        if len(gaps) >= 2:
            step = np.quantile(gaps, 0.1, method="lower")
            on_grid = np.abs(gaps / step - np.round(gaps / step)) < 0.02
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
        ends = np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
        inside = (values[1:] > ends[0]) & (values[1:] < ends[1])
        repeats = (values[1:] == values[:-1]) & inside
        longest = run_lengths(repeats, np.zeros(len(steps), np.intp)).max(axis=0)
        frames = errors[: len(errors) // FRAME * FRAME].reshape(-1, FRAME, errors.shape[1])
        noise = np.quantile(np.sqrt(np.mean(frames**2, axis=1)), 0.25, axis=0)
        noise = np.pad(noise, (len(steps) - len(noise), 0))
        flicker = np.mean((values[2:] == values[:-2]) & (values[2:] != values[1:-1]), axis=0)
        # Rounding alone can give fast errors of a step or two, so there flicker must confirm them.
        least = np.maximum(np.where(flicker > _DITHERED, 0.8, 3) * steps, _LEAST_NOISE)
        restless = (noise > least) & inside.any(axis=0)
        coarse = np.where(restless | (noise == 0) | (flicker > _DITHERED), 0, steps)
        return cls(coarse, np.maximum(_MARGIN * (longest + 1), _LEAST_RUN), restless, ends)

    def unusual(self, values: Floats, repeats: Indices) -> Flags:
        """sample × channel: where the run of repeats is far longer than a healthy one."""
        inside = (values > self.ends[0]) & (values < self.ends[1])
        return np.asarray((repeats >= self.patience) & inside)
