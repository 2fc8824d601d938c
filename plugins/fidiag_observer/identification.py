"""What healthy data say of a nonlinear plant: its usual state, its noise and its parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import fidiag
from fidiag_observer.dynamics import (
    Dynamics,
    Linearisation,
    is_finite,
    jacobian,
    least_squares,
    resolution,
)
from fidiag_observer.kalman import Plant
from fidiag_observer.nonlinear import KalmanFilter
from fidiag_observer.system import Floats

# The least process noise, as a share of the variance that the sensors can resolve. The filter then
# forgets its start within some tens of samples. An unlogged input may be far steadier.
_LEAST_NOISE, _STEADIEST, _MOST_RAISES = 1e-2, 1e-4, 8
# In nats: what more process noise must gain.
_WORTHWHILE = 5.0
# Jacobians are kept for so many samples, if they seldom change by more than this share.
_INTERVALS, _STALE = (8, 4, 2), 0.05
# Integration may err by this share of what the sensors resolve.
_INTEGRATION_ERROR, _MOST_SUBSTEPS = 0.02, 64
_PLACES, _FORGOTTEN = 24, 1e-3
# Samples in which a record's first state is still being found.
_SETTLING = 10


class Run:
    """A filter over the healthy records, each array sample × signal."""

    def __init__(self, filter: KalmanFilter, records: Sequence[Floats]) -> None:
        self.filter, plant = filter, filter.dynamics
        steps = [step for record in records for step in filter.steps(record)]
        ages = np.concatenate([np.arange(len(record)) for record in records])
        kept = ages >= min(_SETTLING, ages.max() // 2)
        self.white, self.errors, prior, self.states = (
            np.array(each)[kept] for each in list(zip(*steps, strict=True))[:4]
        )
        self._last = steps[-1].next
        self.corrections = self.states - prior
        self.inputs = np.concatenate(records)[kept, : len(plant.inputs)]
        self.starts = np.flatnonzero(np.diff(ages[kept]) != 1) + 1
        last = max(len(self.white) - 1 - _INTERVALS[0], 0)
        self.places: list[int] = np.linspace(0, last, _PLACES).astype(int).tolist()

    def about(self, at: int, plant: Dynamics | None = None) -> Linearisation:
        at, plant = min(at, len(self.states) - 1), plant or self.filter.dynamics
        return plant.linearised(self.states[at], self.inputs[at], self.filter.scale)

    def typical(self) -> Linearisation:
        """The mean dynamics. An output's slope may change sign, so those are of the median size."""
        a, c, _ = map(np.array, zip(*map(self.about, self.places), strict=True))
        sizes = np.linalg.norm(
            c * self.filter.scale / self.errors.std(axis=0)[:, None], axis=(1, 2)
        )
        return Linearisation(a.mean(axis=0), c[np.argsort(sizes)[len(c) // 2]], np.empty(0))

    def memory(self) -> int:
        """The samples in which the settled filter forgets, or a great many."""
        (a, c, _), p = self._last.about, self._last.covariance
        gain = np.linalg.solve(c @ p @ c.T + self.filter.sensor_noise, c @ p).T
        radius = np.clip(np.abs(np.linalg.eigvals(a - a @ gain @ c)).max(), 0.5, 0.9999)
        return int(np.log(_FORGOTTEN) / np.log(radius)) + len(a)

    def mismatch(self) -> float:
        """The largest share of a residual's energy, beyond chance, that the inputs foretell.

        A true model leaves white residuals of zero mean, which nothing known before can foretell.
        """
        earlier = np.hstack([self.inputs, self.states])[:-1]
        earlier = (earlier - earlier.mean(axis=0)) / np.maximum(earlier.std(axis=0), 1e-300)
        known, white = np.column_stack([np.ones(len(earlier)), earlier]), self.white[1:]
        explained = known @ np.linalg.lstsq(known, white, 1e-6)[0]
        shares = np.sum(explained**2, axis=0) / np.sum(white**2, axis=0)
        return float(shares.max() - (known.shape[1] ** 0.5 + 2) ** 2 / len(white))


def first_filter(
    plant: Dynamics, centre: Floats, spread: Floats, guess: Floats | None
) -> KalmanFilter:
    """One that follows the readings closely, about the state of rest that gives their mean."""
    (u, y), sizes = np.split(centre, [len(plant.inputs)]), spread[len(plant.inputs) :]
    n, found = plant.states, []
    guesses = [np.ones(n), np.resize(y, n), np.zeros(n), np.linspace(2, 1, n)]
    for x in guesses if guess is None else [np.pad(guess, (0, n - len(guess)))]:
        x[plant.plant.states :] = 0
        rough = np.where(x != 0, np.abs(x), 1)
        x = least_squares(lambda at: (plant.output(at, u) - y) / sizes, x, rough)
        scale = _finite(resolution(plant.linearised(x, u, rough), sizes), rough)

        def misfit(at: Floats, scale: Floats = scale) -> Floats:
            return np.append((plant.output(at, u) - y) / sizes, plant.move(at, u) / scale)

        x = least_squares(misfit, x, scale)
        if is_finite(left := misfit(x)):
            found.append((max(left @ left, 0.01), x, scale))
    if not found:
        raise fidiag.FidiagError(
            "The plant gives no finite numbers at the states that were tried. Give the observer "
            "an initial_state= near those of the healthy data."
        )
    _, x, scale = min(found, key=lambda each: each[0])
    scale = _finite(resolution(plant.linearised(x, u, scale), sizes), scale)
    return KalmanFilter(
        dynamics=plant.changed({}, 4),
        process_noise=np.diag((0.03 * scale) ** 2),
        sensor_noise=np.diag((0.1 * sizes) ** 2),
        usual=x,
        scale=scale,
    )


def _finite(values: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isfinite(values) & (values > 0), values, otherwise)


def adapted(run: Run, process: Floats | None, sensor: Floats | None) -> KalmanFilter:
    """The run's filter, with the states, the steps and the noises that suit its data."""
    filter, about = run.filter, run.typical()
    process, sensor = _likeliest_noise(run, about, process, sensor)
    fine = _finite(resolution(about, np.sqrt(sensor.diagonal())), filter.scale)
    return replace(
        filter,
        dynamics=_accurate(run, fine),
        process_noise=process,
        sensor_noise=sensor,
        usual=run.states[np.argmin(np.abs(run.states - run.states.mean(axis=0)) @ (1 / fine))],
        scale=np.maximum(run.states.std(axis=0), np.minimum(fine, filter.scale)),
        interval=_interval(run),
    )


def _likeliest_noise(
    run: Run, about: Linearisation, process: Floats | None, sensor: Floats | None
) -> tuple[Floats, Floats]:
    """Q and R by maximum likelihood, raising one part of Q at a time.

    Another filter's state differs from the run's by δ[k+1] = A·(δ[k] − correction[k]), and the
    run's errors measure C·δ. That plant is linear, so its filters are quick to try.
    """
    plant, spread = run.filter.dynamics, np.maximum(run.errors.std(axis=0), 1e-300)
    n, own = plant.states, plant.plant.states
    if process is not None and sensor is not None and n == own:
        return process, sensor
    unit = _finite(resolution(about, spread), run.filter.scale * 1e-3)
    a, c = about.a * unit / unit[:, None], about.c * unit / spread[:, None]
    # What no output shows would have no steady filter, if it did not decay.
    a *= min(0.999 / np.abs(np.linalg.eigvals(a)).max(initial=1e-9), 1) if _is_marginal(a) else 1
    linear = Plant(a, -a, c, np.zeros_like(c), np.empty((n, 0)), np.ones(n + len(c)))
    records = np.split(np.hstack([run.corrections / unit, run.errors / spread]), run.starts)
    # Noise enters each state, or else where the inputs do.
    parts = [
        np.diag(row) * (_LEAST_NOISE if at < own else _STEADIEST)
        for at, row in enumerate(np.eye(n))
    ]
    given = np.zeros((n, n))
    if process is None:
        x, u = run.states[run.places[_PLACES // 2]], run.inputs[run.places[_PLACES // 2]]
        moves, here = run.inputs.std(axis=0), run.about(run.places[_PLACES // 2])
        entry = jacobian(lambda at: plant.advance(x, at, here), u, moves + 1e-9) * moves
        entry /= unit[:, None] * max(np.abs(entry / unit[:, None]).max(initial=0), 1e-300)
        parts.append(_LEAST_NOISE * entry @ entry.T)
    else:
        given[:own, :own], parts = process / np.outer(unit[:own], unit[:own]), parts[own:]

    def tried(levels: Floats, noise: Floats) -> tuple[float, Floats, Floats]:
        covariance = given + sum(level * part for level, part in zip(levels, parts, strict=True))
        for _ in range(3 if sensor is None else 1):
            cost, _, better = linear.tried(records, covariance, noise)
            noise = better if sensor is None else noise
        return cost * len(run.errors) / 2, levels, noise

    noise = np.eye(len(c)) if sensor is None else sensor / np.outer(spread, spread)
    best = tried(np.ones(len(parts)), noise)
    raises = [*np.eye(len(parts)), np.ones(len(parts))] if parts else []
    for _ in range(_MOST_RAISES * len(parts)):
        trials = [tried(best[1] * 10**each, best[2]) for each in raises]
        # A part that gains nothing now is not tried again, unless with all the others.
        raises = [x for x, it in zip(raises, trials, strict=True) if it[0] < best[0] or x.all()]
        if min(each[0] for each in trials) > best[0] - _WORTHWHILE:
            break
        best = min(trials, key=lambda each: each[0])
    found = given + sum(level * part for level, part in zip(best[1], parts, strict=True))
    return found * np.outer(unit, unit), best[2] * np.outer(spread, spread)


def _is_marginal(a: Floats) -> bool:
    return bool(abs(np.abs(np.linalg.eigvals(a)).max(initial=0) - 1) < 1e-3)


def _accurate(run: Run, fine: Floats) -> Dynamics:
    """With the fewest substeps whose error the sensors cannot see."""
    plant = run.filter.dynamics.changed({}, 1)

    def ends(plant: Dynamics) -> Floats:
        return np.array(
            [plant.advance(run.states[k], run.inputs[k], run.about(k, plant)) for k in run.places]
        )

    while plant.plant.continuous and plant.substeps < _MOST_SUBSTEPS:
        finer = plant.changed({}, 2 * plant.substeps)
        if not (np.abs(ends(plant) - ends(finer)) > _INTEGRATION_ERROR * fine).any():
            break
        plant = finer
    return plant


def _interval(run: Run) -> int:
    scale = run.filter.scale

    def change(at: int, interval: int) -> float:
        now, later = run.about(at), run.about(at + interval)
        slopes = np.linalg.norm((later.c - now.c) * scale, axis=1)
        slopes /= np.maximum(np.linalg.norm(now.c * scale, axis=1), 1e-300)
        return float(max(slopes.max(), np.abs((later.a - now.a) * scale / scale[:, None]).max()))

    steady = (
        n for n in _INTERVALS if np.quantile([change(k, n) for k in run.places], 0.9) < _STALE
    )
    return next(steady, 1)


def plain_change(run: Run, name: str) -> float:
    """The change of a parameter that moves the outputs by about their noise in a sample.

    Its value says nothing of that where it is zero, as a leak's area is.
    """
    plant, noise = run.filter.dynamics, np.sqrt(run.filter.sensor_noise.diagonal())
    fine, value = resolution(run.typical(), noise), plant.values[name]

    def effects(other: Dynamics) -> Floats:
        points = [(run.states[at], run.inputs[at]) for at in run.places]
        return np.array([[*other.move(*x) / fine, *other.output(*x) / noise] for x in points])

    change, healthy = 1e-3 * abs(value) or 1e-9, effects(plant)
    for _ in range(6):
        effect = np.sqrt(
            np.mean(np.sum((effects(plant.changed({name: value + change})) - healthy) ** 2, axis=1))
        )
        if 0.5 < effect < 2:
            break
        change *= np.clip(1 / effect, 1e-4, 1e4) if np.isfinite(1 / (1 + effect)) else 1e-2
    if effect == 0:
        raise fidiag.FidiagError(
            f"The parameter {name!r} changes nothing that the logged outputs show. Leave it out, "
            "or check that the plant reads it from its params."
        )
    return float(min(change, abs(value) or np.inf))


def with_fitted(run: Run, records: Sequence[Floats], names: Sequence[str]) -> KalmanFilter:
    """With the parameters that give the least white residuals: the prediction error method."""
    filter, plant = run.filter, run.filter.dynamics
    first = np.array([plant.values[name] for name in names])
    scale = np.array([plain_change(run, name) for name in names])

    def at(values: Floats) -> KalmanFilter:
        return replace(
            filter, dynamics=plant.changed(dict(zip(names, values.tolist(), strict=True)))
        )

    def misfit(values: Floats) -> Floats:
        # A faint pull to where they were settles what the data leave open.
        return np.append(
            Run(at(values), records).white,
            0.1 * (values - first) / np.maximum(scale, np.abs(first)),
        )

    return at(least_squares(misfit, first, np.maximum(scale, np.abs(first) / 2)))
