"""A plant laid beside a diagnoser's channels, and the subsystems of its faults."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fidiag import FidiagError
from fidiag.plugin import Dictionaries, linear_plant
from fidiag_zeros.pencil import Array, Structure, System, balanced


class FaultSystem:
    """(A, Bf, C, Df) with a column for each channel, then one for each disturbance.

    An input of the plant that the diagnoser does not know is unmeasured, and so a disturbance.
    """

    def __init__(
        self, plant: Any, dt: float | None, dictionaries: Dictionaries, trusted: Collection[str]
    ) -> None:
        linear = linear_plant(plant, dt=dictionaries.dt if dt is None else dt)
        if linear.dt and dictionaries.dt and abs(linear.dt / dictionaries.dt - 1) > 1e-6:
            raise FidiagError(
                f"dt={linear.dt:g} is not the diagnoser's sample time, {dictionaries.dt:g} s. "
                "Leave it out."
            )
        names, inputs = dictionaries.channels, dictionaries.n_inputs
        self.sensors = range(inputs, inputs + dictionaries.n_outputs)
        outputs = _matched([names[index] for index in self.sensors], linear.outputs, "output")
        driven = _matched(names[:inputs] + names[self.sensors.stop :], linear.inputs, "input")
        unmeasured = [index for index in range(len(linear.inputs)) if index not in driven]
        self.disturbances = [linear.inputs[index] for index in unmeasured]

        def with_faults(system: System, sensed: Array) -> System:
            a, b, c, d = system
            ordered = np.vstack([b, d])[:, driven + unmeasured]
            sensed = np.pad(sensed, ((len(a), 0), (0, 0)))
            faults = np.hstack([ordered[:, :inputs], sensed, ordered[:, inputs:]])
            faults[:, [index for index, name in enumerate(names) if name in trusted]] = 0
            return a, faults[: len(a)], c, faults[len(a) :]

        scale = dictionaries.scale[self.sensors, None]
        scaled = linear.A, linear.B, linear.C[outputs] / scale, linear.D[outputs] / scale
        a, b, c, d = balanced(scaled)
        self._scaled = with_faults(scaled, np.eye(len(c)) / scale)
        self._balanced = with_faults((a, b, c, d), np.eye(len(c)))
        self._unmeasured = list(range(len(names), len(names) + len(unmeasured)))
        #: From all the plant's inputs to the measured outputs, and the same without inputs.
        self.plant = Structure((a, b, c, d))
        self.unforced = Structure((a, b[:, :0], c, d[:, :0]))
        #: The modes that no input moves.
        self.uncontrollable = Structure((a.T, c.T[:, :0], b.T, d.T[:, :0])).zeros
        self._known: dict[tuple[tuple[int, ...], tuple[int, ...]], Structure] = {}

    def of(self, *channels: int, ignoring: tuple[int, ...] = ()) -> Structure:
        """From these faults and the disturbances, to all sensors but those to ignore."""
        if (channels, ignoring) not in self._known:
            a, b, c, d = self._balanced
            columns = [*channels, *self._unmeasured]
            rows = [row for row, sensor in enumerate(self.sensors) if sensor not in ignoring]
            system = a, b[:, columns], c[rows], d[np.ix_(rows, columns)]
            self._known[channels, ignoring] = Structure(system)
        return self._known[channels, ignoring]

    @property
    def clearance(self) -> float:
        """Of the fault subsystems reduced so far, the least gain over the rounding error."""
        return min(found.clearance for (_, ignoring), found in self._known.items() if not ignoring)

    def signatures(self, horizon: int) -> Array:
        """channel × (lag·output) × lag: Tᶠ, less what states and disturbances can explain.

        The outputs are in units of their typical size.
        """
        a, b, c, d = self._scaled
        observability = [c]
        for _ in range(horizon - 1):
            observability.append(observability[-1] @ a)
        markov = np.array([d, *(block @ b for block in observability[:-1]), 0 * d])
        delays = np.subtract.outer(np.arange(horizon), np.arange(horizon))
        toeplitz = markov[np.maximum(delays, -1)].transpose(3, 0, 2, 1)
        toeplitz = toeplitz.reshape(len(toeplitz), -1, horizon)
        explained = np.hstack([np.vstack(observability), *toeplitz[self._unmeasured]])
        explained /= np.maximum(np.linalg.norm(explained, axis=0), 1e-300)
        basis = np.linalg.svd(explained, full_matrices=False)[0]
        basis = basis[:, : explained.shape[1] - self.of().nullity(horizon)]
        faults = toeplitz[: len(toeplitz) - len(self._unmeasured)]
        return np.asarray(faults - basis @ (basis.T @ faults))


def _matched(wanted: Sequence[str], known: Sequence[str], side: str) -> list[int]:
    """By name, or by position if the plant has as many signals and none of the names."""
    missing = [name for name in wanted if name not in known]
    if not missing:
        return [known.index(name) for name in wanted]
    if len(missing) == len(wanted) == len(known):
        return list(range(len(known)))
    raise FidiagError(
        f"The plant has no {side} named {missing[0]!r}; it has {', '.join(map(repr, known[:12]))}. "
        f"Name its {side}s as the diagnoser does"
        + (", and give each process fault as an input." if side == "input" else ".")
    )
