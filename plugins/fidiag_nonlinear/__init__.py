"""A residual generator for plants that bend: `innovation`, with nonlinear features beside it."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import fidiag
from fidiag.plugin import Arx, Training, hookimpl
from fidiag_innovation import Innovation
from fidiag_innovation.structure import channels_of, choose_lags, direct_inputs
from fidiag_nonlinear.selection import error_weights, most_useful, penalties
from fidiag_regression.features import Floats, among, draw, features

_MOST_ROWS, _ROWS_PER_BEND = 6000, 20
# So many bends are drawn for each that is kept, and one row in so many chooses among them.
_DRAWN_PER_BEND, _CHOOSING = 6, 3
# The bends read this many samples before the newest.
_BENT_LAGS = 3
# Exact relations among noisy ones get at most this much more weight than the noisiest.
_MOST_WEIGHT = 1e4
_SAMPLES_AT_A_TIME = 1024


@dataclass(frozen=True, kw_only=True)
class Nonlinear:
    """The whitened errors of a nonlinear one-step predictor, for plants that bend.

    e[k] = y[k] − D·u[k] − Σ Θⱼ·z[k − j] − W·φ(u[k], z[k − 1], …), with up to `bends` features
    φ, the most useful of many random ones. Held-out error sets the penalty on W for each output.
    Where no output gains from them, this is `innovation`. As there, the residual stacks every e[k]
    that fits in the window.
    """

    bends: int = 100
    suits_feedback: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if isinstance(self.bends, bool) or not isinstance(self.bends, Integral) or self.bends < 0:
            raise fidiag.FidiagError(
                f"bends must be a whole number, 0 or more, not {self.bends!r}."
            )

    def fit(self, training: Training) -> dict[str, Any]:
        bent = None if training.exact else self._bent(training)
        if bent is not None:
            return bent
        kernel = Innovation().kernel(training).weights.reshape(-1, len(training.factor))
        mean = (training.mean - training.centre) / training.scale
        return {"horizon": training.horizon, "kernel": kernel, "offset": kernel @ mean.ravel()}

    def run(self, fitted: Mapping[str, Any], signals: Floats, state: Any) -> tuple[Floats, Any]:
        """The state is the window so far. Before the first sample, the plant was at rest."""
        lead = fitted["horizon"] - 1
        known = np.vstack([signals[[0] * lead] if state is None else state, signals])
        parts = [
            _residuals(fitted, known[first : first + lead + _SAMPLES_AT_A_TIME])
            for first in range(0, len(signals), _SAMPLES_AT_A_TIME)
        ]
        return np.concatenate(parts), known[len(signals) :].copy()

    def _bent(self, training: Training) -> dict[str, Any] | None:
        horizon, channels, outputs = training.horizon, training.n_channels, training.n_outputs
        least, most = choose_lags(training)
        inputs, sensors = channels_of(training)
        direct = inputs[direct_inputs(training, most)]
        plain = Arx(channels, lags=most, given=direct, predicted=sensors).regressors
        width = (most + 1) * channels
        read = plain[: len(direct) + min(least, _BENT_LAGS) * channels]
        pieces = (_windows(each, most + 1)[horizon - 1 - most :] for each in training.records())
        # An even stride could keep in step with the inputs, and never see them move.
        rng, share = np.random.default_rng(0), _MOST_ROWS / training.count
        rows = np.concatenate([each[rng.random(len(each)) < share] for each in pieces])
        count = min(int(self.bends), len(rows) // _ROWS_PER_BEND)
        if not count or not len(read):
            return None

        def regression(bends: Mapping[str, Any], rows: Floats) -> tuple[Floats, int, int]:
            parts = [rows.T[plain], features(bends, rows[:, read]), rows.T[-outputs:]]
            return np.vstack([np.ones(len(rows)), *parts]).T, 1 + len(plain), outputs

        # The rows that choose the bends would flatter them, so the others say if they are kept.
        chooses = np.arange(len(rows)) % _CHOOSING == 0
        drawn = draw(rows[:, read], read % channels, _DRAWN_PER_BEND * count)
        bends = among(drawn, most_useful(*regression(drawn, rows[chooses]), count))
        every, first_bend, _ = regression(bends, rows)
        gram, choice = every.T @ every / len(every), penalties(every[~chooses], first_bend, outputs)
        if (choice < 0).all():
            return None
        weights = np.array(
            [
                _whitened(
                    error_weights(gram, first_bend, 1 + len(direct) + lags * channels, choice), gram
                )
                for lags in range(least, most + 1)
            ]
        )
        linear = np.zeros((len(weights), width, outputs))
        linear[:, plain], linear[:, -outputs:] = (
            weights[:, 1:][:, : len(plain)],
            weights[:, -outputs:],
        )
        # Early in the window there is room for the shorter predictors only.
        orders = np.minimum(np.arange(least, horizon), most) - least
        kernel = np.zeros((len(orders), outputs, (most + horizon) * channels))
        for lag, (block, order) in enumerate(zip(kernel, orders, strict=True), least):
            block[:, lag * channels :][:, :width] = linear[order].T
        return bends | {
            "horizon": horizon,
            "kernel": np.concatenate(kernel)[:, most * channels :],
            "offset": -weights[orders, 0].ravel(),
            "read": read - (most - least) * channels,
            "orders": orders,
            "curves": weights[:, 1 + len(plain) : -outputs],
        }


def _residuals(fitted: Mapping[str, Any], known: Floats) -> Floats:
    residuals = _windows(known, fitted["horizon"]) @ fitted["kernel"].T - fitted["offset"]
    if "curves" in fitted:
        orders = fitted["orders"]
        recent = _windows(known, fitted["horizon"] + 1 - len(orders))[:, fitted["read"]]
        curved = np.tensordot(fitted["curves"], features(fitted, recent), (1, 0))
        residuals += np.vstack(
            [curved[it, :, lag : lag + len(residuals)] for lag, it in enumerate(orders)]
        ).T
    return np.asarray(residuals)


def _windows(samples: Floats, length: int) -> Floats:
    """One a row, oldest sample first."""
    channels = samples.shape[1]
    return np.asarray(sliding_window_view(samples.ravel(), length * channels)[::channels])


def _whitened(weights: Floats, gram: Floats) -> Floats:
    variances, axes = np.linalg.eigh(weights.T @ gram @ weights)
    least = max(variances[-1] / _MOST_WEIGHT**2, 1e-14)
    return np.asarray(weights @ (axes / np.sqrt(np.maximum(variances, least))) @ axes.T)


@hookimpl
def fidiag_generators() -> dict[str, type[Nonlinear]]:
    return {"nonlinear": Nonlinear}
