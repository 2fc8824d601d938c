"""What each channel should have read, given the others alone.

The kernel gives it from K_c·z_c + K_o·z_o = noise, with the healthy spread of z_c as a prior. That
is quick but linear. A soft sensor may bend, but gives only the mean of the last frame. Each channel
gets whichever does best on healthy data: the one, the other, or the kernel's moves about the soft
sensor's level.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fidiag._core.checks import Floats, Indices
from fidiag._core.data.frames import FRAME, clear_of, filled
from fidiag._core.data.layout import labels, time_attrs
from fidiag._core.data.signals import Block, Signals, windows
from fidiag._core.model.model import Model

# In scales: the prior where no healthy data give one. An answer must narrow it to this share.
_VAGUE, _KNOWN = 1e3, 1e-2
# A learnt prior need only be narrowed at all.
_LEARNT = 0.99
_ROUNDING = 1e-9
_MOST_PATTERNS = 32
_TRIED, _SAMPLES_AT_A_TIME = 4096, 8192


@dataclass(frozen=True)
class _Inverse:
    """z_c[lag] ≈ weights[lag] · window, with a deviation that is infinite where it is not known."""

    weights: Floats
    deviation: Floats


def run_up(model: Model) -> int:
    """How many samples an expected value rests on."""
    soft = model.reference and model.reference.stand_in
    return model.horizon + FRAME + (soft.memory if soft else 0)


class Expecter:
    def __init__(self, model: Model) -> None:
        self.model, self._count = model, len(model.layout.channels)
        self._kernel = (model.kernel * model.scale).reshape(len(model.kernel), -1)
        noise = model.dictionaries.noise_covariance
        if noise is None:
            self._kernel /= _ROUNDING * np.abs(self._kernel).max()
        else:
            variances, axes = np.linalg.eigh(noise)
            whiten = axes / np.sqrt(np.maximum(variances, 1e-12 * variances.max()))
            self._kernel = whiten.T @ self._kernel
        whole = [self._inverse(channel, []) for channel in range(self._count)]
        # A sensor is told from the past alone. A command shows only in what comes after it.
        self._lags = [
            model.horizon - 1 - int(np.argmax(each.deviation[::-1] <= 1.1 * each.deviation.min()))
            if channel < len(model.layout.inputs)
            else model.horizon - 1
            for channel, each in enumerate(whole)
        ]
        self._whole = whole
        self.lead = run_up(model)
        self._chosen, self.uncertainty = self._best()

    def expected(self, signals: Signals) -> xr.DataArray:
        layout, horizon, lead = self.model.layout, self.model.horizon, self.lead
        values = np.empty((len(signals), self._count))
        for start in range(0, len(signals), _SAMPLES_AT_A_TIME):
            stop = min(start + _SAMPLES_AT_A_TIME, len(signals))
            part = self.of_block(signals.block(start - lead, stop + horizon))
            values[start:stop] = layout.as_logged(part[lead : lead + stop - start])
        coords = {"time": signals.data["time"].variable, "channel": labels(layout.channels)}
        found = xr.DataArray(values, coords, tuple(coords), "expected", time_attrs(signals.data))
        if layout.judged_units:
            found.coords["unit"] = ("channel", layout.unit_labels(layout.channels))
        return found.assign_coords(uncertainty=("channel", self.uncertainty.copy()))

    def of_block(self, block: Block) -> Floats:
        """sample × channel. The first `lead` samples are only the run-up."""
        ways = self._ways(block)
        best = np.take_along_axis(ways, self._chosen[None, None], axis=0)[0]
        return np.asarray(np.where(np.isnan(best), ways[0], best))

    def _best(self) -> tuple[Indices, Floats]:
        """For each channel, the best of `_ways`, and its error in health."""
        reference = self.model.reference
        if reference is None or len(reference.healthy) <= self.model.horizon:
            spreads = [
                each.deviation[lag] for each, lag in zip(self._whole, self._lags, strict=True)
            ]
            return np.zeros(self._count, np.intp), np.array(spreads) * self.model.scale
        healthy = reference.healthy[-_TRIED:]
        squares = (self._ways(healthy) - healthy.values) ** 2
        counts = np.isfinite(squares).sum(axis=1)
        errors = np.where(counts, np.nansum(squares, axis=1) / np.maximum(counts, 1), np.inf)
        return errors.argmin(axis=0), np.sqrt(errors.min(axis=0))

    def _ways(self, block: Block) -> Floats:
        """way × sample × channel: by the kernel, by the soft sensors, and by both."""
        quick, slow = self._by_kernel(block), self._by_soft_sensors(block)
        padded = np.pad(quick, ((FRAME - 1, 0), (0, 0)), constant_values=np.nan)
        level = np.lib.stride_tricks.sliding_window_view(padded, FRAME, axis=0).mean(axis=2)
        return np.array([quick, slow, slow + quick - level])

    def _by_kernel(self, block: Block) -> Floats:
        model, horizon = self.model, self.model.horizon
        found = np.full(block.values.shape, np.nan)
        scaled = filled((block.values - model.operating_point) / model.scale, np.zeros(self._count))
        recent = windows(scaled, horizon)
        # A channel with a hole in the window is one more unknown.
        blank = ~np.column_stack([clear_of(holes, horizon) for holes in np.isnan(block.values).T])
        unbroken = Block(scaled, block.fresh).whole_windows(horizon)[-len(recent) :]
        patterns, which, counts = np.unique(blank, axis=0, return_inverse=True, return_counts=True)
        rare = np.argsort(-counts, kind="stable")[_MOST_PATTERNS:]
        # Scattered holes would each need an inverse of their own, so they take the last value.
        lasting = np.column_stack([clear_of(~holes, horizon) for holes in np.isnan(block.values).T])
        blank = np.where(np.isin(which.ravel(), rare)[:, None], lasting, blank)
        patterns, which = np.unique(blank, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            rows = np.flatnonzero((which.ravel() == number) & unbroken)
            some = recent[rows]
            for channel, lag in enumerate(self._lags if len(rows) and not pattern.all() else ()):
                others = [at for at in np.flatnonzero(pattern).tolist() if at != channel]
                inverse = self._inverse(channel, others) if others else self._whole[channel]
                if np.isfinite(inverse.deviation[lag]):
                    found[rows + lag, channel] = some @ inverse.weights[lag]
        return np.asarray(found * model.scale + model.operating_point)

    def _inverse(self, channel: int, blank: list[int]) -> _Inverse:
        model = self.model
        unknown = model.columns[:, [channel, *blank]].T.ravel()
        root, enough = _VAGUE * np.eye(len(unknown)), _KNOWN
        if model.window_covariance is not None:
            variances, axes = np.linalg.eigh(model.window_covariance[np.ix_(unknown, unknown)])
            root, enough = axes * np.sqrt(np.maximum(variances, _ROUNDING)), _LEARNT
        left, gains, right = np.linalg.svd(self._kernel[:, unknown] @ root, full_matrices=False)
        own = root[: model.horizon]
        along = own @ right.T
        known = self._kernel.copy()
        known[:, unknown] = 0
        weights = -(along * gains / (1 + gains**2)) @ left.T @ known
        unseen = np.sum((own - along @ right) ** 2, axis=1)
        deviation = np.sqrt(unseen + np.sum(along**2 / (1 + gains**2), axis=1))
        told = deviation < enough * np.linalg.norm(own, axis=1)
        return _Inverse(weights, np.where(told, deviation, np.inf))

    def _by_soft_sensors(self, block: Block) -> Floats:
        found, reference = np.full(block.values.shape, np.nan), self.model.reference
        soft = reference.stand_in if reference else None
        if not (reference and soft and soft.filter) or len(block) <= (length := soft.memory):
            return found
        scale, filter = self.model.scale, soft.filter
        values = filled((block.values - reference.centre) / scale, np.zeros(self._count))
        with filter.culprit:
            estimates = filter.generator.component.expected(filter.fitted, values)
            found[length - 1 :] = estimates[length - 1 :]
        blank = ~np.column_stack([clear_of(holes, length) for holes in np.isnan(block.values).T])
        spoilt = blank.sum(axis=1, keepdims=True) > blank
        spoilt |= ~clear_of(block.fresh[1:], length - 1)[:, None]
        found[length - 1 :][spoilt] = np.nan
        return np.asarray(found * scale + reference.centre)
