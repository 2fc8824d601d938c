"""Which samples the predictor may use: how many lags, and which inputs of the same sample."""

import numpy as np
from numpy.typing import NDArray

from fidiag.plugin import Arx, Training

_Indices = NDArray[np.intp]


def channels_of(training: Training) -> list[_Indices]:
    """The numbers of the inputs, and of the outputs."""
    return np.split(np.arange(training.n_channels), [training.n_inputs])


def choose_lags(training: Training) -> tuple[int, int]:
    """The fewest, a third of the horizon, and the most that help, up to two thirds."""
    (inputs, outputs), least = channels_of(training), (training.horizon + 1) // 3
    costs = _costs(training, outputs, inputs, 2 * training.horizon // 3)
    return least, least + int(costs[least:].argmin())


def direct_inputs(training: Training, lags: int) -> NDArray[np.bool_]:
    """Which inputs may explain the outputs of the same sample.

    An input that moves with the outputs does so through feedthrough, or because a controller has
    already answered them. In the second case, regressing on it would learn the controller. Both
    readings fit equally well given enough lags, but the wrong one mixes plant and controller and
    so needs more of them.
    """
    inputs, outputs = channels_of(training)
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
    arx = Arx(training.n_channels, lags=lags, given=given, predicted=targets)
    misfits = arx.misfits(training.factor)
    used = len(given) + training.n_channels * np.arange(lags + 1)
    return np.asarray(training.count * misfits + np.log(training.count) * used * len(targets))
