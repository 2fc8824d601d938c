"""The extended and the unscented Kalman filter.

    x[k+1] = f(x[k], u[k]) + w[k],   y[k] = h(x[k], u[k]) + v[k],   w ~ (0, Q),   v ~ (0, R)

The residual is L⁻¹·(y − ŷ), with L·Lᵀ the covariance that the filter expects of y − ŷ. So it is
white wherever the plant runs, and from a record's first sample on.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np

from fidiag_observer.dynamics import Dynamics, Linearisation, is_finite, least_squares
from fidiag_observer.system import Floats

# In scales: how far a record may begin from the usual state, and from the first guess at its own.
_FAR, _UNKNOWN = 30.0, 3.0
_LARGEST, _LEAST_FILLER = 1e30, 15


class Estimate(NamedTuple):
    """Of the state at the next sample."""

    x: Floats
    covariance: Floats
    about: Linearisation
    #: The samples since that was taken.
    age: int
    #: The last sample, and how often it had been repeated.
    last: Floats
    repeats: int = 0


class Step(NamedTuple):
    white: Floats
    error: Floats
    #: The state before the sample's correction, and after it.
    prior: Floats
    corrected: Floats
    next: Estimate


@dataclass(frozen=True, kw_only=True, eq=False)
class KalmanFilter:
    dynamics: Dynamics
    process_noise: Floats
    sensor_noise: Floats
    #: The usual state, and how much it varies.
    usual: Floats
    scale: Floats
    #: For how many samples the Jacobians are kept. They shape the gain, and not the prediction.
    interval: int = 1
    unscented: bool = False
    #: A sample that is repeated so often only fills a gap in the log, and the filter starts again.
    filler: int = _LEAST_FILLER

    def start(self, u: Floats, y: Floats) -> Estimate:
        """At the state that gives these readings, and that is otherwise nearest to rest."""
        plant, noise = self.dynamics, np.sqrt(self.sensor_noise.diagonal())

        def misfit(x: Floats) -> Floats:
            doubts = np.concatenate([plant.move(x, u), (x - self.usual) / _FAR])
            return np.append((plant.output(x, u) - y) / noise, doubts / np.tile(self.scale, 2))

        x = least_squares(misfit, self.usual, _FAR * self.scale)
        covariance = np.diag((_UNKNOWN * self.scale) ** 2 + (x - self.usual) ** 2)
        return Estimate(x, covariance, plant.linearised(x, u, self.scale), 0, np.append(u, y))

    def steps(
        self,
        logged: Floats,
        estimate: Estimate | None = None,
        plants: Iterator[Dynamics] | None = None,
    ) -> Iterator[Step]:
        """`plants` gives the plant at each sample, where that changes."""
        from scipy.linalg.lapack import dpotrf, dtrtri

        inputs, outputs = np.hsplit(logged.copy(), [len(self.dynamics.inputs)])
        x, p, about, age, last, repeats = estimate or self.start(inputs[0], outputs[0])
        moves = (np.diff(logged, axis=0, prepend=last[None]) != 0).any(axis=1).tolist()
        plants = plants or repeat(self.dynamics)
        for now, u, y, moved, plant in zip(logged, inputs, outputs, moves, plants, strict=False):
            if moved and repeats >= self.filler:
                x, p, about, age = self.start(u, y)[:4]
            repeats = 0 if moved else repeats + 1
            if age >= self.interval:
                about, age, p = plant.linearised(x, u, self.scale), 0, (p + p.T) / 2
            expected, cross, covariance = self._measured(plant, x, p, u, about)
            root, failed = dpotrf(covariance + self.sensor_noise, lower=1)
            if failed or not is_finite(error := y - expected) or not is_finite(root.ravel()):
                # A wild reading has driven the estimate to where the plant is not defined.
                x, p = self.usual, self.process_noise
                about = plant.linearised(x, u, self.scale)
                error = np.clip(np.nan_to_num(y - plant.output(x, u)), -_LARGEST, _LARGEST)
                cross, root = np.zeros_like(cross), np.linalg.cholesky(self.sensor_noise)
            whitener = dtrtri(root, lower=1)[0]
            white, gain = whitener.dot(error), whitener.dot(cross)
            prior, corrected, p = x, x + white.dot(gain), p - gain.T.dot(gain)
            x, later = self._advanced(plant, corrected, p, u, about)
            if not is_finite(x):
                x, later = self._advanced(plant, prior, p, u, about)
                x = x if is_finite(x) else self.usual
            p, age = later + self.process_noise, age + 1
            yield Step(
                white, error, prior, corrected, Estimate(x, p, about, age, now.copy(), repeats)
            )

    def _measured(
        self, plant: Dynamics, x: Floats, p: Floats, u: Floats, about: Linearisation
    ) -> tuple[Floats, Floats, Floats]:
        """The outputs' mean, their covariance with the state, and their own."""
        if self.unscented and (offsets := _sigma_offsets(p)) is not None:
            mean, spread = _moments([plant.output(x + each, u) for each in offsets])
            if is_finite(mean):
                return mean, spread.T @ offsets / len(offsets) ** 0.5, spread.T @ spread
        cross = about.c.dot(p)
        return plant.output(x, u), cross, cross.dot(about.c.T)

    def _advanced(
        self, plant: Dynamics, x: Floats, p: Floats, u: Floats, about: Linearisation
    ) -> tuple[Floats, Floats]:
        if self.unscented and (offsets := _sigma_offsets(p)) is not None:
            mean, spread = _moments([plant.advance(x + each, u, about) for each in offsets])
            if is_finite(mean):
                return mean, spread.T @ spread
        return plant.advance(x, u, about), about.a.dot(p).dot(about.a.T)


def _sigma_offsets(covariance: Floats) -> Floats | None:
    """The 2n points of the unscented transform with κ = 0, whose weights are all positive.

    Without them, or where one leaves the plant's domain, the step is the extended filter's.
    """
    try:
        root = np.linalg.cholesky(len(covariance) * covariance).T
    except np.linalg.LinAlgError:
        return None
    return np.concatenate([root, -root])


def _moments(points: list[Floats]) -> tuple[Floats, Floats]:
    """Their mean, and F with FᵀF their covariance."""
    values = np.array(points)
    mean = values.sum(axis=0) / len(values)
    return mean, (values - mean) / len(values) ** 0.5
