"""A sample of the healthy data, from which the pass over all of them is planned."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fidiag._core.data.moments import Gram, Triangle
from fidiag._core.data.signals import Block, Signals
from fidiag._core.fitting.dead_time import DeadTime, find_dead_times
from fidiag._core.fitting.screen import Screen
from fidiag._core.model.training import Training, channel_scale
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

    def training(self, horizon: int) -> Training | None:
        """The moments of its windows, if there are enough of them."""
        whole, channels = self.block.whole_windows(horizon), self.block.values.shape[1]
        if whole.sum() <= horizon * channels:
            return None

        def trained(kind: type[Gram | Triangle]) -> Training:
            moments = kind.of(self.block.values, whole, horizon)
            scale = channel_scale(moments, channels)
            return Training(moments, self.n_inputs, scale, lambda: iter(()))

        try:
            return trained(Gram)
        except np.linalg.LinAlgError:
            return trained(Triangle)
