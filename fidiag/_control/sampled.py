"""Any python-control system, advanced one sample at a time."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from fidiag._control.nonlinear import nonlinear_plant
from fidiag._control.systems import LinearPlant, is_linear, linear_plant, sample_time
from fidiag._core.checks import Floats, position
from fidiag._errors import FidiagError

_MOST_EVALUATIONS = 50_000


class Hidden(NamedTuple):
    """By name, each with a value for every sample of a record."""

    disturbances: Mapping[str, Floats] = {}
    #: Those that a fault changes.
    params: Mapping[str, Floats] = {}


class Sampled:
    """A system whose input is held between samples. `inputs` leaves out the `disturbances`.

    `linear` has its matrices, if they and those inputs say all.
    """

    def __init__(
        self,
        system: Any,
        dt: float | None,
        role: str = "plant",
        *,
        params: Any = None,
        disturbances: Sequence[str] = (),
    ) -> None:
        self._known = known = (
            linear_plant(system, dt=sample_time(system, dt, role))
            if is_linear(system) and params is None
            else nonlinear_plant(system, dt=dt, params=params, role=role)
        )
        self.dt, self.outputs = known.dt, known.outputs
        self.inputs = tuple(name for name in known.inputs if name not in disturbances)
        self.linear = known if isinstance(known, LinearPlant) and not disturbances else None
        self.nonlinear = None if isinstance(known, LinearPlant) else known
        self.states = len(known.A) if isinstance(known, LinearPlant) else known.states
        names = (*self.inputs, *disturbances)
        self._order = np.argsort([position(name, known.inputs, "input") for name in names])
        self._role, self._step, self._hidden = role, self.dt or 1.0, Hidden()

    def under(self, hidden: Hidden) -> "Sampled":
        system = copy(self)
        system._hidden = hidden
        return system

    def output(self, sample: int, state: Floats, given: Floats) -> Floats:
        known, (given, params) = self._known, self._at(sample, given)
        if isinstance(known, LinearPlant):
            return known.C @ state + known.D @ given
        values = known.output(sample * self._step, state, given, params)
        return self._checked(values, len(self.outputs), "output")

    def advance(self, sample: int, state: Floats, given: Floats) -> Floats:
        known, (given, params) = self._known, self._at(sample, given)
        if isinstance(known, LinearPlant):
            return known.A @ state + known.B @ given
        if not self.states:
            return state

        def update(time: float, x: Floats) -> Floats:
            return self._checked(known.update(time, x, given, params), self.states, "update")

        now = sample * self._step
        if not known.continuous:
            return update(now, state)
        evaluations = 0

        def slope(time: float, x: Floats) -> Floats:
            nonlocal evaluations
            evaluations += 1
            rate = update(time, x)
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

    def _at(self, sample: int, given: Floats) -> tuple[Floats, dict[str, Any]]:
        """All the inputs, and the parameters."""
        disturbances, changed = self._hidden
        if disturbances:
            given = np.append(given, [each[sample] for each in disturbances.values()])[self._order]
        params = self.nonlinear.params if self.nonlinear else {}
        return given, {**params, **{name: each[sample] for name, each in changed.items()}}

    def _checked(self, values: Any, count: int, function: str) -> Floats:
        array = np.asarray(values, float).ravel()
        if len(array) != count:
            raise FidiagError(
                f"The {self._role}'s {function} function gives {len(array)} value(s), not {count}."
            )
        return array
