"""Test waveforms, and faults laid out sample by sample."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._errors import FidiagError

WAVEFORMS = ("bias", "sine", "ramp", "noise")
_SINE_BAND = (0.02, 0.2)


def waveform(
    kind: str, samples: int, rng: np.random.Generator, *, frequency: float | None = None
) -> Floats:
    """A fault signal whose root mean square is about 1.

    The sine's frequency is in cycles a sample, and is drawn from 0.02 to 0.2 when not given.
    """
    k = np.arange(samples, dtype=float)
    match kind:
        case "bias":
            return np.ones(samples)
        case "sine":
            cycles = rng.uniform(*_SINE_BAND) if frequency is None else frequency
            return math.sqrt(2) * np.sin(2 * np.pi * cycles * k)
        case "ramp":
            return 0.5 + k / samples
        case "noise":
            return rng.standard_normal(samples)
    raise FidiagError(f"There is no waveform {kind!r}. Choose from {', '.join(WAVEFORMS)}.")


def generator_from(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise FidiagError(
            f"seed must be a whole number from 0 up, or a numpy Generator, not {seed!r}."
        ) from error


@dataclass(frozen=True)
class Schedule:
    """Faults sample by sample, each array time × channel.

    A channel that should give v gives v − loss·v + offset, or, where `held`, what it gave last.
    """

    active: Flags
    loss: Floats
    offset: Floats
    held: Flags

    def __getitem__(self, index: Any) -> "Schedule":
        return Schedule(self.active[index], self.loss[index], self.offset[index], self.held[index])

    def cleared(self) -> "Schedule":
        """The same samples with no fault."""
        never, zero = np.zeros_like(self.active), np.zeros_like(self.offset)
        return Schedule(never, zero, zero, never)

    def error(self, values: Floats) -> Floats:
        """The additive fault on channels that should give `values`."""
        error = self.offset - np.where(self.loss != 0, self.loss * values, 0)
        if not self.held.any():
            return error
        rows = np.arange(len(values))[:, None]
        known = ~np.isnan(values)
        source = np.maximum.accumulate(np.where(known & ~self.held, rows, -1), axis=0)
        source = np.where(source < 0, known.argmax(axis=0), source)
        kept = np.take_along_axis(values + error, source, axis=0)
        return np.where(self.held, kept - values, error)
