"""Residuals with infinite memory: a plant's Kalman filter, or the user's own residual system."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import fidiag
from fidiag.plugin import Training, hookimpl, linear_plant, nonlinear_plant
from fidiag_observer import physical
from fidiag_observer import system as systems
from fidiag_observer.dynamics import Dynamics
from fidiag_observer.kalman import Plant, is_stable
from fidiag_observer.system import Floats, System

_MOST_SAMPLES = 100_000
_METHODS, _WAYS = ("extended", "unscented"), {"up": 1, "down": -1, "either": 0}


@dataclass(frozen=True, kw_only=True, eq=False)
class Observer:
    """A Kalman filter for a python-control `plant`, or your own residual `system`.

    `process_noise` and `sensor_noise` are covariances for each sample, on the plant's states and
    the logged outputs. The healthy data choose those that are left out. A `system` takes the
    logged signals, and gives residuals. `whiten=False` leaves the residuals in their own units.

    A `control.nlsys` gets the `method` "extended" or "unscented". The healthy data fit its named
    `parameters`. `process_faults` names parameters, or unlogged inputs, whose change is a fault of
    that name; a mapping gives each its way, "up", "down" or "either". `initial_state` is a state
    near the healthy ones, for a plant whose own cannot be found from the data.
    """

    # A loaded diagnoser gives None for the system that it was fitted with, and needs it no more.
    plant: Any = ...
    system: Any = ...
    process_noise: Any = None
    sensor_noise: Any = None
    whiten: bool = True
    method: str = "extended"
    parameters: str | Sequence[str] = ()
    process_faults: str | Sequence[str] | Mapping[str, str] = ()
    initial_state: Any = None
    suits_feedback: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if (self.plant is ...) == (self.system is ...):
            raise fidiag.FidiagError(
                "The generator 'observer' needs one python-control system. Use "
                "fidiag.generator('observer', plant=...), or system=... for your own residuals."
            )
        if self.method not in _METHODS:
            raise fidiag.FidiagError(f"method must be one of {_METHODS}, not {self.method!r}.")
        _names(self.parameters, "parameters"), _ways(self.process_faults)

    def fit(self, training: Training) -> dict[str, Any]:
        if training.exact:
            raise fidiag.FidiagError(
                "These data have no noise to calibrate an observer on. Use fidiag.from_plant."
            )
        records, count = [], 0
        for record in training.records():
            records.append(record)
            if (count := count + len(record)) > _MOST_SAMPLES:
                break
        if _is_nonlinear(self.plant):
            return self._nonlinear(training, records)
        if self.parameters or self.process_faults or self.initial_state is not None:
            raise fidiag.FidiagError(
                "parameters, process_faults and initial_state are for a plant= that is a "
                "control.nlsys. For the process faults of a linear plant, use fidiag.from_plant."
            )
        if self.plant is ...:
            # Mixing the rows of a structured bank would undo its structure.
            (system, rows), weighing = self._own(training), "singly"
        else:
            system, rows, weighing = self._kalman(training, records), training.outputs, "jointly"
        fitted = systems.calibrated(system, records, weighing if self.whiten else "not")
        return fitted | {"rows": list(rows)}

    def run(
        self, fitted: Mapping[str, Any], signals: Floats, state: Any, faults: Floats | None = None
    ) -> tuple[Floats, Any]:
        if "gramian" in fitted:
            return systems.run(fitted, signals, state)
        return physical.run(self.plant, fitted, signals, state, faults)

    def _nonlinear(self, training: Training, records: Sequence[Floats]) -> dict[str, Any]:
        known = nonlinear_plant(self.plant, dt=training.dt)
        parameters, faults = _names(self.parameters, "parameters"), _ways(self.process_faults)
        if logged := [name for name in (*parameters, *faults) if name in training.channels]:
            raise fidiag.FidiagError(
                f"{logged[0]!r} is a logged channel, so it cannot be a parameter or a process "
                "fault too. Give it another name, or leave it out."
            )
        values = {
            x: 0.0 if x in known.inputs else known.parameter(x) for x in (*parameters, *faults)
        }
        inputs = _places(training.inputs, known.inputs, "data's inputs", "plant's")
        outputs = _places(training.outputs, known.outputs, "data's outputs", "plant's")
        process = _covariance(self.process_noise, known.states, "process_noise")
        sensor = _covariance(self.sensor_noise, len(outputs), "sensor_noise")
        if sensor is not None and not np.linalg.eigvalsh(sensor).min() > 0:
            raise fidiag.FidiagError("sensor_noise must be above zero for each output.")
        if not known.states:
            raise fidiag.FidiagError("The plant has no states, so it has no Kalman filter.")
        return physical.fit(
            Dynamics(known, inputs, outputs, values),
            training,
            records,
            noises=(process, sensor),
            parameters=parameters,
            faults=faults,
            guess=_state(self.initial_state, known.states),
            unscented=self.method == "unscented",
            whiten=self.whiten,
        )

    def _own(self, training: Training) -> tuple[System, tuple[str, ...]]:
        if self.process_noise is not None or self.sensor_noise is not None:
            raise fidiag.FidiagError(
                "Noise levels belong to a plant=. Leave them out for a system=."
            )
        own = linear_plant(self.system, dt=training.dt)
        if not is_stable(own.A):
            raise fidiag.FidiagError("The residual system is not stable. Give one that forgets.")
        reads = np.diag(training.scale)[
            _places(own.inputs, training.channels, "system's inputs", "data's channels")
        ]
        return System(own.A, own.B @ reads, own.C, own.D @ reads), own.outputs

    def _kalman(self, training: Training, records: Sequence[Floats]) -> System:
        known = linear_plant(self.plant, dt=training.dt)
        inputs = _places(training.inputs, known.inputs, "data's inputs", "plant's")
        outputs = _places(training.outputs, known.outputs, "data's outputs", "plant's")
        plant = Plant(
            known.A,
            known.B[:, inputs],
            known.C[outputs],
            known.D[outputs][:, inputs],
            np.delete(known.B, inputs, axis=1),
            training.scale,
        )
        process = _covariance(self.process_noise, len(known.A), "process_noise")
        sensor = _covariance(self.sensor_noise, len(outputs), "sensor_noise")
        return plant.likeliest(records, process, sensor)


def _is_nonlinear(plant: Any) -> bool:
    import control

    return isinstance(plant, control.NonlinearIOSystem) and not isinstance(plant, control.LTI)


def _names(given: Any, setting: str) -> list[str]:
    names = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise fidiag.FidiagError(f"{setting} must be names, each given once, not {given!r}.")
    return names


def _ways(faults: Any) -> dict[str, int]:
    """The only sign that each fault can have, or 0."""
    if not isinstance(faults, Mapping):
        return dict.fromkeys(_names(faults, "process_faults"), 0)
    if not all(isinstance(way, str) and way in _WAYS for way in faults.values()):
        raise fidiag.FidiagError(
            f"process_faults must name the plant's parameters, or map each to one of {(*_WAYS,)}."
        )
    return {name: _WAYS[faults[name]] for name in _names(list(faults), "process_faults")}


def _state(given: Any, size: int) -> Floats | None:
    if given is None:
        return None
    with suppress(TypeError, ValueError):
        if np.isfinite(state := np.broadcast_to(np.asarray(given, float), size)).all():
            return state
    raise fidiag.FidiagError(f"initial_state must be {size} finite number(s).")


def _places(names: Sequence[str], among: Sequence[str], these: str, those: str) -> list[int]:
    """By name, or in order where either side has only default names."""
    if set(names) <= set(among):
        return [among.index(name) for name in names]
    unnamed = (all(re.fullmatch(r"[uy](\d+|\[\d+])", name) for name in it) for it in (names, among))
    if len(names) == len(among) and any(unnamed):
        return list(range(len(names)))
    raise fidiag.FidiagError(
        f"The {these}, {list(names)}, are not all among the {those}, {list(among)}. Give the "
        "signals the same names on both sides."
    )


def _covariance(given: Any, size: int, name: str) -> Floats | None:
    if given is None:
        return None
    try:
        matrix = np.asarray(given, float)
        matrix = np.diag(np.broadcast_to(matrix, size)) if matrix.ndim < 2 else matrix
        sound = matrix.shape == (size, size) and np.isfinite(matrix).all()
    except (TypeError, ValueError):
        sound = False
    if sound:
        rounding = 1e-9 * np.abs(matrix).max(initial=0)
        symmetric = np.allclose(matrix, matrix.T, rtol=0, atol=rounding)
        if symmetric and np.linalg.eigvalsh(matrix).min(initial=0) >= -rounding:
            return np.asarray((matrix + matrix.T) / 2)
    raise fidiag.FidiagError(
        f"{name} must be a variance, {size} of them, or a {size} × {size} covariance matrix."
    )


@hookimpl
def fidiag_generators() -> dict[str, type[Observer]]:
    return {"observer": Observer}
