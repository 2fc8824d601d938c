"""The steady Kalman predictor of a plant, with noise levels from the healthy data if need be."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import fidiag
from fidiag_observer.system import Floats, System

# The variance of the process noise on offer, as a share of the inputs' own.
_LEVELS = 10.0 ** np.arange(-8, 2, 1.5)
# Noise that reaches each state directly keeps modes that no input moves in check.
_DIRECT = 1e-3
_ROUNDS, _SAMPLES = 2, 4000


@dataclass(frozen=True)
class Plant:
    """x[k+1] = a·x[k] + b·u[k] + w[k], y[k] = c·x[k] + d·u[k] + v[k], in the user's units."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    #: How the inputs that the log lacks move the states.
    unmeasured: Floats
    #: Each channel's healthy spread.
    scale: Floats

    def predictor(self, process: Floats, sensor: Floats) -> tuple[System, Floats]:
        """e = y − c·x − d·u, x[k+1] = a·x + b·u + K·e. And the covariance that e should have."""
        from scipy.linalg import solve_discrete_are

        a, c, spread = self.a, self.c, self.scale[self.b.shape[1] :]
        # In units of the outputs' spreads, since the solver fails where units are far apart.
        seen, noise = c / spread[:, None], sensor / np.outer(spread, spread)
        try:
            p = solve_discrete_are(a.T, seen.T, process, noise) if len(a) else a
            covariance = seen @ p @ seen.T + noise
            gain = np.linalg.solve(covariance, seen @ p @ a.T).T / spread
        except (np.linalg.LinAlgError, ValueError):
            gain = None
        if gain is None or not is_stable(a - gain @ c):
            raise fidiag.FidiagError(
                "The plant has no stable Kalman filter. Each mode that does not decay must show "
                "in the logged outputs, and process_noise must reach it."
            )
        b = np.hstack([self.b - gain @ self.d, gain]) * self.scale
        d = np.hstack([-self.d, np.eye(len(c))]) * self.scale
        return System(a - gain @ c, b, -c, d), covariance * np.outer(spread, spread)

    def likeliest(
        self, records: Sequence[Floats], process: Floats | None, sensor: Floats | None
    ) -> System:
        """The predictor with the least errors, over the levels of the noises that are not given."""
        if process is not None and sensor is not None:
            return self.predictor(process, sensor)[0]
        records = [record[:_SAMPLES] for record in sorted(records, key=len)[-3:]]
        spread, best = self.scale[self.b.shape[1] :], []
        for tried in [process] if process is not None else _LEVELS[:, None, None] * self._drive():
            noise = np.diag((0.1 * spread) ** 2) if sensor is None else sensor
            for _ in range(_ROUNDS if sensor is None else 1):
                cost, system, noise = self.tried(records, tried, noise)
                best.append((cost, system))
        return min(best, key=lambda each: each[0])[1]

    def tried(
        self, records: Sequence[Floats], process: Floats, sensor: Floats
    ) -> tuple[float, System, Floats]:
        """log det of its errors' covariance, the predictor, and the sensor noise they imply."""
        (system, expected), spread = self.predictor(process, sensor), self.scale[self.b.shape[1] :]
        errors = system.errors(records)[0] / spread
        found = np.atleast_2d(np.cov(errors.T)) + 1e-20 * np.eye(len(spread))
        shares = sensor.diagonal() * found.diagonal() / expected.diagonal()
        return np.linalg.slogdet(found)[1], system, np.diag(np.maximum(shares, 1e-12) * spread**2)

    def _drive(self) -> Floats:
        """The shape of the process noise: it enters where the inputs do."""
        inputs = self.b.shape[1]
        entry = np.hstack([self.b * self.scale[:inputs], self.unmeasured])
        seen = np.linalg.norm(self.c / self.scale[inputs:, None], axis=0)
        direct = np.where(seen > 0, _DIRECT / np.where(seen > 0, seen, 1) ** 2, 0)
        return np.asarray(entry @ entry.T + np.diag(direct))


def is_stable(a: Floats) -> bool:
    return bool(np.abs(np.linalg.eigvals(a)).max(initial=0) < 1 - 1e-9)
