"""What a model needs to follow a fault over time."""

from dataclasses import dataclass, field

import numpy as np

from fidiag._core.baseline.baseline import Baseline
from fidiag._core.checks import Flags, Floats
from fidiag._core.data.signals import Block

_MOST_REMEMBERED = 16


@dataclass(frozen=True, eq=False)
class Hearing:
    #: An alarm is loud above this statistic. Healthy transients give too few of those in a row.
    loud: float
    baseline: Baseline
    #: Whether single windows can be believed: the plant is linear, and its inputs are free.
    linear: bool
    #: For each input, whether it can fail and its effect is known only roughly.
    rough: Flags
    #: An excerpt of the healthy data, from which to learn a baseline without some channels.
    healthy: Floats
    fresh: Flags
    _fitted: dict[tuple[int, ...], Baseline | None] = field(default_factory=dict, init=False)

    def among(self, channels: tuple[int, ...], horizon: int) -> Baseline | None:
        """The baseline of these channels alone, if there can be one."""
        whole, used = self.baseline, np.array(channels, np.intp)
        if len(used) == len(whole.centre):
            return whole
        if channels not in self._fitted:
            if len(self._fitted) >= _MOST_REMEMBERED:
                self._fitted.clear()
            inputs = used[used < len(whole.reactive)]
            healthy = Block(self.healthy[:, used], self.fresh)
            self._fitted[channels] = (
                Baseline.fit(healthy, whole.spread[used], horizon, whole.reactive[inputs])
                if len(inputs) < len(used)
                else None
            )
        return self._fitted[channels]
