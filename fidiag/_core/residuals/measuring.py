"""From windows to evidence: nearly all of the arithmetic. It needs no state, so threads share it.

A run of windows goes through filter banks where that is quicker, and any other through products.
The two agree to rounding error.
"""

from functools import cached_property

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.convolution import Segments
from fidiag._core.model.coverage import Coverage
from fidiag._core.model.model import Model
from fidiag._core.residuals.filtered import Banks, Filtered, lagged
from fidiag._core.residuals.measured import Measured, Projected

# The windows of one product, with their residuals and coordinates, should stay in cache.
_VALUES_PER_PRODUCT, _LEAST_ROWS = 2**18, 256
# Long batches make quicker products, and threads that seldom wait for each other.
_OUTPUTS_PER_BATCH, _LEAST_SEGMENTS, _MOST_SEGMENTS = 2_200_000, 60, 176
# Filter banks must be this many times as quick as products, and hold no more weights than this.
_LEAST_SAVING, _MOST_WEIGHTS = 1.15, 2**23
# Either way, an output takes about as long to store and square as this many terms of a product.
_OVERHEAD = 27
# A transform spreads the rounding error of a value over its neighbours. That is harmless while no
# value alone could make a residual this many times its healthy size.
_LOUDEST = 1e5
# Below this share of its unit, an exact residual is rounding error, and points nowhere.
_NOTHING = 0.1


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
        #: How many windows to measure at a time.
        self.batch = max(_VALUES_PER_PRODUCT // len(self.kernel), _LEAST_ROWS)
        if self._banked:
            hop = self._segments.hop
            fitting = _OUTPUTS_PER_BATCH // (filters * hop)
            self.batch = hop * min(max(fitting, _LEAST_SEGMENTS), _MOST_SEGMENTS)

    def _noise_at(self, inputs: Floats) -> Floats:
        """The unit of each window's evidence, for a model that is not exact."""
        if self.coverage is None:
            return np.full(len(inputs), self._unit)
        return np.asarray(np.sqrt(self.coverage.inflation(inputs)) * self._unit)

    def windows(self, values: Floats, rows: Indices) -> Floats:
        """The deviations of the windows that begin at these rows, flattened channel by channel."""
        series = self._series(values, rows)
        return lagged(series, rows - rows[0], self._segments.horizon).reshape(-1, len(rows)).T

    def run(self, values: Floats, rows: Indices, residual: Floats | None) -> Measured:
        """The windows that begin at these rows of the samples. A filter brings its `residual`."""
        if self._banked and len(rows) >= max(_LEAST_ROWS, (rows[-1] - rows[0]) / 1.5):
            series = self._series(values, rows)
            series[np.isnan(series)] = 0
            if (np.abs(series).max(axis=1) * self._gains).max() < _LOUDEST * self._unit:
                places = rows - rows[0]
                inputs = lagged(series[: self.inputs], places, self._segments.horizon)
                inputs = inputs.transpose(2, 0, 1)
                return Filtered(self._banks, series, places, inputs, self._noise_at(inputs))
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
            noise = self._noise_at(inputs)
        residual /= noise[:, None]
        return Projected(self._dictionaries, inputs, noise, residual, np.vecdot(residual, residual))

    def _series(self, values: Floats, rows: Indices) -> Floats:
        """channel × sample, from the operating point."""
        samples = values[rows[0] : rows[-1] + self._segments.horizon]
        return np.subtract(samples.T, self._model.operating_point[:, None], order="C")

    @cached_property
    def _banks(self) -> Banks:
        return Banks(self._model, self.kernel, self._segments)
