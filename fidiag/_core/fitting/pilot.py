"""A sample of the healthy data, from which the pass over all of them is planned."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fidiag._core.data.signals import Block, Signals
from fidiag._core.fitting.dead_time import DeadTime, find_dead_times
from fidiag._core.fitting.screen import Screen

_STRETCHES, _LENGTH = 8, 2048


@dataclass(frozen=True, eq=False)
class Pilot:
    """`block` is already cleaned by `screen`."""

    block: Block
    screen: Screen
    n_inputs: int

    @classmethod
    def of(cls, signals: Signals) -> "Pilot":
        block, n_inputs = _sampled(signals), len(signals.layout.inputs)
        screen = Screen.learnt(block, n_inputs)
        return cls(screen.clean(block), screen, n_inputs)

    @cached_property
    def dead_times(self) -> tuple[DeadTime, ...]:
        return find_dead_times(self.block, self.n_inputs)


def _sampled(signals: Signals) -> Block:
    if len(signals) <= _STRETCHES * _LENGTH:
        return signals.block(0, len(signals))
    starts = np.linspace(0, len(signals) - _LENGTH, _STRETCHES).astype(int)
    blocks = [signals.block(start, start + _LENGTH) for start in starts.tolist()]
    fresh = np.concatenate([block.fresh for block in blocks])
    fresh[::_LENGTH] = True
    return Block(np.concatenate([block.values for block in blocks]), fresh)
