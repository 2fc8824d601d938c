"""Run a plant, with or without a controller, while faults act on its channels.

    command  c = u + controller(reference − m)
    applied  a = c + actuator fault          x[k+1] = f(x, a) + K·e
    measured m = y + sensor fault            y      = h(x, a) + e

The log holds c and m. Without a controller, c = u.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from fidiag._control.recursion import Recursion
from fidiag._control.sampled import Hidden, Sampled
from fidiag._control.systems import LinearPlant
from fidiag._core.checks import Floats
from fidiag._core.data.faults import Schedule
from fidiag._errors import FidiagError, listing

# Once a mode has grown this much, the inputs are lost in the rounding of the outputs.
_MOST_GROWTH = 1e14
_LARGEST_VALUE = 1e150
_MOST_SWEEPS = 200


@dataclass(frozen=True)
class Drive:
    """What one record is given. The arrays are time × signal."""

    u: Floats
    reference: Floats
    noise: Floats
    initial: Floats
    faults: Schedule
    #: What acts on the plant without being logged.
    hidden: Hidden


class Loop:
    def __init__(self, plant: Sampled, controller: Sampled | None, noise_gain: Floats) -> None:
        self._plant, self._controller, self._noise_gain = plant, controller, noise_gain
        self._reads, self._writes = (
            np.zeros((0, len(plant.outputs))),
            np.zeros((len(plant.inputs), 0)),
        )
        if controller is not None:
            self._reads = _wiring(controller.inputs, plant.outputs, "input", "output")
            self._writes = _wiring(controller.outputs, plant.inputs, "output", "input").T
        self._open = None if plant.linear is None else Recursion(plant.linear.A)

    def run(self, drive: Drive) -> tuple[Floats, Floats]:
        """The healthy values [c, y] of every channel, and the additive faults on them."""
        plant, controller = self._plant.linear, self._controller
        with np.errstate(all="ignore"):
            if plant is not None and controller is None:
                values = self._open_loop(plant, drive)
            elif plant and controller and controller.linear and drive.faults.diagonal:
                values = self._closed_loop(plant, controller.linear, drive)
            else:
                values = self._step_by_step(drive)
        bounded = (np.abs(values) < _LARGEST_VALUE).all(axis=1)
        if not bounded.all():
            raise _divergence(f"its values overflow at sample {bounded.argmin()}")
        return values, drive.faults.error(values)

    def _open_loop(self, plant: LinearPlant, drive: Drive) -> Floats:
        assert self._open is not None
        _require_bounded(self._open.radius, len(drive.u))
        applied = drive.u + drive.faults[:, : len(plant.inputs)].error(drive.u)
        pushed = applied @ plant.B.T + drive.noise @ self._noise_gain.T
        states = self._open.states(drive.initial, pushed)[:-1]
        return np.hstack([drive.u, states @ plant.C.T + applied @ plant.D.T + drive.noise])

    def _closed_loop(self, plant: LinearPlant, controller: LinearPlant, drive: Drive) -> Floats:
        """With v = [c, y] and w = [a, m]: v = C·x + D·w + direct, and x[k+1] = A·x + B·w + pushed.

        Between two changes of a gain, w = gain·v + offset, so the loop is time-invariant.
        """
        order, inputs = plant.B.shape
        hears, acts = controller.B @ self._reads, self._writes @ controller.C
        through = self._writes @ controller.D @ self._reads
        a, b = block_diag(plant.A, controller.A), block_diag(plant.B, -hears)
        c = np.roll(block_diag(plant.C, acts), inputs, axis=0)
        d = np.roll(block_diag(plant.D, -through), inputs, axis=0)
        direct = np.hstack([drive.u + drive.reference @ through.T, drive.noise])
        pushed = np.hstack([drive.noise @ self._noise_gain.T, drive.reference @ hears.T])

        faults = drive.faults
        changes = (np.diff(faults.loss, axis=0) != 0) | np.diff(faults.held, axis=0)
        edges = [0, *(np.flatnonzero(changes.any(axis=1)) + 1), len(direct)]
        state = np.pad(drive.initial, (0, len(a) - order))
        values, last = np.empty_like(direct), np.zeros(len(d))
        for start, stop in pairwise(edges):
            rows, held = slice(start, stop), faults.held[start]
            gain = np.where(held, 0, 1 - faults.loss[start])
            offset = np.where(held, last, faults.offset[rows])
            try:
                solved = np.linalg.inv(np.eye(len(d)) - d * gain)
            except np.linalg.LinAlgError as error:
                raise _algebraic_loop() from error
            free = (offset @ d.T + direct[rows]) @ solved.T
            recursion = Recursion(a + (b * gain) @ solved @ c)
            _require_bounded(recursion.radius, stop - start)
            states = recursion.states(state, (gain * free + offset) @ b.T + pushed[rows])
            values[rows] = states[:-1] @ (solved @ c).T + free
            state, last = states[-1], gain * values[stop - 1] + offset[-1]
        return values

    def _step_by_step(self, drive: Drive) -> Floats:
        plant, controller, faults = self._plant.under(drive.hidden), self._controller, drive.faults
        inputs = len(plant.inputs)
        values = np.full(faults.offset.shape, np.nan)
        state, memory = drive.initial, np.zeros(0 if controller is None else controller.states)
        actuators, sensors = faults[:, :inputs], faults[:, inputs:]
        applied, measured = np.zeros(inputs), np.zeros(len(plant.outputs))
        for k, now in enumerate(values):
            position, reading = applied, measured
            command = drive.u[k] if controller is None or k == 0 else values[k - 1, :inputs]
            # Where both systems feed through, the command depends on itself: sweep until it rests.
            for _ in range(_MOST_SWEEPS):
                applied = actuators.given(k, command, position)
                now[:] = *command, *(plant.output(k, state, applied) + drive.noise[k])
                if not (np.abs(now) < _LARGEST_VALUE).all():
                    return values
                measured = sensors.given(k, now[inputs:], reading)
                if controller is None:
                    break
                heard = self._reads @ (drive.reference[k] - measured)
                command = drive.u[k] + self._writes @ controller.output(k, memory, heard)
                if (
                    np.abs(command - now[:inputs]) <= 1e-13 * (abs(command) + abs(drive.u[k]))
                ).all():
                    memory = controller.advance(k, memory, heard)
                    break
            else:
                raise _algebraic_loop()
            state = plant.advance(k, state, applied) + self._noise_gain @ drive.noise[k]
        return values


def _wiring(names: tuple[str, ...], known: tuple[str, ...], side: str, other: str) -> Any:
    """Which of the plant's signals each of the controller's is: by name, or else in order."""
    named = [name in known for name in names]
    if all(named):
        return np.eye(len(known))[[known.index(name) for name in names]]
    if len(names) == len(known) and not any(named):
        return np.eye(len(known))
    raise FidiagError(
        f"The controller's {side}s ({listing(names)}) do not fit the plant's {other}s "
        f"({listing(known)}). Name each after the plant's {other}, or give one for each, in order."
    )


def _require_bounded(radius: float, samples: int) -> None:
    if radius > 1 and samples * np.log(radius) > np.log(_MOST_GROWTH):
        most = int(np.log(_MOST_GROWTH) / np.log(radius))
        raise _divergence(f"a pole of size {radius:.6g} is unstable, and allows {most} samples")


def _divergence(cause: str) -> FidiagError:
    return FidiagError(
        f"The simulation diverges: {cause}. Give a controller= that keeps the plant stable "
        "(feedback is negative), or simulate many short records=."
    )


def _algebraic_loop() -> FidiagError:
    return FidiagError(
        "The plant and the controller both feed through, and their algebraic loop cannot be "
        "solved. Give the controller a delay of one sample."
    )
