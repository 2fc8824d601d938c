"""A one-step predictor of the outputs, and the samples that it may use."""

import numpy as np
from numpy.typing import NDArray

from fidiag.plugin import Training

_Indices = NDArray[np.intp]
_ROUNDING = 1e-10
# Exact relations among noisy ones get at most this much more weight than the noisiest.
_MOST_WEIGHT = 1e5


def whitened_error(training: Training, lags: int, inputs: _Indices) -> NDArray[np.float64]:
    """Weights on the window that give the newest prediction error, with unit covariance."""
    outputs = training.output_columns(slice(-1, None))
    regressors = np.concatenate([_past_columns(training, lags), inputs])
    coefficients, errors = training.regress(outputs, regressors)
    _, spreads, directions = np.linalg.svd(errors, full_matrices=False)
    whitener = directions / np.maximum(spreads, spreads[0] / _MOST_WEIGHT)[:, None]
    weights = np.zeros((training.n_outputs, len(training.factor)))
    weights[:, outputs], weights[:, regressors] = whitener, -whitener @ coefficients
    return weights


def _past_columns(training: Training, lags: int) -> _Indices:
    """Every channel at the `lags` samples before the newest, latest first."""
    columns = np.arange(len(training.factor)).reshape(training.horizon, -1)
    return columns[-2::-1][:lags].ravel()


def choose_lags(training: Training) -> tuple[int, int]:
    """The fewest, a third of the horizon, and the most that help, up to two thirds."""
    newest, least = slice(-1, None), (training.horizon + 1) // 3
    inputs, outputs = training.input_columns(newest), training.output_columns(newest)
    costs = _costs(training, outputs, inputs, 2 * training.horizon // 3)
    return least, least + int(costs[least:].argmin())


def direct_inputs(training: Training, lags: int) -> NDArray[np.bool_]:
    """Which inputs may explain the outputs of the same sample.

    An input that moves with the outputs does so through feedthrough, or because a controller has
    already answered them. In the second case, regressing on it would learn the controller. Both
    readings fit equally well given enough lags, but the wrong one mixes plant and controller and
    so needs more of them.
    """
    newest = slice(-1, None)
    inputs, outputs = training.input_columns(newest), training.output_columns(newest)
    if len(inputs) == 0:
        return np.zeros(0, bool)
    driven = training.feedback
    # A tie goes to the controller if one is seen, since most sampled plants have no feedthrough.
    # One that is not seen may still be there: without memory, it leaves little trace in the past.
    tie = np.log(training.count) * (1 if driven.any() else -1)
    doubtful = driven | ~driven.any()
    free, fed = inputs[~doubtful], inputs[doubtful]

    def cost(first: _Indices, second: _Indices) -> float:
        before = _costs(training, first, free, lags)
        after = _costs(training, second, np.concatenate([free, first]), lags)
        return float(before.min() + after.min())

    return np.asarray(~doubtful | (cost(fed, outputs) + tie < cost(outputs, fed)))


def _costs(
    training: Training, targets: _Indices, given: _Indices, lags: int
) -> NDArray[np.float64]:
    """Schwarz's criterion for a predictor of `targets`, with each number of lags up to `lags`."""
    columns = training.factor[:, np.concatenate([given, _past_columns(training, lags), targets])]
    damped = np.concatenate([columns, _ROUNDING * np.eye(columns.shape[1])])
    left = np.asarray(np.linalg.qr(damped, mode="r"))[:, -len(targets) :]
    used = len(given) + training.n_channels * np.arange(lags + 1)
    misfits = np.array([2 * np.log(np.linalg.svdvals(left[count:])).sum() for count in used])
    return np.asarray(training.count * misfits + np.log(training.count) * used * len(targets))
