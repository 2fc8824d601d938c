"""The one-step predictor, for the generators and for the checks of healthy data."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.linalg import damped, least_squares, triangle
from fidiag._errors import FidiagError

# Lets a Gram matrix of dependent columns be factorised: a share of its diagonal, and a floor.
_DAMPING, _LEAST_DAMPING = 1e-10, 1e-9


@dataclass(frozen=True, eq=False)
class Arx:
    """An autoregressive predictor with exogenous inputs (ARX), and the error that it leaves.

    e[k] = y[k] − D·u[k] − Σ Θⱼ·z[k − j], for j from 1 to `lags`. z is every channel, y the
    channels numbered in `predicted`, and u those in `given`. Its window is the newest `lags` + 1
    samples, with column `lag * n_channels + channel` counted from the oldest.
    """

    n_channels: int
    _: KW_ONLY
    lags: int
    given: Indices
    predicted: Indices

    @property
    def regressors(self) -> Indices:
        """The columns of u[k], and then of ever older samples."""
        return np.concatenate([self._columns[-1, self.given], self._columns[-2::-1].ravel()])

    @property
    def targets(self) -> Indices:
        """The columns of y[k]."""
        return np.asarray(self._columns[-1, self.predicted])

    def weights(self, coefficients: Floats) -> Floats:
        """column × target: the filter that gives e[k], from coefficients as regressor × target."""
        weights = np.zeros((self._columns.size, len(self.predicted)))
        weights[self.regressors], weights[self.targets] = -coefficients, np.eye(len(self.predicted))
        return weights

    def least_squares(self, factor: Floats) -> tuple[Floats, Floats]:
        """Those weights, and E with EᵀE the covariance of e[k], from a `Training.factor`."""
        newest = self._newest(factor)
        coefficients, errors = least_squares(newest[:, self.regressors], newest[:, self.targets])
        return self.weights(coefficients), errors

    def misfits(self, factor: Floats) -> Floats:
        """log det of that covariance, with each number of lags from none up to `lags`."""
        ordered = self._newest(factor)[:, np.append(self.regressors, self.targets)]
        left = triangle(damped(ordered))[:, -len(self.predicted) :]
        used = len(self.given) + self.n_channels * np.arange(self.lags + 1)
        return np.array([2 * np.log(np.linalg.svdvals(left[count:])).sum() for count in used])

    def _newest(self, factor: Floats) -> Floats:
        horizon, over = divmod(factor.shape[1], self.n_channels)
        if over or not 0 <= self.lags < horizon:
            raise FidiagError(
                f"A predictor with lags={self.lags} on {self.n_channels} channels does not fit "
                f"windows of {factor.shape[1]} columns. Use fewer lags than the horizon."
            )
        return factor[:, -self._columns.size :]

    @property
    def _columns(self) -> Indices:
        return np.arange((self.lags + 1) * self.n_channels).reshape(-1, self.n_channels)


def fit_windows(arx: Arx, windows: Floats) -> tuple[Floats, Floats]:
    """By least squares on scaled windows, one a row. The errors are window @ weights − offset."""
    mean = windows.mean(axis=0)
    centred = windows - mean
    gram = centred.T @ centred
    gram += np.diag(_DAMPING * np.diag(gram) + _LEAST_DAMPING)
    weights, _ = arx.least_squares(np.linalg.cholesky(gram).T)
    return weights, mean @ weights
