"""A known plant, its inputs sorted by role, and the residual generator that follows from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fidiag._control import parity
from fidiag._control.balance import balanced, observed_alike
from fidiag._control.excitation import finite, noise_factor, noise_gain_matrix
from fidiag._control.systems import (
    LinearPlant,
    is_continuous,
    linear_plant,
    matrices,
    require_own_states,
    zero_order_hold,
)
from fidiag._core.checks import Floats, name_list, position, require_distinct
from fidiag._core.data.layout import Layout
from fidiag._errors import FidiagError, listing


@dataclass(frozen=True)
class Relations:
    """Parity relations in the user's units. Each array is residual × lag × signal."""

    #: On the measured channels.
    kernel: Floats
    #: The residual per unit of each process fault.
    faults: Floats
    #: The residual per unit of each source of white noise.
    noise: Floats


class KnownPlant:
    def __init__(
        self,
        plant: Any,
        *,
        dt: float | None,
        disturbances: Any,
        process_faults: Any,
        noise: Any,
        noise_gain: Any,
    ) -> None:
        linear = linear_plant(plant, dt=dt)
        require_distinct(linear.inputs + linear.outputs)
        unknown = name_list(disturbances, "disturbances")
        self.faults = name_list(process_faults, "process_faults")
        measured = tuple(name for name in linear.inputs if name not in unknown + self.faults)
        self.layout = Layout(measured, linear.outputs, linear.dt)

        # Each signal is a column of [B; D].
        driving = np.vstack([linear.B, linear.D])

        def columns(names: tuple[str, ...]) -> Floats:
            return driving[:, [position(name, linear.inputs, "input") for name in names]]

        if isinstance(process_faults, Mapping):
            require_distinct(linear.inputs + linear.outputs + self.faults)
            faults = _fault_columns(plant, linear, process_faults)
        else:
            require_distinct(unknown + self.faults)
            faults = columns(self.faults)
        blocks = [columns(measured), faults, _noise_columns(plant, linear, noise, noise_gain)]
        self._edges = np.cumsum([block.shape[1] for block in blocks])
        self._unknown = unknown
        b, d = np.split(np.hstack([*blocks, columns(unknown)]), [len(linear.A)])
        system, input_unit, output_unit = balanced((linear.A, b, linear.C, d))
        self._system = observed_alike(system)
        self._units = np.concatenate([input_unit[: self._edges[-1]], output_unit])
        #: A size for each channel that makes them comparable.
        self.scale = np.concatenate([input_unit[: len(measured)], output_unit])
        self.order = parity.observed_order(self._system)
        self.shortest_horizon = parity.settling_horizon(self._system, len(unknown))
        shortest, next_longer = (
            len(parity.parity_kernel(self._system, len(unknown), self.shortest_horizon + extra))
            for extra in (0, 1)
        )
        self._fewest = shortest
        #: How many residuals each further sample in the window adds.
        self.redundancy = next_longer - shortest
        if not self.redundancy:
            raise FidiagError(
                f"The disturbance {listing(unknown)} can imitate anything that the outputs show, "
                "so no residual is left. Add a sensor, or measure a disturbance."
            )

    @property
    def isolating_horizon(self) -> int:
        """The first with more residuals than a single fault can fill, if there is one."""
        lacking = max(self.shortest_horizon + 1 - self._fewest, 0)
        extra = -(-lacking // (self.redundancy - 1)) if self.redundancy > 1 else 0
        return self.shortest_horizon + extra

    def relations(self, horizon: int) -> Relations:
        if horizon < self.shortest_horizon:
            raise FidiagError(
                f"horizon={horizon} is too short to eliminate this plant's {self.order} state(s)"
                f"{' and its disturbances' if self._unknown else ''}. It needs a horizon of at "
                f"least {self.shortest_horizon}, and {self.isolating_horizon} or more to isolate."
            )
        rows = parity.parity_kernel(self._system, len(self._unknown), horizon)
        # What the residual cannot see must be zero, or a later scaling would make it a signature.
        rows[:, :, np.linalg.norm(rows, axis=(0, 1)) < parity.ROUNDING] = 0
        inputs, faults, noise, outputs = np.split(rows / self._units, self._edges, axis=2)
        # The relations hold for all signals, so the measured part equals minus the rest.
        return Relations(np.concatenate([inputs, outputs], axis=2), -faults, -noise)


def _fault_columns(plant: Any, linear: LinearPlant, faults: Mapping[str, Any]) -> Floats:
    states, outputs = len(linear.A), len(linear.C)
    b, d = np.zeros((states, len(faults))), np.zeros((outputs, len(faults)))
    for index, (name, pair) in enumerate(faults.items()):
        require_own_states(plant, "Bf")
        shaped = isinstance(pair, tuple | list) and len(pair) == 2
        parts = [finite(part, f"The process fault {name!r}") for part in pair] if shaped else []
        if not parts or any(
            part.size != size and (part.ndim or part.any())
            for part, size in zip(parts, (states, outputs), strict=True)
        ):
            raise FidiagError(
                f"The process fault {name!r} must be a pair (Bf, Df): {states} number(s) for the "
                f"states and {outputs} for the outputs. Either may be 0."
            )
        b[:, index], d[:, index] = (part.ravel() for part in parts)
    if faults and linear.dt is not None and is_continuous(plant):
        _, b = zero_order_hold(matrices(plant)[0], b, linear.dt)
    return np.vstack([b, d])


def _noise_columns(plant: Any, linear: LinearPlant, noise: Any, noise_gain: Any) -> Floats:
    """[K·F; F], with F·Fᵀ the covariance of the innovations."""
    states, outputs = len(linear.A), len(linear.C)
    if noise_gain is not None:
        require_own_states(plant, "noise_gain")
        if noise is None:
            raise FidiagError("noise_gain has no noise to act on. Give noise= too.")
    factor = noise_factor(0 if noise is None else noise, outputs)
    factor = factor[:, factor.any(axis=0)]
    return np.vstack([noise_gain_matrix(noise_gain, states, outputs) @ factor, factor])
