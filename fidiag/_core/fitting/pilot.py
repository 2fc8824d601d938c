"""A sample of the healthy data, from which the pass over all of them is planned."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fidiag._core.data.signals import Block, Signals
from fidiag._core.fitting.dead_time import DeadTime, find_dead_times
from fidiag._core.fitting.screen import Screen
from fidiag._errors import FidiagError

_SAMPLES = 2**14
# Below this, squares vanish.
_SMALLEST = 1e-140


@dataclass(frozen=True, eq=False)
class Pilot:
    """`block` is already cleaned by `screen`."""

    block: Block
    screen: Screen
    n_inputs: int

    @classmethod
    def of(cls, signals: Signals) -> "Pilot":
        block, n_inputs = signals.excerpt(_SAMPLES), len(signals.layout.inputs)
        largest = np.fmax.reduce(np.abs(block.values), initial=0)
        for at in np.flatnonzero((largest > 0) & (largest < _SMALLEST)):
            raise FidiagError(
                f"{signals.layout.channels[at]!r} never exceeds {largest[at]:.3g}, which is too "
                "small to compute with. If the logger wrote that for no value, leave the channel "
                "out. Otherwise give it in a smaller unit."
            )
        screen = Screen.learnt(block, n_inputs)
        return cls(screen.clean(block), screen, n_inputs)

    @cached_property
    def dead_times(self) -> tuple[DeadTime, ...]:
        return find_dead_times(self.block, self.n_inputs)
