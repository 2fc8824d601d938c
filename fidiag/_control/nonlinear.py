"""Read a nonlinear python-control system: its names, its parameters and its two functions."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import control
import numpy as np

from fidiag._control.systems import is_continuous, is_linear, sample_time, signal_names
from fidiag._core.checks import Floats, position
from fidiag._errors import FidiagError

Function = Callable[[float, Floats, Floats, Mapping[str, Any]], Any]

# An interconnection keeps the parameters of a call on its parts, which threads would share.
_IN_TURN = threading.RLock()


@dataclass(frozen=True, eq=False)
class NonlinearPlant:
    """y = output(t, x, u, params). `update` gives dx/dt if it is `continuous`, or else x[k+1]."""

    update: Function
    output: Function
    states: int
    continuous: bool
    params: Mapping[str, Any]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    dt: float | None

    def parameter(self, name: str) -> float:
        """The value of one that is a single number."""
        if not self.params:
            raise FidiagError(
                f"The plant has no parameter {name!r}, nor any other. Give control.nlsys its "
                "params=, with a healthy value for each."
            )
        position(name, tuple(self.params), "parameter")
        value = self.params[name]
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
            raise FidiagError(
                f"The parameter {name!r} must be one finite number, not {value!r}. Give each "
                "number that may change a parameter of its own."
            )
        return float(value)


def is_nonlinear(system: Any) -> bool:
    return isinstance(system, control.NonlinearIOSystem) and not is_linear(system)


def nonlinear_plant(
    system: Any, *, dt: float | None = None, params: Any = None, role: str = "plant"
) -> NonlinearPlant:
    """`params` replace some of the system's own."""
    step = sample_time(system, dt, role)
    if is_linear(system):
        raise FidiagError(
            f"The {role} is a {type(system).__name__}, which has no parameters. Give a "
            "control.nlsys."
        )
    if system.nstates is None:
        raise FidiagError(f"The {role} does not say how many states it has. Give it states=.")
    inputs, outputs = signal_names(system)
    update, output = system.updfcn or _stateless, system.outfcn or partial(_states, len(outputs))
    if isinstance(system, control.InterconnectedSystem):
        update, output = (partial(_in_turn, each) for each in (system.dynamics, system.output))
    if not isinstance(params, Mapping | None):
        raise FidiagError("params must map the plant's parameters to values, as {'area': 2.0}.")
    for name in params or {}:
        # A system that declares none may still read them, with defaults of its own.
        position(name, tuple(system.params or params or ()), "parameter")
    values = {**system.params, **(params or {})}
    return NonlinearPlant(
        update, output, int(system.nstates), is_continuous(system), values, inputs, outputs, step
    )


def _stateless(time: float, state: Floats, given: Floats, params: Any) -> Floats:
    return state


def _states(count: int, time: float, state: Floats, given: Floats, params: Any) -> Floats:
    return state[:count]


def _in_turn(function: Function, time: float, state: Floats, given: Floats, params: Any) -> Any:
    with _IN_TURN:
        return function(time, state, given, params)
