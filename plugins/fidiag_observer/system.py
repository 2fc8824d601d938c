"""A stable linear residual system, run from an unknown first state."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# A record may begin this many healthy deviations away from the usual state.
_UNKNOWN = 100.0
# The first state is forgotten once all that it can still add to the residual is below this energy.
_FORGOTTEN = 1e-8
_LONGEST_TRANSIENT = 256
# No residual gets more than this much more weight than the noisiest.
_MOST_WEIGHT = 1e5


class System(NamedTuple):
    """x[k+1] = a·x[k] + b·z[k], e[k] = c·x[k] + d·z[k], on the scaled signals z."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats

    def states(self, signals: Floats, first: Floats) -> Floats:
        """x[0] to x[n]. Each round doubles how far back the sums reach, which spares a loop."""
        states, power, reach = np.vstack([first, signals @ self.b.T]), self.a.T, 1
        while reach < len(states):
            states[reach:] += states[:-reach] @ power
            power, reach = power @ power, 2 * reach
        return states

    def errors(self, records: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The residuals, each record from the first state that suits it best. And the states."""
        length = min(max(map(len, records)), _LONGEST_TRANSIENT)
        free, power = self.c[None], self.a
        while len(free) < length:
            free, power = np.concatenate([free, free @ power]), power @ power
        errors, states = [], []
        for signals in records:
            head, first = signals[:length], np.zeros(len(self.a))
            forced = self.states(head, first)[:-1] @ self.c.T + head @ self.d.T
            first -= np.linalg.lstsq(
                free[: len(head)].reshape(forced.size, len(first)), forced.ravel(), 1e-6
            )[0]
            states.append(self.states(signals, first)[:-1])
            errors.append(states[-1] @ self.c.T + signals @ self.d.T)
        return np.concatenate(errors), np.concatenate(states)


def calibrated(system: System, records: Sequence[Floats], weighing: str) -> dict[str, Any]:
    """What `run` needs. The rows are weighed "jointly", "singly" or "not"."""
    from scipy.linalg import solve_discrete_lyapunov

    errors, states = system.errors(records)
    spread = np.maximum(errors.std(axis=0), 1e-12 * np.linalg.norm(np.hstack(system[2:]), axis=1))
    spread[spread == 0] = 1
    centred = (errors - errors.mean(axis=0)) / spread
    variances, axes = np.linalg.eigh(centred.T @ centred / len(errors))
    roots = np.sqrt(np.maximum(variances, _MOST_WEIGHT**-2))
    whitener = (axes / roots) @ axes.T / spread
    weights = {"jointly": whitener, "singly": np.diag(1 / spread), "not": np.eye(len(spread))}
    c = whitener @ system.c
    return {
        "a": system.a,
        "b": system.b,
        "c": c,
        "d": whitener @ system.d,
        "offset": whitener @ errors.mean(axis=0),
        "weights": weights[weighing] @ np.linalg.inv(whitener),
        "doubt": _UNKNOWN * np.diag(np.sqrt(np.mean(states**2, axis=0))),
        "gramian": solve_discrete_lyapunov(system.a.T, c.T @ c) if c.size else system.a,
    }


def run(fitted: Mapping[str, Any], signals: Floats, state: Any) -> tuple[Floats, Any]:
    """The state is x, and a root L of the covariance of what its first value has left in it.

    While L lasts, a square-root Kalman filter takes that error out. So a record's first residuals
    are no larger than later ones, and a steady Kalman filter becomes the time-varying one.
    """
    system = System(*(fitted[name] for name in "abcd"))
    x, doubt = state or (np.zeros(len(system.a)), fitted["doubt"])
    rows, done = len(system.c), 0
    errors = signals @ system.d.T - fitted["offset"]
    while done < len(signals) and np.sum(fitted["gramian"] @ doubt * doubt) > _FORGOTTEN:
        before = np.eye(rows + len(x))
        before[:rows, rows:], before[rows:, rows:] = system.c @ doubt, doubt
        after = np.asarray(np.linalg.qr(before.T, mode="r")).T
        after *= np.copysign(1, after.diagonal())
        errors[done] = np.linalg.solve(after[:rows, :rows], errors[done] + system.c @ x)
        x = system.a @ (x - after[rows:, :rows] @ errors[done]) + system.b @ signals[done]
        doubt, done = system.a @ after[rows:, rows:], done + 1
    states = system.states(signals[done:], x)
    errors[done:] += states[:-1] @ system.c.T
    return errors @ fitted["weights"].T, (states[-1].copy(), doubt)
