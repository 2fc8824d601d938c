"""A run of windows, measured by filter banks."""

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.convolution import FilterBank, Segments, Transform, chosen
from fidiag._core.linalg import dots, triangle
from fidiag._core.model.dictionaries import Evidence
from fidiag._core.model.model import Model
from fidiag._core.residuals.measured import Measured, Projected, deferred

_FILTERS_PER_GROUP = 20
# Below one window in this many, products for those alone are quicker than a bank for all.
_FEW = 4


def lagged(series: Floats, places: Indices, horizon: int) -> Floats:
    """channel × lag × window, from channel × sample, for the windows that begin at these places."""
    shape = (len(series), horizon, places[-1] + 1)
    strides = (series.strides[0], series.itemsize, series.itemsize)
    return chosen(np.ndarray(shape, float, series, 0, strides), places)


class Banks:
    """Those of one model, whose `kernel` is given as (channel · lag) × residual."""

    def __init__(self, model: Model, kernel: Floats, segments: Segments) -> None:
        self.model, self.kernel, self.transform = model, kernel, Transform(segments)
        self._made: dict[str, FilterBank] = {}
        #: The deferred parts of the evidence that a classifier has asked for, and so will again.
        self.asked: set[str] = set()

    def of(self, name: str) -> FilterBank:
        """That of the "residual", of its "coordinates", or of its "energy" alone."""
        if name not in self._made:
            rows, horizon, size = self.kernel.T, self.model.horizon, _FILTERS_PER_GROUP
            if name == "coordinates":
                rows, size = np.hstack(list(self.model.dictionaries.bases)).T @ rows, horizon
            elif name == "energy":
                # A rotation keeps the energy, and leaves each group fewer channels than the last.
                rows = triangle(rows)
            filters = rows.reshape(len(rows), -1, horizon)
            self._made[name] = FilterBank(self.transform, filters, size)
        return self._made[name]


class Filtered(Measured):
    """The windows that begin at these `places` of the series, which has no holes."""

    def __init__(
        self, banks: Banks, series: Floats, places: Indices, inputs: Floats, noise: Floats
    ) -> None:
        self.inputs, self.noise = inputs, noise
        self._banks, self._series, self._places = banks, series, places
        self._spectra = banks.transform.spectra(series)
        self._kept: dict[str, Floats] = {}
        if "residual" in banks.asked:
            self.energy = dots(self._whole("residual"), self._whole("residual"))
        else:
            self.energy = banks.of("energy").squares(self._spectra, places).sum(axis=0) / noise**2

    def evidence(self) -> Evidence:
        model = self._banks.model
        alarms = np.count_nonzero(self.energy > model.calibration.threshold)
        # The search for sets of faults reads all coordinates of the alarms.
        if "coordinates" in self._banks.asked or (model.max_faults > 1 and self._many(alarms)):
            explained = dots(self._whole("coordinates"), self._whole("coordinates"))
        else:
            squares = self._banks.of("coordinates").squares(self._spectra, self._places)
            explained = (squares * self.noise**-2).T
        return deferred(self.energy, explained, self._asked_for)

    def among(self, rows: Indices) -> Projected:
        parts = self.inputs[rows], self.noise[rows], self._residual(rows), self.energy[rows]
        return Projected(self._banks.model.dictionaries, *parts)

    def along(self, channel: int, rows: Indices) -> Floats:
        if "coordinates" in self._kept:
            return np.asarray(self._kept["coordinates"][rows, channel])
        if not self._many(len(rows)):
            return np.asarray(self._residual(rows) @ self._banks.model.dictionaries.bases[channel])
        outputs = self._banks.of("coordinates").outputs(self._spectra, slice(channel, channel + 1))
        return (chosen(outputs, self._places[rows]) / self.noise[rows]).T

    def coordinates(self, rows: Indices) -> Floats:
        kept = self._kept.get("coordinates")
        return super().coordinates(rows) if kept is None else kept[rows]

    def _many(self, count: int | np.intp) -> bool:
        return bool(_FEW * count > len(self.noise))

    def _residual(self, rows: Indices) -> Floats:
        places = self._places[rows]
        windows = lagged(self._series, places, self._banks.model.horizon).reshape(-1, len(places))
        return np.asarray(windows.T @ self._banks.kernel / self.noise[rows, None])

    def _asked_for(self, name: str) -> Floats:
        self._banks.asked.add(name)
        return self._whole(name)

    def _whole(self, name: str) -> Floats:
        """The residual, or the coordinates, as `Evidence` has them."""
        if name not in self._kept:
            outputs = chosen(self._banks.of(name).outputs(self._spectra), self._places)
            outputs *= 1 / self.noise
            shape = (-1,) if name == "residual" else (-1, self._banks.model.horizon)
            self._kept[name] = outputs.T.reshape(len(self.noise), *shape)
        return self._kept[name]
