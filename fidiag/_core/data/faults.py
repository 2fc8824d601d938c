"""Test waveforms, and faults laid out sample by sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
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


class Rule(NamedTuple):
    """A fault with memory, as in `Effect`."""

    step: Callable[[float, float], float]
    commands: Callable[[Floats], Floats] | None = None


@dataclass(frozen=True)
class Schedule:
    """Faults sample by sample, each array time × channel.

    A channel takes the value v of the one that lies `shift` columns on, and makes it
    v − loss·v + offset. It then applies its `rule`, or, where `held`, gives what it gave last.
    """

    active: Flags
    loss: Floats
    offset: Floats
    held: Flags
    shift: Indices
    #: A place among the `rules`, or −1.
    rule: Indices
    rules: tuple[Rule, ...] = ()

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Schedule":
        flags, numbers = np.zeros((2, *shape), bool), np.zeros((2, *shape))
        shift, rule = np.zeros(shape, np.intp), np.full(shape, -1, np.intp)
        return cls(flags[0], numbers[0], numbers[1], flags[1], shift, rule)

    def __getitem__(self, index: Any) -> "Schedule":
        arrays = (self.active, self.loss, self.offset, self.held, self.shift, self.rule)
        return Schedule(*(each[index] for each in arrays), rules=self.rules)  # type: ignore[misc]

    def cleared(self) -> "Schedule":
        """The same samples with no fault."""
        return Schedule.blank(self.active.shape)

    @property
    def diagonal(self) -> bool:
        """Whether each channel only scales and shifts its own value, or keeps it."""
        return not self.shift.any() and bool((self.rule < 0).all())

    def given(self, k: int, values: Floats, last: Floats) -> Floats:
        """What the channels give at sample k, if they should give `values` and gave `last`."""
        given = (1 - self.loss[k]) * values[np.arange(len(values)) + self.shift[k]] + self.offset[k]
        for at in np.flatnonzero(self.rule[k] >= 0) if self.rules else ():
            given[at] = self.rules[self.rule[k, at]].step(given[at], (last if k else given)[at])
        return np.where(self.held[k], last, given)

    def error(self, values: Floats) -> Floats:
        """The additive fault on channels that should give `values`."""
        taken = np.take_along_axis(values, np.arange(values.shape[1]) + self.shift, axis=1)
        error = self.offset - np.where(self.loss != 0, self.loss * taken, 0)
        error += np.where(self.shift != 0, taken - values, 0)
        for at in np.flatnonzero((self.rule >= 0).any(axis=0)):
            stepped = self[:, at]._stepped(values[:, at] + error[:, at]) - values[:, at]
            error[:, at] = np.where(self.rule[:, at] >= 0, stepped, error[:, at])
        if not self.held.any():
            return error
        rows = np.arange(len(values))[:, None]
        known = ~np.isnan(values)
        source = np.maximum.accumulate(np.where(known & ~self.held, rows, -1), axis=0)
        source = np.where(source < 0, known.argmax(axis=0), source)
        kept = np.take_along_axis(values + error, source, axis=0)
        return np.where(self.held, kept - values, error)

    def injected(self, values: Floats, inputs: int) -> Floats:
        """The same for a log, whose first channels are what the plant did receive."""
        error = self.error(values)
        for number, rule in enumerate(self.rules):
            for at in range(inputs if rule.commands else 0):
                own = (self.rule[:, at] == number) & ~self.held[:, at] & ~np.isnan(values[:, at])
                if rule.commands and own.any():
                    error[own, at] = values[own, at] - rule.commands(values[own, at])
        return error

    def _stepped(self, values: Floats) -> Floats:
        """What one channel gives under its rules. A hole leaves its memory as it was."""
        given, last = values.tolist(), math.nan
        for k, (rule, held) in enumerate(zip(self.rule.tolist(), self.held.tolist(), strict=True)):
            if math.isnan(value := given[k]):
                continue
            last = value if math.isnan(last) else last
            if not held:
                last = value if rule < 0 else self.rules[rule].step(value, last)
            given[k] = last
        return np.array(given, float)
