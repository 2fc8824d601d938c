"""A residual generator for data taken under feedback: the errors of a one-step predictor."""

from dataclasses import dataclass
from numbers import Integral
from typing import ClassVar

import numpy as np

import fidiag
from fidiag.plugin import Kernel, Training, hookimpl
from fidiag_innovation.predictor import direct_inputs, past_columns

# Exact relations among noisy ones get at most this much more weight than the noisiest.
_MOST_WEIGHT = 1e5


@dataclass(frozen=True, kw_only=True)
class Innovation:
    """The whitened errors of a one-step predictor, which feedback does not bias.

    e[k] = y[k] − D·u[k] − Σ Θⱼ·z[k − j], for j from 1 to `lags`. A controller correlates inputs
    with earlier noise, but e[k] is new, so least squares finds Θ. The residual stacks every e[k]
    that fits in the window. `feedthrough` says whether D is there; None asks the data.
    """

    lags: int | None = None
    feedthrough: bool | None = None
    suits_feedback: ClassVar[bool] = True

    def __post_init__(self) -> None:
        lags = self.lags
        if lags is not None and (
            isinstance(lags, bool) or not isinstance(lags, Integral) or lags < 0
        ):
            raise fidiag.FidiagError(
                f"lags must be a whole number of past samples, or None, not {lags!r}."
            )
        if self.feedthrough is not None and not isinstance(self.feedthrough, bool | np.bool_):
            raise fidiag.FidiagError(
                f"feedthrough must be True, False or None, not {self.feedthrough!r}."
            )

    def kernel(self, training: Training) -> Kernel:
        lags = self._lags(training.horizon)
        if training.exact:
            # Without noise there is no bias, and the parity space holds every exact relation.
            return fidiag.generator("nullspace").component.kernel(training)
        newest = slice(-1, None)
        inputs, outputs = training.input_columns(newest), training.output_columns(newest)
        if self.feedthrough is None:
            inputs = inputs[direct_inputs(training, lags)]
        elif not self.feedthrough:
            inputs = inputs[:0]
        regressors = np.concatenate([past_columns(training, lags), inputs])
        coefficients, errors = training.regress(outputs, regressors)
        _, spreads, directions = np.linalg.svd(errors, full_matrices=False)
        whitener = directions / np.maximum(spreads, spreads[0] / _MOST_WEIGHT)[:, None]
        latest = np.zeros((training.n_outputs, len(training.factor)))
        latest[:, outputs], latest[:, regressors] = whitener, -whitener @ coefficients
        shifts = range(training.horizon - 1 - lags, -1, -1)
        return Kernel(
            np.concatenate([np.roll(latest, -by * training.n_channels, axis=1) for by in shifts])
        )

    def _lags(self, horizon: int) -> int:
        if self.lags is None:
            return (horizon + 1) // 3
        if self.lags >= horizon:
            raise fidiag.FidiagError(
                f"lags={self.lags} does not fit in a horizon of {horizon}. Use fewer lags, or a "
                f"horizon of at least {self.lags + 1}; three times the lags works best."
            )
        return int(self.lags)


@hookimpl
def fidiag_generators() -> dict[str, type[Innovation]]:
    return {"innovation": Innovation}
