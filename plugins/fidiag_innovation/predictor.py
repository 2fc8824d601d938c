"""Which samples a one-step predictor of the outputs may use."""

import numpy as np
from numpy.typing import NDArray

from fidiag.plugin import Training

_Indices = NDArray[np.intp]
_ROUNDING = 1e-10


def past_columns(training: Training, lags: int) -> _Indices:
    """Every channel at the `lags` samples before the newest, latest first."""
    columns = np.arange(len(training.factor)).reshape(training.horizon, -1)
    return columns[-2::-1][:lags].ravel()


def direct_inputs(training: Training, lags: int) -> NDArray[np.bool_]:
    """Which inputs may explain the outputs of the same sample.

    An input that moves with the outputs does so through feedthrough, or because a controller has
    already answered them. In the second case, regressing on it would learn the controller. Both
    readings fit equally well given enough lags, but the wrong one mixes plant and controller and
    so needs more of them. Inputs that follow no output are always direct.
    """
    newest = slice(-1, None)
    inputs, outputs = training.input_columns(newest), training.output_columns(newest)
    driven = _follows_outputs(training, lags)
    if not driven.any():
        return ~driven
    free, fed, past = inputs[~driven], inputs[driven], past_columns(training, lags)

    def cost(first: _Indices, second: _Indices) -> float:
        given = np.concatenate([free, first])
        return _least_cost(training, first, free, past) + _least_cost(training, second, given, past)

    # A tie goes to the controller, since most sampled plants have no feedthrough.
    return ~driven | (cost(fed, outputs) < cost(outputs, fed) - np.log(training.count))


def _follows_outputs(training: Training, lags: int) -> NDArray[np.bool_]:
    """Granger's test: whether past outputs predict an input better than chance would."""
    inputs, past = training.input_columns(slice(-1, None)), past_columns(training, lags)
    own = past[past % training.n_channels < training.n_inputs]
    without, given = (
        np.sum(training.regress(inputs, known)[1] ** 2, axis=0) + _ROUNDING**2
        for known in (own, past)
    )
    added = len(past) - len(own)
    # About where χ² leaves one chance in 100,000.
    chance = added + 4.3 * np.sqrt(2 * added) + 12
    return np.asarray((training.count - len(past)) * (without / given - 1) > chance)


def _least_cost(training: Training, targets: _Indices, given: _Indices, past: _Indices) -> float:
    """Schwarz's criterion for a predictor of `targets`, at its best number of lags."""
    columns = training.factor[:, np.concatenate([given, past, targets])]
    damped = np.concatenate([columns, _ROUNDING * np.eye(columns.shape[1])])
    left = np.linalg.qr(damped, mode="r")[:, -len(targets) :]
    return float(
        min(
            2 * training.count * np.log(np.linalg.svdvals(left[used:])).sum()
            + np.log(training.count) * used * len(targets)
            for used in range(len(given), len(given) + len(past) + 1, training.n_channels)
        )
    )
