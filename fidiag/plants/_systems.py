"""A plant's equations and its controllers as python-control systems."""

from typing import Any

import control
import numpy as np

from fidiag._core.checks import Floats
from fidiag.plants._loop import Loop, _limited


def plant_system(loop: Loop, name: str) -> Any:
    names = [f"d{at + 1}" for at in range(len(loop.disturbances))]

    def physics(state: Floats, command: Floats, params: dict[str, float]) -> list[Floats]:
        # The equations take many runs at once, along their last axis.
        given = (state, _limited(np.asarray(command)) / 100, [params[each] for each in names])
        columns = (np.asarray(each, float).reshape(-1, 1) for each in given)
        return [np.ravel(each) for each in loop.physics(*columns)]

    return control.nlsys(
        lambda _, state, command, params: physics(state, command, params)[0],
        lambda _, state, command, params: physics(state, command, params)[1],
        states=len(loop.state),
        inputs=[each.name for each in loop.commands],
        outputs=[each.name for each in loop.sensors],
        params=dict.fromkeys(names, 0.0),
        name=name,
    )


def controller_system(loop: Loop, name: str) -> Any:
    """The state is each integrator's distance from 50 %, before the sample's error is added."""
    closed = [at for at, each in enumerate(loop.commands) if each.sensor]
    gain = np.array([loop.commands[at].gain for at in closed])
    rate = loop.dt / np.array([loop.commands[at].reset for at in closed])

    def update(_: float, state: Floats, error: Floats, params: object) -> Floats:
        return _limited(50 + state + rate * gain * error) - 50

    def output(time: float, state: Floats, error: Floats, params: object) -> Floats:
        commands = np.zeros(len(loop.commands))
        commands[closed] = _limited(50 + update(time, state, error, params) + gain * error)
        return commands

    return control.nlsys(
        update,
        output,
        states=len(closed),
        inputs=[loop.commands[at].sensor for at in closed],
        outputs=[each.name for each in loop.commands],
        dt=loop.dt,
        name=name,
    )
