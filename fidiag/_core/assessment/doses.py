"""One fault at many sizes.

Under a kernel, the evidence of healthy data with a fault is that of the data plus that of the
fault. So each energy is a parabola in the size, and the costly products are made only once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fidiag._core.assessment.trials import Trials
from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.signals import Block, windows
from fidiag._core.linalg import dots
from fidiag._core.model.dictionaries import Evidence
from fidiag._core.residuals.engine import Engine, Findings
from fidiag._core.residuals.measured import Measured, deferred

_ALL = slice(None)


class Parts(NamedTuple):
    """All that is linear in a window, one window a row."""

    residual: Floats
    coordinates: Floats
    inputs: Floats
    #: As `Coverage.whitened` gives them.
    whitened: Floats


class Bench:
    """An engine, and healthy stretches to inject faults into."""

    def __init__(self, engine: Engine, healthy: Block) -> None:
        self.engine, self._healthy = engine, healthy

    @cached_property
    def healthy(self) -> Parts:
        model = self.engine.model
        deviations = windows(self._healthy.values - model.operating_point, model.horizon)
        residual = deviations @ model.kernel.reshape(len(model.kernel), -1).T
        return self._parts(residual, deviations)

    def lags(self, channel: int) -> Parts:
        """For a unit fault of this channel at each lag in turn."""
        model = self.engine.model
        deviations = np.zeros((model.horizon, model.kernel[0].size))
        sign = -1 if channel < len(model.layout.inputs) else 1
        deviations[:, model.columns[:, channel]] = sign * np.eye(model.horizon)
        return self._parts(sign * model.kernel[:, :, channel].T, deviations)

    def _parts(self, residual: Floats, deviations: Floats) -> Parts:
        coordinates = self.engine.model.dictionaries.evidence(residual).coordinates
        inputs, coverage = self.engine.inputs_in(deviations), self.engine.coverage
        whitened = coverage.whitened(inputs) if coverage else np.empty((len(inputs), 0))
        return Parts(residual, coordinates, inputs, whitened)


class Doses:
    """What each of the trials' `run` finds where its fault is active. The rows are those samples.

    The trials differ only in their signal. Taken together they make fewer and longer products.
    """

    def __init__(self, bench: Bench, trials: Sequence[Trials], channel: int, lags: Parts) -> None:
        self._bench, self._trials, self._channel, self._lags = bench, trials, channel, lags
        samples, horizon = np.flatnonzero(trials[0].active), bench.engine.model.horizon
        self._samples, ends = samples, samples - (horizon - 1)
        self._windows: Indices = np.tile(ends, len(trials))
        #: The trial of each row.
        self.trial = np.repeat(np.arange(len(trials)), len(samples))
        #: trial × sample × lag: the faults' windows at size 1.
        self.faults = np.array([windows(each.signal[:, None], horizon)[ends] for each in trials])
        #: For each part with an energy, the products of the data and the fault at size 1.
        self._parabolas: dict[str, list[Floats]] = {}
        for name in ("residual", "coordinates", "whitened") * bench.engine.is_additive:
            own = getattr(bench.healthy, name).take(ends, axis=0)
            added = np.tensordot(self.faults, getattr(lags, name), 1)
            terms = np.broadcast_arrays(dots(own, own), dots(own, added), dots(added, added))
            self._parabolas[name] = [np.concatenate(term) for term in terms]

    def findings(self, sizes: Floats, rows: Indices) -> Findings:
        """With a size for each trial."""
        engine = self._bench.engine
        if not engine.is_additive:
            found = Findings.blank(len(self.trial), len(engine.model.channels))
            for at in np.unique(self.trial[rows]):
                injected = self._trials[at].run(engine, self._channel, sizes[at])
                found[np.flatnonzero(self.trial == at)] = injected[self._samples]
            return found[rows]
        if self._channel < len(engine.model.layout.inputs):
            inputs = self.part("inputs", sizes, rows)
        else:
            inputs = self._bench.healthy.inputs[self._windows[rows]]
        noise = np.full(len(rows), engine.model.calibration.variance**0.5)
        if engine.coverage:
            noise *= np.sqrt(engine.coverage.inflation_at(self.energies("whitened", sizes, rows)))
        energy = self.energies("residual", sizes, rows) / noise**2
        return engine.judged(_Dosed(self, sizes, rows, inputs, noise, energy))

    def may_alarm(self, sizes: Floats, rows: Indices) -> Flags:
        """False where there is surely no alarm, which takes little to find out."""
        if not self._bench.engine.is_additive:
            return np.ones(len(rows), bool)
        calibration = self._bench.engine.model.calibration
        # No window's noise is below the usual one.
        energy = self.energies("residual", sizes, rows) / calibration.variance
        return np.asarray(energy > calibration.threshold)

    def energies(self, name: str, sizes: Floats, rows: Indices) -> Floats:
        own, cross, added = (term.take(rows, axis=0).T for term in self._parabolas[name])
        size = sizes[self.trial[rows]]
        return np.asarray(np.maximum(own + size * (2 * cross + size * added), 0).T)

    def part(self, name: str, sizes: Floats, rows: Indices, columns: int | slice = _ALL) -> Floats:
        """One of the `Parts` of the data with the fault."""
        own = getattr(self._bench.healthy, name)[self._windows[rows], columns]
        faults = self.faults.reshape(len(self.trial), -1)[rows] * sizes[self.trial[rows], None]
        own += np.tensordot(faults, getattr(self._lags, name)[:, columns], 1)
        return np.asarray(own)


@dataclass(eq=False)
class _Dosed(Measured):
    doses: Doses
    sizes: Floats
    rows: Indices
    inputs: Floats
    noise: Floats
    energy: Floats

    def evidence(self) -> Evidence:
        def make(name: str) -> Floats:
            return np.asarray((self.doses.part(name, self.sizes, self.rows).T / self.noise).T)

        explained = self.doses.energies("coordinates", self.sizes, self.rows)
        return deferred(self.energy, explained / self.noise[:, None] ** 2, make)

    def among(self, rows: Indices) -> "_Dosed":
        parts = self.rows[rows], self.inputs[rows], self.noise[rows], self.energy[rows]
        return _Dosed(self.doses, self.sizes, *parts)

    def along(self, channel: int, rows: Indices) -> Floats:
        own = self.doses.part("coordinates", self.sizes, self.rows[rows], channel)
        return own / self.noise[rows, None]
