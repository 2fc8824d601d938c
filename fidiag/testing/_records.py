"""Seeded records of one small plant, on which any sound component does well."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.faults import Fault
from fidiag._api.nonlinear import point_of, run_about
from fidiag._core.checks import Floats
from fidiag._core.data.dataset import dataset
from fidiag._errors import FidiagError
from fidiag.testing._suite import require

HORIZON = 12
INPUTS, OUTPUTS = 2, 4
_A = np.array([[0.6, 0.3, 0.0], [-0.3, 0.6, 0.2], [0.1, 0.0, -0.5]])
_B = np.array([[1.0, 0.2], [0.0, 0.7], [0.4, -1.0]])
_C = np.array([[1.0, 0.0, 0.3], [0.2, 1.0, 0.0], [0.0, -0.4, 1.0], [0.7, 0.6, -0.6]])
# Units far apart and levels far from zero, as real logs have them.
_UNITS = np.array([1.0, 200.0, 0.01, 5.0, 1000.0, 1.0])
_LEVELS = np.array([3.0, -20.0, 50.0, 0.0, 7.0, -1.0])
_FAULTY_SAMPLES, _PILOT_SAMPLES = 120, 600
_LEAST_ACCURACY = 0.8


@dataclass(frozen=True)
class Rig:
    """An author's own plant, in its own units and with its own names."""

    plant: Any
    horizon: int
    #: Of each output, under white inputs of unit size.
    spreads: Floats

    @classmethod
    def of(cls, system: Any, horizon: int, dt: float | None = None, point: Any = None) -> "Rig":
        from scipy.linalg import solve_discrete_lyapunov

        from fidiag._control.nonlinear import is_nonlinear, nonlinear_plant
        from fidiag._control.systems import linear_plant

        if is_nonlinear(system):
            known = nonlinear_plant(system, dt=dt)
            rig = NonlinearRig(known, horizon, np.ones(1), system, point_of(point, known.inputs))
            spreads = rig.record(0, _PILOT_SAMPLES, 0, None)["y"].values.std(axis=0)
            return replace(rig, spreads=np.where(spreads > 0, spreads, 1.0))
        if point is not None:
            raise FidiagError("A linear plant is checked about zero. Leave operating_point out.")
        plant = linear_plant(system, dt=dt)
        if np.abs(np.linalg.eigvals(plant.A)).max(initial=0) >= 1:
            raise FidiagError("The checks run the plant without a controller. Give a stable one.")
        states = solve_discrete_lyapunov(plant.A, plant.B @ plant.B.T)
        spreads = np.sqrt(np.diag(plant.C @ states @ plant.C.T + plant.D @ plant.D.T))
        return cls(plant, horizon, np.where(spreads > 0, spreads, 1.0))

    def record(self, seed: int, samples: int, noise: float, faulty: int | None) -> xr.Dataset:
        plant = self.plant
        u, y = _simulated(
            (plant.A, plant.B, plant.C / self.spreads[:, None], plant.D / self.spreads[:, None]),
            seed,
            samples,
            noise,
            faulty,
        )
        return dataset(u, y * self.spreads, dt=plant.dt, inputs=plant.inputs, outputs=plant.outputs)


@dataclass(frozen=True)
class NonlinearRig(Rig):
    system: Any
    #: Of the inputs.
    levels: Floats

    def record(self, seed: int, samples: int, noise: float, faulty: int | None) -> xr.Dataset:
        rng, moves = np.random.default_rng(seed), np.where(self.levels, self.levels / 5, 1)
        # Bounded, so that a pump does not run backwards.
        u = self.levels + moves * rng.uniform(-(3**0.5), 3**0.5, (samples, len(moves)))
        names, sizes = self.plant.inputs + self.plant.outputs, np.append(moves, self.spreads)
        faults = (
            []
            if faulty is None
            else [
                Fault(names[faulty], signal=sizes[faulty] * rng.uniform(-(3**0.5), 3**0.5, samples))
            ]
        )
        variances = (noise * self.spreads) ** 2 if noise else None
        data = run_about(
            self.system, self.levels, u, dt=self.plant.dt, noise=variances, faults=faults, seed=seed
        )
        return data.drop_vars(["fault", "fault_signal", "channel"])


def record(
    seed: int,
    samples: int = 1200,
    *,
    noise: float = 0.02,
    faulty: int | None = None,
    rig: Rig | None = None,
    actuator: Callable[[Floats], Floats] = np.asarray,
) -> xr.Dataset:
    """White inputs and sensor noise, and a white fault of unit size on the channel `faulty`.

    `actuator` gives what the first one delivers for its commands.
    """
    if rig is not None:
        return rig.record(seed, samples, noise, faulty)
    matrices = (_A, _B, _C, np.zeros((OUTPUTS, INPUTS)))
    signals = _simulated(matrices, seed, samples, noise, faulty, actuator)
    logged = (np.hstack(signals) + _LEVELS) * _UNITS
    return dataset(logged[:, :INPUTS], logged[:, INPUTS:])


def _simulated(
    matrices: tuple[Floats, ...],
    seed: int,
    samples: int,
    noise: float,
    faulty: int | None,
    actuator: Callable[[Floats], Floats] = np.asarray,
) -> tuple[Floats, Floats]:
    a, b, c, d = matrices
    outputs, inputs = d.shape
    rng = np.random.default_rng(seed)
    u, fault = rng.standard_normal((samples, inputs)), np.zeros((samples, inputs + outputs))
    if faulty is not None:
        fault[:, faulty] = rng.standard_normal(samples)
    states, applied = np.zeros((samples + 1, len(a))), u + fault[:, :inputs]
    applied[:, 0] = actuator(applied[:, 0])
    for sample, drive in enumerate(applied @ b.T):
        states[sample + 1] = a @ states[sample] + drive
    y = states[:-1] @ c.T + applied @ d.T + fault[:, inputs:]
    return u, y + noise * rng.standard_normal((samples, outputs))


def require_isolation(
    model: Diagnoser, remedy: str, *, noise: float = 0.02, rig: Rig | None = None
) -> None:
    """Each channel in turn has a fault far above the noise, and must get the top score."""
    for channel, name in enumerate(logged := model.inputs + model.outputs):
        samples = max(_FAULTY_SAMPLES, 4 * model.horizon)
        data = record(100 + channel, samples, noise=noise, faulty=channel, rig=rig)
        # The first half is left to a classifier with memory, to make up its mind.
        scores: Any = model.diagnose(data)["score"].values[samples // 2 :, : len(logged)]
        rivals = np.delete(scores, channel, axis=1).max(axis=1)
        accuracy = np.mean(scores[:, channel] > rivals + 1e-9 * np.abs(rivals))
        require(
            accuracy >= _LEAST_ACCURACY,
            f"{name} has the top score in {accuracy:.0%} of the windows in which it is faulty, "
            f"and {_LEAST_ACCURACY:.0%} are needed. {remedy}",
        )
