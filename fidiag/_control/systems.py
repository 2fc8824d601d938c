"""Read a python-control system: its names, its sample time and its matrices."""

from dataclasses import dataclass
from typing import Any

import control
import numpy as np
from scipy.linalg import expm, matrix_balance

from fidiag._control.balance import Matrices
from fidiag._control.realization import realize
from fidiag._core.checks import Floats, frozen, positive_number
from fidiag._errors import FidiagError


@dataclass(frozen=True, eq=False)
class LinearPlant:
    """x[k+1] = A·x[k] + B·u[k], y[k] = C·x[k] + D·u[k]. `dt` is in seconds, or None if unknown."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    dt: float | None


def linear_plant(plant: Any, *, dt: float | None = None) -> LinearPlant:
    """The discrete matrices and the signal names of a StateSpace or TransferFunction.

    A continuous plant is sampled every `dt` seconds behind a zero-order hold. A StateSpace keeps
    its states; a TransferFunction gets a minimal realisation. The arrays are read-only copies.
    """
    step = sample_time(plant, dt)
    a, b, c, d = matrices(plant)
    if step is not None and is_continuous(plant):
        a, b = zero_order_hold(a, b, step)
    return LinearPlant(frozen(a), frozen(b), frozen(c), frozen(d), *signal_names(plant), step)


def is_linear(system: Any) -> bool:
    return isinstance(system, control.StateSpace | control.TransferFunction)


def is_continuous(system: Any) -> bool:
    return bool(system.isctime(strict=True))


def require_own_states(system: Any, option: str) -> None:
    """Vectors and gains in terms of the states make sense only if the user chose the states."""
    if isinstance(system, control.TransferFunction):
        raise FidiagError(
            f"A TransferFunction has no states for {option} to refer to. Give a StateSpace."
        )


def matrices(system: Any) -> Matrices:
    """(A, B, C, D) in the system's own time base."""
    if not is_linear(system):
        raise FidiagError(
            f"A linear plant is needed, not a {type(system).__name__}. Give a StateSpace or a "
            "TransferFunction; control.linearize makes one about an operating point."
        )
    if isinstance(system, control.StateSpace):
        _require_real([system.A, system.B, system.C, system.D])
        a, b, c, d = (np.array(part, float) for part in (system.A, system.B, system.C, system.D))
        return a, b, c, d
    _require_real([*system.num_array.flat, *system.den_array.flat])
    return realize(system.num_list, system.den_list)


def _require_real(parts: list[Any]) -> None:
    if not all(np.isrealobj(part) and np.isfinite(part).all() for part in parts):
        raise FidiagError("The system holds NaN, infinite or complex numbers. Make them all real.")


def signal_names(system: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    inputs, outputs = tuple(system.input_labels), tuple(system.output_labels)
    if (len(inputs), len(outputs)) != (system.ninputs, system.noutputs):
        raise FidiagError(
            "The system does not have one name for each signal (python-control merges duplicates). "
            "Give it inputs= and outputs=, with a name of its own for each."
        )
    return inputs, outputs


def sample_time(system: Any, dt: float | None, role: str = "plant") -> float | None:
    """The seconds between samples, or None for a discrete system that does not say."""
    if not is_linear(system) and not isinstance(system, control.NonlinearIOSystem):
        raise FidiagError(
            f"The {role} must be a python-control system (control.ss, tf, nlsys or interconnect), "
            f"not {type(system).__name__}."
        )
    dt = None if dt is None else positive_number(dt, "dt")
    if system.dt is None and _has_dynamics(system):
        raise FidiagError(
            f"The {role} has dt=None, so it could be continuous or discrete. Make it with dt=0 if "
            "it is continuous, or else with its sample time."
        )
    if system.dt is None or system.dt is True:
        return dt
    if is_continuous(system):
        if dt is None:
            raise FidiagError(f"The {role} is continuous. Give the sample time in seconds as dt=.")
        return dt
    if dt is not None and not np.isclose(dt, system.dt, rtol=1e-9, atol=0):
        raise FidiagError(
            f"The {role} is discrete with dt={system.dt:g}, so it cannot run at dt={dt:g}. "
            "Use its own sample time, or give the continuous system."
        )
    return float(system.dt)


def _has_dynamics(system: Any) -> bool:
    return bool(len(matrices(system)[0]) if is_linear(system) else system.nstates)


def zero_order_hold(a: Floats, b: Floats, dt: float) -> tuple[Floats, Floats]:
    """exp([[A, B], [0, 0]]·dt), in units that keep large entries from drowning small ones."""
    states, inputs = b.shape
    if not states:
        return a, b
    a, (scale, _) = matrix_balance(a * dt, permute=False, separate=True)
    b = b * dt / scale[:, None]
    size = np.abs(b).max(axis=0)
    size[size == 0] = 1
    with np.errstate(all="ignore"):
        top = expm(np.block([[a, b / size], [np.zeros((inputs, states + inputs))]]))[:states]
    if not np.isfinite(top).all():
        raise FidiagError(f"The plant diverges within one sample of {dt:g} s. Give a smaller dt.")
    top *= scale[:, None]
    return top[:, :states] / scale, top[:, states:] * size
