"""One fault at many sizes.

Under a kernel, the evidence of healthy data with a fault is that of the data plus that of the
fault. So the costly products are made once, and not for each channel, waveform and size.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fidiag._core.assessment.trials import Trials
from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.signals import Block, windows
from fidiag._core.diagnosis.engine import Engine, Findings
from fidiag._core.model.dictionaries import Evidence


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
        flat = coordinates.reshape(len(residual), -1)
        return Parts(residual, flat, self.engine.inputs_in(deviations))


class Doses:
    """What `trials.run` finds at these samples, which must end whole windows."""

    def __init__(
        self, bench: Bench, trials: Trials, channel: int, lags: Parts, samples: Flags
    ) -> None:
        self._bench, self._trials, self._channel, self._lags = bench, trials, channel, lags
        self._samples, horizon = np.flatnonzero(samples), bench.engine.model.horizon
        self._rows: Indices = self._samples - (horizon - 1)
        #: The fault's windows at size 1.
        self.faults = windows(trials.signal[:, None], horizon)[self._rows]

    def findings(self, size: float) -> Findings:
        engine = self._bench.engine
        if not engine.is_additive:
            return self._trials.run(engine, self._channel, size)[self._samples]
        if self._channel < len(engine.model.layout.inputs):
            inputs = self._with_fault("inputs", size)
            noise = engine.noise_at(inputs)
        else:
            inputs, noise = self._bench.healthy.inputs[self._rows], self._bench.noise[self._rows]
        residual, flat = (self._with_fault(name, size) for name in ("residual", "coordinates"))
        residual *= 1 / noise[:, None]
        flat *= 1 / noise[:, None]
        coordinates = flat.reshape(len(flat), -1, engine.model.horizon)
        evidence = Evidence.of(residual, coordinates)
        return engine.judged(evidence, noise, inputs)

    def may_alarm(self, size: float) -> Flags:
        """False where there is surely no alarm, which takes little to find out."""
        if not self._bench.engine.is_additive:
            return np.ones(len(self._rows), bool)
        calibration = self._bench.engine.model.calibration
        own, cross, added = self._energies
        # No window's noise is below the usual one.
        energy = (own + 2 * size * cross + size**2 * added) / calibration.variance
        return np.asarray(energy > calibration.threshold)

    @cached_property
    def _energies(self) -> tuple[Floats, Floats, Floats]:
        own = self._bench.healthy.residual[self._rows]
        added = self.faults @ self._lags.residual
        return np.vecdot(own, own), np.vecdot(own, added), np.vecdot(added, added)

    def _with_fault(self, name: str, size: float) -> Floats:
        values: Floats = getattr(self._bench.healthy, name).take(self._rows, axis=0)
        values += size * self.faults @ getattr(self._lags, name)
        return values
