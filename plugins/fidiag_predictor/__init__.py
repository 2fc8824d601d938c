"""Each sensor's next reading, from the recent past of all channels. It shows fast faults."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import fidiag
from fidiag.plugin import Arx, Training, hookimpl
from fidiag_regression.features import Floats
from fidiag_regression.lags import continued, lag_means, stacked, windows
from fidiag_regression.ridge import RidgeCV, fold_grams, least_error

# These bound the work.
_MOST_LAGS, _MOST_COLUMNS = 128, 600
# A richer set of lags must lower the held-out error by this share.
_WORTH = 0.03


@dataclass(frozen=True)
class Predictor:
    """The errors of the one-step predictor `Arx`, by ridge regression with Huber's weights.

    Of the same sample it is given only the inputs without feedback. The others answer the outputs,
    so a regression on them would learn the controller. Old samples may enter as means over several
    lags, and pay a larger penalty.
    """

    suits_feedback: ClassVar[bool] = True

    def fit(self, training: Training) -> dict[str, Any]:
        return self.cross_fit(training)[-1]

    def cross_fit(self, training: Training) -> list[dict[str, Any]]:
        channels, outputs = training.n_channels, training.n_outputs
        # A few lags are left spare, so that a window holds several errors.
        lags = training.horizon - min(training.horizon // 3, 4)
        lags = max(min(lags, _MOST_LAGS, _MOST_COLUMNS // channels), 2)
        parts = [(at, windows(x, lags).reshape(-1, lags * channels)) for at, x in training.folds()]
        rows, fold = stacked(parts, constant=True)
        if len(rows) < 2 * training.n_folds:
            raise fidiag.FidiagError("The predictor needs more unbroken healthy samples.")
        grams = fold_grams(rows, fold, training.n_folds)
        direct, sensors = np.flatnonzero(~training.feedback), np.arange(training.n_inputs, channels)
        arx, best = Arx(channels, lags=lags - 1, given=direct, predicted=sensors), None
        for means in (_means(lags, 3)[:2], _means(lags, 3), _means(lags, lags)):
            taken, ages = _regressors(arx, means)
            needed = np.inf if best is None else best[0] - _WORTH
            own = taken.T @ grams @ taken
            if np.log(least_error(own.sum(axis=0), ages)).mean() < needed:
                ridge = RidgeCV(own, ages)
                if (error := np.log(ridge.error).mean()) < needed:
                    best = error, taken, ages, own, ridge
        assert best is not None
        _, taken, ages, own, ridge = best

        def filters(ridge: RidgeCV) -> Floats:
            return np.asarray(taken[:, -outputs:] - taken[:, :-outputs] @ ridge.fits()[0])

        errors = rows @ filters(ridge)[-1]
        usual = np.maximum(np.quantile(np.abs(errors), 0.8, axis=0), 1e-12)
        excess = errors**2 @ usual**-2 / (3 * outputs)
        wild = excess > 1
        # Few windows are discounted, so their excess is taken out of the sums over all.
        discounted = rows[wild] @ taken * np.sqrt(1 - 1 / excess[wild, None])
        fits = filters(RidgeCV(own - fold_grams(discounted, fold[wild], len(own)), ages))
        first = int(fits[-1, 1:].any(axis=1).argmax()) // channels
        shared = {"rows": training.outputs, "memory": lags - first + 1}
        return [shared | {"weights": x[1 + first * channels :], "offset": x[0]} for x in fits]

    def run(self, fitted: Mapping[str, Any], signals: Floats, state: Any) -> tuple[Floats, Any]:
        weights = fitted["weights"]
        lags = len(weights) // signals.shape[1]
        known, state = continued(signals, state, lags - 1)
        recent = np.ascontiguousarray(windows(known, lags)).reshape(len(signals), -1)
        return recent @ weights + fitted["offset"], state


def _means(lags: int, single: int) -> Floats:
    """mean × lag: the first few past samples one by one, and then ever longer means."""
    edges = [1]
    while edges[-1] < lags:
        edges.append(min(edges[-1] + (1 if edges[-1] <= single else max(edges[-1] // 3, 2)), lags))
    return lag_means(tuple(edges))


def _regressors(arx: Arx, means: Floats) -> tuple[Floats, Floats]:
    """The map from a constant and a window to the regressors and targets, and each one's age."""
    window = np.eye((arx.lags + 1) * arx.n_channels)
    direct, past = np.hsplit(window[:, arx.regressors], [len(arx.given)])
    past = past @ np.kron(means[:, -2::-1].T, np.eye(arx.n_channels))
    columns = np.hstack([direct, past, window[:, arx.targets]])
    taken = np.pad(columns, ((1, 0), (1, 0)))
    taken[0, 0] = 1
    ages = np.repeat(np.arange(1.0, len(means) + 1), arx.n_channels)
    return taken, np.concatenate([np.ones(1 + len(arx.given)), ages])


@hookimpl
def fidiag_generators() -> dict[str, type[Predictor]]:
    return {"predictor": Predictor}
