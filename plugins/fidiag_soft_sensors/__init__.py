"""Soft sensors: each channel's level, from the other channels alone. They show slow faults."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

import fidiag
from fidiag.plugin import Residuals, Training, hookimpl
from fidiag_regression.features import Floats
from fidiag_regression.lags import continued, windows
from fidiag_soft_sensors.fitting import STRIDE, fit_without_each_fold
from fidiag_soft_sensors.regressors import recent_means, regressors, without_glitches


@dataclass(frozen=True, kw_only=True)
class SoftSensors:
    """Each channel's mean over 8 samples, less a ridge regression on the other channels' means.

    Where held-out data show that the plant is nonlinear, up to `features` random features join the
    regression. The variance is σ²·(1 + κ·leverage), so a soft sensor claims little where the
    healthy data have not been.
    """

    features: int = 160
    suits_feedback: ClassVar[bool] = True
    stride: ClassVar[int] = STRIDE

    def __post_init__(self) -> None:
        count = self.features
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 0:
            raise fidiag.FidiagError(f"features must be a whole number, 0 or more, not {count!r}.")

    def fit(self, training: Training) -> dict[str, Any]:
        return self.cross_fit(training)[-1]

    def cross_fit(self, training: Training) -> list[dict[str, Any]]:
        return fit_without_each_fold(training, int(self.features))

    def run(
        self, fitted: Mapping[str, Any], signals: Floats, state: Any, stride: int = 1
    ) -> tuple[Residuals, Any]:
        columns, state = _regressors(fitted, signals, state, stride)
        growth = fitted["roots"].mT @ columns
        variance = 1 + np.einsum("crt,crt->tc", growth, growth)
        return Residuals(columns.T @ fitted["weights"], variance=variance), state

    def expected(self, fitted: Mapping[str, Any], signals: Floats) -> Floats:
        weights, own = fitted["weights"].copy(), np.arange(signals.shape[1])
        weights[1 + own, own] = 0
        return np.asarray(-_regressors(fitted, signals, None, 1)[0].T @ weights)


def _regressors(
    fitted: Mapping[str, Any], signals: Floats, state: Any, stride: int
) -> tuple[Floats, Any]:
    edges = tuple(fitted["edges"].tolist())
    known, state = continued(signals, state, STRIDE * edges[-1] - 1)
    levels = without_glitches(windows(known[stride - 1 :], STRIDE)[::stride], fitted["reach"])
    return regressors(recent_means(levels, edges, STRIDE // stride), fitted), state


@hookimpl
def fidiag_generators() -> dict[str, type[SoftSensors]]:
    return {"soft_sensors": SoftSensors}
