"""From windows to evidence: nearly all of the arithmetic. It needs no state, so threads share it.

A run of windows goes through filter banks where that is quicker, and any other through products.
The two agree to rounding error.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.convolution import FilterBank, Segments, Transform
from fidiag._core.model.coverage import Coverage
from fidiag._core.model.dictionaries import Evidence
from fidiag._core.model.model import Model

# The windows of one product, with their residuals and coordinates, should stay in cache.
_VALUES_PER_PRODUCT, _LEAST_ROWS = 2**18, 256
_SEGMENTS_PER_BATCH, _FILTERS_PER_GROUP = 60, 20
# Filter banks must be this many times as quick as products, and hold no more weights than this.
_LEAST_SAVING, _MOST_WEIGHTS = 1.15, 2**23
# Either way, an output takes about as long to store and square as this many terms of a product.
_OVERHEAD = 27
# Below one window in this many, it is quicker to measure the alarms again than to keep it all.
_FEW = 16
# A transform spreads the rounding error of a value over its neighbours. That is harmless while no
# value alone could make a residual this many times its healthy size.
_LOUDEST = 1e5
# Below this share of its unit, an exact residual is rounding error, and points nowhere.
_NOTHING = 0.1


class Measured(NamedTuple):
    """One row a window."""

    #: window × input × lag: the deviations that `Coverage` reads.
    inputs: Floats
    #: The unit of all evidence.
    noise: Floats
    energy: Floats
    #: It costs more than all the rest, and is not always wanted.
    evidence: Callable[[], Evidence]
    #: That of a few of the rows.
    among: Callable[[Indices], Evidence]


class _Deferred(Evidence):
    """Most classifiers read only the energies, so the rest is made when it is asked for."""

    _make: Callable[[str], Floats]

    @cached_property
    def residual(self) -> Floats:
        return self._make("residual")

    @cached_property
    def coordinates(self) -> Floats:
        return self._make("coordinates")


class _Banks(NamedTuple):
    transform: Transform
    residual: FilterBank
    coordinates: FilterBank


class Measurer:
    def __init__(self, model: Model) -> None:
        self._model, self._dictionaries = model, model.dictionaries
        residuals, horizon, channels = model.kernel.shape
        #: (channel · lag) × residual.
        self.kernel = np.ascontiguousarray(model.kernel.mT.reshape(residuals, -1).T)
        # A kernel that is exact, or was not learnt from data, holds for any inputs.
        self.coverage, self.inputs = None, 0
        if model.window_covariance is not None and model.layout.inputs and not model.exact:
            self.coverage = Coverage(model, model.window_covariance)
            self.inputs = len(model.layout.inputs)
        powers = np.mean(model.kernel**2, axis=(0, 1))
        self._rounding = np.repeat(model.calibration.precision**2 * powers, horizon)
        self._exact, self._unit = model.exact, model.calibration.variance**0.5
        self._gains, self._segments = np.sqrt(powers * horizon), Segments(horizon)
        filters = residuals + len(model.channels) * horizon
        terms = residuals * (channels + len(model.channels)) * horizon / filters
        saving = (terms + _OVERHEAD) / (self._segments.cost(channels) + _OVERHEAD)
        self._banked = (
            not (model.filter or model.exact)
            and saving > _LEAST_SAVING
            and 2 * self._segments.length * channels * filters <= _MOST_WEIGHTS
        )
        #: The deferred parts of the evidence that a classifier has asked for, and so will again.
        self._asked: set[str] = set()
        #: How many windows to measure at a time.
        self.batch = max(_VALUES_PER_PRODUCT // len(self.kernel), _LEAST_ROWS)
        if self._banked:
            self.batch = _SEGMENTS_PER_BATCH * self._segments.hop

    def noise_at(self, inputs: Floats) -> Floats:
        """The unit of each window's evidence, for a model that is not exact."""
        if self.coverage is None:
            return np.full(len(inputs), self._unit)
        return np.asarray(np.sqrt(self.coverage.inflation(inputs)) * self._unit)

    def windows(self, values: Floats, rows: Indices) -> Floats:
        """The deviations of the windows that begin at these rows, flattened channel by channel."""
        return (
            self._lagged(self._series(values, rows), rows, values.shape[1]).reshape(-1, len(rows)).T
        )

    def run(self, values: Floats, rows: Indices, residual: Floats | None) -> Measured:
        """The windows that begin at these rows of the samples. A filter brings its `residual`."""
        if self._banked and len(rows) >= max(_LEAST_ROWS, (rows[-1] - rows[0]) / 1.5):
            series = self._series(values, rows)
            series[np.isnan(series)] = 0
            if (np.abs(series).max(axis=1) * self._gains).max() < _LOUDEST * self._unit:
                return self._filtered(values, series, rows)
        return self.each(self.windows(values, rows), residual)

    def each(self, deviations: Floats, residual: Floats | None) -> Measured:
        """Any windows, given as `windows` gives them."""
        horizon = self._segments.horizon
        residual = deviations @ self.kernel if residual is None else residual
        inputs = deviations.reshape(len(deviations), -1, horizon)[:, : self.inputs]
        if self._exact:
            noise = np.sqrt(self._model.calibration.variance + deviations**2 @ self._rounding)
            residual[np.abs(residual).max(axis=1) < _NOTHING * noise] = 0
        else:
            noise = self.noise_at(inputs)
        residual /= noise[:, None]
        energy = np.vecdot(residual, residual)
        project = self._dictionaries.evidence
        return Measured(
            inputs,
            noise,
            energy,
            lambda: project(residual, energy),
            lambda some: project(residual[some], energy[some]),
        )

    def _series(self, values: Floats, rows: Indices) -> Floats:
        """channel × sample, from the operating point."""
        samples = values[rows[0] : rows[-1] + self._segments.horizon]
        return np.subtract(samples.T, self._model.operating_point[:, None], order="C")

    def _lagged(self, series: Floats, rows: Indices, channels: int) -> Floats:
        """channel × lag × window, for the first channels."""
        shape = (channels, self._segments.horizon, rows[-1] + 1 - rows[0])
        strides = (series.strides[0], series.itemsize, series.itemsize)
        return _chosen(np.ndarray(shape, float, series, 0, strides), rows)

    def _filtered(self, values: Floats, series: Floats, rows: Indices) -> Measured:
        banks, span = self._banks, rows[-1] + 1 - rows[0]
        spectra = banks.transform.spectra(series)
        inputs = self._lagged(series, rows, self.inputs).transpose(2, 0, 1)
        noise = self.noise_at(inputs)
        factors = np.zeros(span)
        factors[rows - rows[0]] = 1 / noise

        kept: dict[str, Floats] = {}

        def squares(name: str, *, keep: bool) -> Floats:
            outputs, sums = getattr(banks, name).run(spectra, factors, keep=keep)
            if keep:
                shape = (-1,) if name == "residual" else (len(sums), -1)
                kept[name] = _chosen(outputs, rows).T.reshape(len(rows), *shape)
            return _chosen(sums, rows).T

        def make(name: str) -> Floats:
            self._asked.add(name)
            squares(name, keep=True)
            return kept[name]

        energy = squares("residual", keep="residual" in self._asked).sum(axis=1)

        def evidence() -> Evidence:
            alarms = int(np.count_nonzero(energy > self._model.calibration.threshold))
            keep = _FEW * alarms > len(rows) or "coordinates" in self._asked
            explained, found = squares("coordinates", keep=keep), object.__new__(_Deferred)
            vars(found).update(kept, energy=energy, explained=explained, _make=make)
            return found

        def among(some: Indices) -> Evidence:
            deviations = self.windows(values, rows[some])
            residual = deviations @ self.kernel / noise[some, None]
            return self._dictionaries.evidence(residual, energy[some])

        return Measured(inputs, noise, energy, evidence, among)

    @cached_property
    def _banks(self) -> _Banks:
        transform, horizon = Transform(self._segments), self._segments.horizon

        def bank(matrix: Floats, size: int) -> FilterBank:
            return FilterBank(transform, matrix.T.reshape(matrix.shape[1], -1, horizon), size)

        kernel, bases = self.kernel, np.hstack(list(self._dictionaries.bases))
        return _Banks(transform, bank(kernel, _FILTERS_PER_GROUP), bank(kernel @ bases, horizon))


def _chosen(values: Floats, rows: Indices) -> Floats:
    """Along the last axis, which runs from the first of these rows to the last."""
    return values if values.shape[-1] == len(rows) else values[..., rows - rows[0]]
