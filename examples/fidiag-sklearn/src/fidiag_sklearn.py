"""Any scikit-learn regressor as a residual generator for fidiag."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fidiag import FidiagError, plugin


@dataclass(frozen=True)
class Regression:
    """The errors of a regressor that predicts the outputs from the inputs and `lags` samples."""

    regressor: Any
    lags: int = 3

    def fit(self, training):
        from sklearn.multioutput import MultiOutputRegressor

        if not 0 < self.lags < training.horizon:
            raise FidiagError(f"lags must be from 1 to {training.horizon - 1}, below the horizon.")
        rows = np.vstack([self._windows(record) for record in training.records()])
        known, wanted = np.hsplit(rows, [-training.n_outputs])
        model = MultiOutputRegressor(self.regressor).fit(known, wanted)  # It fits clones.
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((wanted - model.predict(known)).T)))
        return {"model": model, "whitener": axes / np.sqrt(np.maximum(variances, 1e-10))}

    def run(self, fitted, signals, state):
        samples = np.vstack([signals[[0] * self.lags] if state is None else state, signals])
        known, wanted = np.hsplit(self._windows(samples), [-len(fitted["whitener"])])
        return (wanted - fitted["model"].predict(known)) @ fitted["whitener"], samples[-self.lags :]

    def _windows(self, samples):
        count = len(samples) - self.lags
        return np.hstack([samples[lag : lag + count] for lag in range(self.lags + 1)])


@plugin.hookimpl
def fidiag_generators():
    return {"sklearn": Regression}
