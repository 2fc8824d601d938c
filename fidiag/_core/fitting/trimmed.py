"""Trimmed least squares: prediction errors by a fit that a few bad samples do not spoil."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.arx import Arx, fit_windows
from fidiag._core.checks import Floats, Indices
from fidiag._core.data.signals import Block, windows

_MOST_LAGS, _MOST_COLUMNS, _MOST_WINDOWS = 4, 600, 1024
_WINDOWS_PER_COLUMN = 4
_ROUNDS = 4
# In deviations of the usual error: what is left out of the next round, and what is no noise.
_TRIMMED, _SURPRISING = 4.0, 7.0
# In spreads of the channel: values that the first round leaves out, and errors that never count.
_REMOTE, _NEGLIGIBLE = 5.0, 1e-3
# The ninth decile of the size of a unit Gaussian.
_DECILE = 1.645


@dataclass(frozen=True, eq=False)
class TrimmedFit:
    """It works on values in spreads from their centre. An error above 1 is a surprise."""

    #: lag × channel × output, oldest lag first. It gives the errors, not the predictions.
    weights: Floats
    offset: Floats
    #: The error of each output, in its spreads, that counts as 1.
    bounds: Floats

    @classmethod
    def learnt(cls, block: Block, n_inputs: int) -> "TrimmedFit | None":
        """By least squares, again and again without the worst windows. None on too few data."""
        channels = block.values.shape[1]
        for lags in range(min(_MOST_LAGS, max(_MOST_COLUMNS // channels, 1)), 0, -1):
            rows = np.flatnonzero(block.whole_windows(lags + 1))
            if len(rows) >= _WINDOWS_PER_COLUMN * (lags + 1) * channels:
                break
        else:
            return None
        most = max(_MOST_WINDOWS, 2 * _WINDOWS_PER_COLUMN * (lags + 1) * channels)
        if len(rows) > most:
            # Evenly spaced windows could all fall between the moves of a clocked input.
            rows = np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
        hankel = windows(block.values, lags + 1)[rows]
        inputs, outputs = np.split(np.arange(channels), [n_inputs])
        arx = Arx(channels, lags=lags, given=inputs, predicted=outputs)
        sizes = np.abs(hankel).max(axis=1)
        kept = sizes <= max(_REMOTE, np.median(sizes))
        for _ in range(_ROUNDS):
            weights, offset = fit_windows(arx, hankel[kept])
            errors = np.abs(hankel @ weights - offset)
            usual = np.maximum(np.quantile(errors[kept], 0.9, axis=0) / _DECILE, _NEGLIGIBLE)
            worst = (errors / usual).max(axis=1)
            before, kept = kept, worst <= max(_TRIMMED, np.median(worst))
            if (before == kept).mean() > 0.999 and worst[before].max() < _SURPRISING:
                break
        bounds = _SURPRISING * usual
        return cls(weights.reshape(lags + 1, channels, -1) / bounds, offset / bounds, bounds)

    @property
    def lags(self) -> int:
        return len(self.weights) - 1

    def errors(self, block: Block) -> Floats:
        """sample × output, and 0 where the samples before are missing."""
        span, values = len(self.weights), np.ascontiguousarray(block.values)
        errors = np.zeros((len(values), len(self.bounds)))
        hankel, flat = windows(values, span), self.weights.reshape(-1, len(self.bounds))
        # Windows a span apart do not overlap, so BLAS takes them without a copy.
        for phase in range(span):
            np.matmul(hankel[phase::span], flat, out=errors[self.lags + phase :: span])
        errors[self.lags :] -= self.offset
        errors[self.lags + np.flatnonzero(~block.whole_windows(span))] = 0
        return errors

    def signature(self, channels: Indices, length: int, samples: int) -> Floats:
        """The errors of `samples` samples, flattened, for a unit in each of the first `length`."""
        effect = np.zeros((length + samples + self.lags, len(self.bounds), length, len(channels)))
        response = self.weights[::-1, channels].transpose(0, 2, 1)
        for sample in range(length):
            effect[sample : sample + len(response), :, sample] = response
        return effect[:samples].reshape(-1, length * len(channels))
