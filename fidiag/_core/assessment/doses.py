"""One fault at many sizes.

Under a kernel, the evidence of healthy data with a fault is that of the data plus that of the
fault. So each energy is a parabola in the size, and the costly products are made only once.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fidiag._core.assessment.trials import Trials
from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.signals import Block, windows
from fidiag._core.diagnosis.engine import Engine, Findings
from fidiag._core.diagnosis.measured import Measured, deferred
from fidiag._core.model.dictionaries import Evidence

_ALL = slice(None)


class Parts(NamedTuple):
    """All that is linear in a window, one window a row."""

    residual: Floats
    coordinates: Floats
    inputs: Floats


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

    @cached_property
    def noise(self) -> Floats:
        """The unit of each healthy window's evidence, which no fault of a sensor changes."""
        return self.engine.noise_at(self.healthy.inputs)

    def lags(self, channel: int) -> Parts:
        """For a unit fault of this channel at each lag in turn."""
        model = self.engine.model
        deviations = np.zeros((model.horizon, model.kernel[0].size))
        sign = -1 if channel < len(model.layout.inputs) else 1
        deviations[:, model.columns[:, channel]] = sign * np.eye(model.horizon)
        return self._parts(sign * model.kernel[:, :, channel].T, deviations)

    def _parts(self, residual: Floats, deviations: Floats) -> Parts:
        coordinates = self.engine.model.dictionaries.evidence(residual).coordinates
        return Parts(residual, coordinates, self.engine.inputs_in(deviations))


class Doses:
    """What `trials.run` finds where the fault is active. Its rows are those samples."""

    def __init__(self, bench: Bench, trials: Trials, channel: int, lags: Parts) -> None:
        self._bench, self._trials, self._channel, self._lags = bench, trials, channel, lags
        self._samples, horizon = np.flatnonzero(trials.active), bench.engine.model.horizon
        self._windows: Indices = self._samples - (horizon - 1)
        #: The fault's windows at size 1.
        self.faults = windows(trials.signal[:, None], horizon)[self._windows]
        #: For the residual and each dictionary, the products of the data and the fault at size 1.
        self._parabolas: dict[str, Floats] = {}
        for name in ("residual", "coordinates") * bench.engine.is_additive:
            own = getattr(bench.healthy, name).take(self._windows, axis=0)
            added = np.tensordot(self.faults, getattr(lags, name), 1)
            pairs = (own, own), (own, added), (added, added)
            self._parabolas[name] = np.array([np.einsum("...j,...j", *pair) for pair in pairs])

    def findings(self, size: float, rows: Indices) -> Findings:
        engine = self._bench.engine
        if not engine.is_additive:
            return self._trials.run(engine, self._channel, size)[self._samples[rows]]
        if self._channel < len(engine.model.layout.inputs):
            inputs = self.part("inputs", size, rows)
            noise = engine.noise_at(inputs)
        else:
            own = self._windows[rows]
            inputs, noise = self._bench.healthy.inputs[own], self._bench.noise[own]
        energy = self.energies("residual", size, rows) / noise**2
        return engine.judged(_Dosed(self, size, rows, inputs, noise, energy))

    def may_alarm(self, size: float, rows: Indices) -> Flags:
        """False where there is surely no alarm, which takes little to find out."""
        if not self._bench.engine.is_additive:
            return np.ones(len(rows), bool)
        calibration = self._bench.engine.model.calibration
        # No window's noise is below the usual one.
        energy = self.energies("residual", size, rows) / calibration.variance
        return np.asarray(energy > calibration.threshold)

    def energies(self, name: str, size: float, rows: Indices) -> Floats:
        own, cross, added = self._parabolas[name]
        return np.asarray(np.maximum(own + 2 * size * cross + size**2 * added, 0)[rows])

    def part(self, name: str, size: float, rows: Indices, columns: int | slice = _ALL) -> Floats:
        """One of the `Parts` of the data with the fault."""
        own = getattr(self._bench.healthy, name)[self._windows[rows], columns]
        lags = getattr(self._lags, name)[:, columns]
        own += (size * self.faults[rows] @ lags.reshape(len(lags), -1)).reshape(own.shape)
        return np.asarray(own)


@dataclass(eq=False)
class _Dosed(Measured):
    doses: Doses
    size: float
    rows: Indices
    inputs: Floats
    noise: Floats
    energy: Floats

    def evidence(self) -> Evidence:
        def make(name: str) -> Floats:
            return np.asarray((self.doses.part(name, self.size, self.rows).T / self.noise).T)

        explained = self.doses.energies("coordinates", self.size, self.rows)
        return deferred(self.energy, explained / self.noise[:, None] ** 2, make)

    def among(self, rows: Indices) -> "_Dosed":
        parts = (self.rows, self.inputs, self.noise, self.energy)
        return _Dosed(self.doses, self.size, *(values[rows] for values in parts))

    def along(self, channel: int, rows: Indices) -> Floats:
        own = self.doses.part("coordinates", self.size, self.rows[rows], channel)
        return own / self.noise[rows, None]
