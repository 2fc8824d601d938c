"""A residual generator for data taken under feedback: the errors of a one-step predictor."""

from dataclasses import dataclass
from numbers import Integral
from typing import ClassVar

import numpy as np

import fidiag
from fidiag.plugin import Kernel, Training, hookimpl
from fidiag_innovation.predictor import choose_lags, direct_inputs, whitened_error


@dataclass(frozen=True, kw_only=True)
class Innovation:
    """The whitened errors of a one-step predictor, which feedback does not bias.

    e[k] = y[k] − D·u[k] − Σ Θⱼ·z[k − j], for j from 1 to `lags`. A controller correlates inputs
    with earlier noise, but e[k] is new, so least squares finds Θ. The residual stacks every e[k]
    that fits in the window. `feedthrough` says whether D is there. None asks the data, for both.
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
        inputs = training.input_columns(slice(-1, None))
        if self.feedthrough is None:
            inputs = inputs[direct_inputs(training, most)]
        elif not self.feedthrough:
            inputs = inputs[:0]
        errors = {lags: whitened_error(training, lags, inputs) for lags in range(least, most + 1)}
        # Early in the window there is room for the shorter predictors only.
        rows = [
            np.roll(errors[min(lag, most)], (lag + 1 - horizon) * training.n_channels, axis=1)
            for lag in range(least, horizon)
        ]
        return Kernel(np.concatenate(rows))


@hookimpl
def fidiag_generators() -> dict[str, type[Innovation]]:
    return {"innovation": Innovation}
