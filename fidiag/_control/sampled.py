"""Any python-control system, advanced one sample at a time."""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from fidiag._control.systems import (
    is_continuous,
    is_linear,
    linear_plant,
    sample_time,
    signal_names,
)
from fidiag._core.checks import Floats
from fidiag._errors import FidiagError

_MOST_EVALUATIONS = 50_000


class Sampled:
    """A system whose input is held between samples. `linear` has its matrices, if there are any."""

    def __init__(self, system: Any, dt: float | None, role: str = "plant") -> None:
        self.dt = sample_time(system, dt, role)
        self.inputs, self.outputs = signal_names(system)
        self.linear = linear_plant(system, dt=self.dt) if is_linear(system) else None
        states = system.nstates if self.linear is None else len(self.linear.A)
        if states is None:
            raise FidiagError(f"The {role} does not say how many states it has. Give it states=.")
        self.states = int(states)
        self._system, self._role, self._step = system, role, self.dt or 1.0

    def output(self, sample: int, state: Floats, given: Floats) -> Floats:
        if self.linear is not None:
            return self.linear.C @ state + self.linear.D @ given
        values = self._system.output(sample * self._step, state, given)
        return self._checked(values, len(self.outputs), "output")

    def advance(self, sample: int, state: Floats, given: Floats) -> Floats:
        if self.linear is not None:
            return self.linear.A @ state + self.linear.B @ given
        if not self.states:
            return state
        now = sample * self._step
        if not is_continuous(self._system):
            return self._update(now, state, given)
        evaluations = 0

        def slope(time: float, x: Floats) -> Floats:
            nonlocal evaluations
            evaluations += 1
            rate = self._update(time, x, given)
            if evaluations > _MOST_EVALUATIONS or not np.isfinite(rate).all():
                raise self._unsolved(sample)
            return rate

        # LSODA changes method by itself where the plant is stiff.
        solved = solve_ivp(slope, (now, now + self._step), state, "LSODA", rtol=1e-10, atol=1e-14)
        if not solved.success:
            raise self._unsolved(sample)
        return np.asarray(solved.y[:, -1])

    def _unsolved(self, sample: int) -> FidiagError:
        return FidiagError(
            f"The simulation diverges: the {self._role} cannot be integrated past sample {sample}. "
            "Check that it is stable, smooth and defined there, or give smaller inputs."
        )

    def _update(self, time: float, state: Floats, given: Floats) -> Floats:
        return self._checked(self._system.dynamics(time, state, given), self.states, "update")

    def _checked(self, values: Any, count: int, function: str) -> Floats:
        array = np.asarray(values, float).ravel()
        if len(array) != count:
            raise FidiagError(
                f"The {self._role}'s {function} function gives {len(array)} value(s), not {count}."
            )
        return array
