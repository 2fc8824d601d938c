"""The fault signal itself, recovered from the residual."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fidiag._core.checks import Floats
from fidiag._core.data.layout import time_attrs
from fidiag._core.data.signals import Signals
from fidiag._core.diagnosis.result import channel_coords
from fidiag._core.model.dictionaries import EXACT_TOLERANCE, Dictionaries
from fidiag._core.residuals.engine import Engine
from fidiag._errors import FidiagError

# A fault shape is hidden when, at the size of its channel's spread, it stays this far below noise.
_FAINTEST = 0.3


@dataclass(frozen=True)
class _Inverse:
    """f[k − delay] ≈ weights · r[k], for one channel."""

    weights: Floats
    delay: int
    uncertainty: float
    hidden: float


def estimate(engine: Engine, signals: Signals, together: list[int] | None) -> xr.DataArray:
    """Estimate the channels `together` jointly, or else each as if it were the only faulty one."""
    model, dictionaries = engine.model, engine.model.dictionaries
    if together is not None and len(together) > dictionaries.n_outputs:
        raise FidiagError(
            f"{len(together)} faults cannot be estimated from {dictionaries.n_outputs} outputs. "
            "Name fewer channels."
        )
    chosen = list(range(len(model.channels))) if together is None else together
    groups = [[channel] for channel in chosen] if together is None else [together]
    inverses = [inverse for group in groups for inverse in _inverses(dictionaries, group)]
    weights = np.array([inverse.weights for inverse in inverses]).T
    signal = np.empty((len(signals), len(chosen)))
    carry = None
    for start, stop in signals.spans():
        block = signals.block(start - model.horizon + 1, stop)
        residuals, carry = engine.residuals(block, carry)
        signal[start:stop] = residuals @ weights
    for column, inverse in zip(signal.T, inverses, strict=True):
        # The first windows are never whole, so what rolls round to the end is NaN.
        column[:] = np.roll(column, -inverse.delay) if inverse.weights.any() else np.nan
    return (
        xr.DataArray(np.empty(len(model.channels)), channel_coords(model), "channel")
        .isel(channel=chosen)
        .expand_dims(time=signals.data["time"].values)
        .copy(data=signal)
        .assign_coords(
            uncertainty=("channel", [inverse.uncertainty for inverse in inverses]),
            hidden=("channel", [inverse.hidden for inverse in inverses]),
        )
        .assign_attrs(time_attrs(signals.data))
        .rename("fault")
    )


def _inverses(dictionaries: Dictionaries, group: list[int]) -> list[_Inverse]:
    """Generalised least squares for the fault window, read at the lag where it is best known."""
    horizon = dictionaries.horizon
    scale = dictionaries.scale[group]
    matrix = np.concatenate(list(dictionaries.matrices[group] * scale[:, None, None]), axis=1)
    if dictionaries.noise_covariance is None:
        whiten = np.eye(len(matrix))
        faintest = EXACT_TOLERANCE * (dictionaries.gains.T * dictionaries.scale).max()
    else:
        variances, axes = np.linalg.eigh(dictionaries.noise_covariance)
        whiten = (axes / np.sqrt(np.maximum(variances, 1e-12 * variances.max()))).T
        faintest = _FAINTEST
    left, gains, right = np.linalg.svd(whiten @ matrix, full_matrices=False)
    seen = gains > faintest
    solve = right[seen].T / gains[seen]
    noise = np.linalg.norm(solve, axis=1) * (not dictionaries.exact)
    # The largest error that the unseen shapes can cause, per unit of the fault's root mean square.
    unseen = np.eye(right.shape[1]) - right[seen].T @ right[seen]
    hidden = np.linalg.norm(unseen, axis=1) * np.sqrt(horizon)
    inverses = []
    for place, size in enumerate(scale):
        own = slice(place * horizon, (place + 1) * horizon)
        # Among lags that do equally well, the newest gives the least delay.
        lag = horizon - 1 - int(np.argmin(np.round(np.hypot(noise[own], hidden[own]), 6)[::-1]))
        row = own.start + lag
        weights = size * solve[row] @ left[:, seen].T @ whiten
        uncertainty = size * noise[row] if weights.any() else np.inf
        inverses.append(
            _Inverse(weights, horizon - 1 - lag, float(uncertainty), min(float(hidden[row]), 1.0))
        )
    return inverses
