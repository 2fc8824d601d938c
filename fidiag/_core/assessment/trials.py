"""Inject faults into stretches of healthy data, and see what a model makes of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.faults import waveform
from fidiag._core.data.signals import Block, joined
from fidiag._core.residuals.engine import Engine, Findings

# Successive multiples of this number, modulo 1, fill the unit interval evenly from the start.
_GOLDEN = (5**0.5 - 1) / 2
_SLOWEST, _FASTEST = 0.02, 0.2


@dataclass(frozen=True)
class Trials:
    """Healthy stretches end to end, and a fault signal that begins a quarter into each."""

    healthy: Block
    signal: Floats
    #: Samples since the fault began, negative before it.
    age: Floats

    @classmethod
    def of(
        cls,
        stretches: Sequence[Block],
        kinds: Sequence[str],
        sizes: Sequence[float],
        horizon: int,
        rng: np.random.Generator,
    ) -> "Trials":
        """One trial for each stretch, with its waveform and size, and either sign."""
        signals, ages, place = [], [], rng.random()
        for stretch, kind, size in zip(stretches, kinds, sizes, strict=True):
            start = horizon - 1 + (len(stretch) - horizon + 1) // 4
            place = (place + _GOLDEN * (kind == "sine")) % 1
            frequency = _SLOWEST + place * (_FASTEST - _SLOWEST)
            shape = waveform(kind, len(stretch) - start, rng, frequency=frequency)
            signals.append(np.pad(size * rng.choice([-1, 1]) * shape, (start, 0)))
            ages.append(np.arange(len(stretch), dtype=float) - start)
        return cls(joined(stretches), np.concatenate(signals), np.concatenate(ages))

    @property
    def active(self) -> Flags:
        return self.age >= 0

    def settled(self, horizon: int) -> Flags:
        """Where the fault fills the window, or has run half its course in a short record."""
        return np.asarray(self.age >= min(horizon, self.age.max() // 2))

    def run(self, engine: Engine, channel: int, size: float) -> Findings:
        """With `size` times the signal as a fault of this channel, exactly as `inject` puts it."""
        values = self.healthy.values.copy()
        sign = -1 if channel < len(engine.model.layout.inputs) else 1
        values[:, channel] += sign * size * self.signal
        return examined(engine, Block(values, self.healthy.fresh))


def examined(engine: Engine, block: Block, *, episodes_only: bool = False) -> Findings:
    """One row for each sample of the block."""
    findings = Findings.blank(len(block), len(engine.model.channels))
    engine.run(block, None, findings[engine.model.horizon - 1 :], episodes_only=episodes_only)
    return findings


def false_alarm_rate(cases: Sequence[tuple[Engine, Block]]) -> float:
    """Of the whole windows in these healthy blocks, the share that alarm."""
    found = (examined(engine, block, episodes_only=True) for engine, block in cases)
    return float(np.concatenate([part.alarm[part.valid] for part in found]).mean())
