"""A residual generator for data taken under feedback: the errors of a one-step predictor."""

from dataclasses import dataclass
from numbers import Integral
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

import fidiag
from fidiag.plugin import Arx, Kernel, Training, hookimpl
from fidiag_innovation.structure import channels_of, choose_lags, direct_inputs

# Exact relations among noisy ones get at most this much more weight than the noisiest.
_MOST_WEIGHT = 1e5


@dataclass(frozen=True, kw_only=True)
class Innovation:
    """The whitened errors e[k] of the one-step predictor `Arx`, which feedback does not bias.

    A controller correlates inputs with earlier noise, but e[k] is new, so least squares finds the
    plant. The residual stacks every e[k] that fits in the window. `feedthrough` says whether the
    inputs of the same sample count, and `lags` how many before it. None asks the data, for both.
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
        horizon = training.horizon
        if self.lags is not None and self.lags >= horizon:
            raise fidiag.FidiagError(
                f"lags={self.lags} does not fit in a horizon of {horizon}. Use fewer lags, or a "
                f"horizon of at least {self.lags + 1}; three times the lags works best."
            )
        if training.exact:
            # Without noise there is no bias, and the parity space holds every exact relation.
            parity: Kernel = fidiag.generator("nullspace").component.kernel(training)
            return parity
        least, most = choose_lags(training) if self.lags is None else (int(self.lags),) * 2
        inputs, outputs = channels_of(training)
        if self.feedthrough is None:
            inputs = inputs[direct_inputs(training, most)]
        elif not self.feedthrough:
            inputs = inputs[:0]
        errors = {
            lags: _whitened_error(
                training, Arx(training.n_channels, lags=lags, given=inputs, predicted=outputs)
            )
            for lags in range(least, most + 1)
        }
        # Early in the window there is room for the shorter predictors only.
        rows = [
            np.roll(errors[min(lag, most)], (lag + 1 - horizon) * training.n_channels, axis=1)
            for lag in range(least, horizon)
        ]
        return Kernel(np.concatenate(rows))


def _whitened_error(training: Training, arx: Arx) -> NDArray[np.float64]:
    """Weights on the window that give the newest prediction error, with unit covariance."""
    weights, errors = arx.least_squares(training.factor)
    _, spreads, directions = np.linalg.svd(errors, full_matrices=False)
    whitener = directions / np.maximum(spreads, spreads[0] / _MOST_WEIGHT)[:, None]
    return np.pad(whitener @ weights.T, ((0, 0), (len(training.factor) - len(weights), 0)))


@hookimpl
def fidiag_generators() -> dict[str, type[Innovation]]:
    return {"innovation": Innovation}
