"""A nonlinear plant from one logged sample to the next, and its Jacobians."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

import fidiag
from fidiag_observer.system import Floats

# Of a state's scale: the step of a finite difference.
_STEP = 1e-5


class Linearisation(NamedTuple):
    """How the next state and the outputs depend on the state."""

    a: Floats
    c: Floats
    #: Of a continuous plant: its Jacobian J, h·φ₁(h·J) and h·φ₂(h·J), for a substep h.
    flow: Floats


class Dynamics:
    """In the user's units. The inputs that the log lacks are further states, which stay put.

    `inputs` and `outputs` are the places of the logged signals among the plant's. `values` replace
    parameters, or give inputs that stand for faults. Where the plant is not defined, it gives NaN.
    """

    def __init__(
        self,
        plant: Any,
        inputs: Sequence[int],
        outputs: Sequence[int],
        values: Mapping[str, float],
        substeps: int = 1,
    ) -> None:
        self.plant, self.inputs, self.outputs = plant, np.array(inputs, int), np.array(outputs, int)
        self.values, self.substeps = dict(values), substeps
        self._params = {**plant.params, **{x: values[x] for x in values if x not in plant.inputs}}
        self._given = np.array([values.get(name, 0.0) for name in plant.inputs])
        lacking = [at for at, x in enumerate(plant.inputs) if at not in inputs and x not in values]
        self._unlogged, self._own = np.array(lacking, int), plant.states
        self._as_logged = list(inputs) == list(range(len(plant.inputs)))
        self.states: int = plant.states + len(lacking)
        self._still = np.zeros(len(lacking))

    def changed(self, values: Mapping[str, float], substeps: int | None = None) -> "Dynamics":
        places = self.inputs.tolist(), self.outputs.tolist()
        return Dynamics(self.plant, *places, self.values | dict(values), substeps or self.substeps)

    def output(self, x: Floats, u: Floats) -> Floats:
        logged: Floats = self._call("output", x, u, len(self.plant.outputs))[self.outputs]
        return logged

    def update(self, x: Floats, u: Floats) -> Floats:
        """dx/dt of a continuous plant, or else the next state."""
        own = self._call("update", x, u, self._own)
        if self.states == self._own:
            return own
        return np.concatenate([own, self._still if self.plant.continuous else x[self._own :]])

    def move(self, x: Floats, u: Floats) -> Floats:
        """About how far the state goes in a sample. It is zero at rest."""
        update = self.update(x, u)
        return update * float(self.plant.dt) if self.plant.continuous else update - x

    def advance(self, x: Floats, u: Floats, about: Linearisation) -> Floats:
        """A continuous plant takes the exponential Runge–Kutta steps ETD2RK of Cox and Matthews.

        They are exact for a linear plant, and stable for a stiff one.
        """
        if not self.plant.continuous:
            return self.update(x, u)
        slopes, first, second = about.flow
        for _ in range(self.substeps):
            rate = self.update(x, u)
            step = first @ rate
            x = x + step
            x = x + second @ (self.update(x, u) - rate - slopes @ step)
        return x

    def linearised(self, x: Floats, u: Floats, scale: Floats) -> Linearisation:
        a = jacobian(lambda at: self.update(at, u), x, scale)
        c = jacobian(lambda at: self.output(at, u), x, scale)
        if not self.plant.continuous:
            return Linearisation(a, c, np.empty(0))
        from scipy.linalg import expm

        # In units of the scales, so that large entries do not drown small ones.
        n, step, units = len(x), self.plant.dt / self.substeps, scale[:, None] / scale
        block = np.eye(3 * n, k=n)
        block[:n, :n] = step * a / units
        power, first, second = expm(block)[:n].reshape(n, 3, n).transpose(1, 0, 2) * units
        flow = np.array([a, step * first, step * second])
        return Linearisation(np.linalg.matrix_power(power, self.substeps), c, flow)

    def _call(self, function: str, x: Floats, u: Floats, count: int) -> Floats:
        if not self._as_logged:
            logged, u = u, self._given.copy()
            u[self.inputs], u[self._unlogged] = logged, x[self._own :]
        try:
            # The plant gets a copy, since some clip their state in place.
            answer = getattr(self.plant, function)(0.0, x[: self._own].copy(), u, self._params)
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, ValueError) and not _is_of_domain(error):
                raise _failure(function, error) from error
            return np.full(count, np.nan)
        except Exception as error:
            raise _failure(function, error) from error
        values = np.array(answer).ravel()
        if len(values) != count:
            raise fidiag.FidiagError(
                f"The plant's {function} function gives {len(values)} value(s), not {count}."
            )
        return np.full(count, np.nan) if values.dtype.kind == "c" else values


def _is_of_domain(error: ValueError) -> bool:
    """Whether `math` or an interpolation refused its argument."""
    return any(word in str(error) for word in ("domain", "expected a", "range", "bounds", "NaN"))


def _failure(function: str, error: Exception) -> fidiag.FidiagError:
    return fidiag.FidiagError(
        f"The plant's {function} function raised {type(error).__name__}: {error}. It must run "
        "with the system's own params."
    )


def is_finite(values: Floats) -> bool:
    return math.isfinite(values.dot(values))


def jacobian(function: Callable[[Floats], Floats], x: Floats, scale: Floats) -> Floats:
    """By forward differences, or backward ones at the edge of the function's domain."""
    here = function(x)
    slopes = np.zeros((len(here), len(x)))
    for at, step in enumerate((_STEP * scale + 1e-9 * np.abs(x)).tolist()):
        for signed in (step, -step):
            moved = x.copy()
            moved[at] += signed
            if is_finite(change := function(moved) - here):
                slopes[:, at] = change / signed
                break
    return slopes


def least_squares(misfit: Callable[[Floats], Floats], x: Floats, scale: Floats) -> Floats:
    """From `x`, which is given back if the misfit is not defined there."""
    from scipy import optimize

    @lru_cache(maxsize=1)
    def remembered(moves: bytes) -> Floats:
        return misfit(x + scale * (np.frombuffer(moves) - 1))

    def scaled(moves: Floats) -> Floats:
        return remembered(moves.tobytes()).copy()

    # The first trust region is as large as the start, so that is 1.
    if not is_finite(scaled(ones := np.ones(len(x)))):
        return x
    found = optimize.least_squares(
        scaled, ones, lambda at: jacobian(scaled, at, ones), ftol=1e-3, max_nfev=40
    )
    return np.asarray(x + scale * (found.x - 1))


def resolution(about: Linearisation, sizes: Floats) -> Floats:
    """For each state, the change that soon moves the outputs by their `sizes`. Or infinity."""
    seen, weights = about.c / sizes[:, None], np.zeros(len(about.a))
    for _ in range(len(about.a)):
        weights, seen = np.fmax(weights, np.linalg.norm(seen, axis=0)), seen @ about.a
    return np.asarray(1 / weights)
