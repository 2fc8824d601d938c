"""The negative log-likelihood of one stream's rows over a stretch, in nats.

The whitened Haar coefficients c follow Student's t, so that one transient cannot decide:
Σ weight · (ν + p)/2 · log(1 + ‖c‖²/ν), for p rows together. Rows that each stand for a channel
are taken one by one.
"""

from collections.abc import Mapping
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.isolation.haar import LEVELS, Haar, by_level, level_covariances, pulse_roots
from fidiag._core.linalg import dots, whitener
from fidiag._core.model.reference import Stream
from fidiag._core.residuals.streams import Rows, lagged_errors, signatures

FREEDOM = 5.0
#: The variances, in units of the healthy one, that a random fault is tried at.
VARIANCES = np.append(0, 4.0 ** np.array([-1, 0, 1, 2, 3, 4, 5, 7, 9, 12, 15, 19]))
# Rows that stand for channels repeat one another, so each counts for this much.
_SEPARATE_WEIGHT = 0.5
# A little under the mean cost of a healthy coefficient. None gains by being quieter.
_USUAL = 0.35
# Model error changes slowly, so its variance is paid for by at most this many coefficients.
_MOST_PAYING = 8
# No signature is known to more digits, so noise counts as at least this share of a fault.
_LEAST_NOISE = 1e-4
# A quiet baseline counts as this many times as noisy, and as at least this share of the healthy.
_QUIETER, _QUIETEST = 2.0, 0.2


def student(squares: Floats, width: int) -> Floats:
    # log1p is far slower, and only differences of costs count.
    return np.asarray((FREEDOM + width) / 2 * np.log(1 + squares * (1 / FREEDOM)))


class Noise:
    """A stream's covariance at each level, and what follows from that."""

    def __init__(self, stream: Stream, covariances: Floats, gains: Floats | None = None) -> None:
        self._stream, self.covariances = stream, covariances
        #: (details, sums) × level × row: by how much the deviations exceed those.
        self._gains = np.ones(covariances.shape[:3]) if gains is None else gains
        self._axes: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    @classmethod
    def of(cls, stream: Stream, healthy: Rows, levels: int = LEVELS) -> "Noise":
        return cls(stream, level_covariances(healthy.standardised[healthy.sound], levels=levels))

    @cached_property
    def _healthy(self) -> Floats:
        if self._stream.stands_in:
            variances = self.covariances.diagonal(axis1=2, axis2=3)
            return np.asarray(np.eye(variances.shape[2]) / np.sqrt(variances)[..., None])
        return np.array([list(map(whitener, kind)) for kind in self.covariances])

    @cached_property
    def whiteners(self) -> Floats:
        return np.asarray(self._healthy / self._gains[..., None])

    def raised(self, gains: Floats) -> "Noise":
        noise = Noise(self._stream, self.covariances, self._gains * gains)
        vars(noise)["_healthy"] = self._healthy
        return noise

    def raised_to(self, recent: Floats) -> "Noise":
        """That of these rows, which have no mean, where it is larger or plainly smaller."""
        healthy = self.covariances.diagonal(axis1=2, axis2=3)
        own = level_covariances(recent, 3).diagonal(axis1=2, axis2=3)
        ratios = np.sqrt(own / healthy)
        # A plant that was at rest may start at any time, so its fast noise is not lowered.
        least = np.where(np.arange(ratios.shape[1]) * self._stream.stands_in > 1, _QUIETEST, 1)
        return self.raised(np.maximum(ratios, np.clip(_QUIETER * ratios, least[:, None], 1)))

    def along(self, channel: int, whiteners: Floats) -> tuple[Floats, Floats]:
        """level × axis: the variance that white noise on a channel adds. And level × row × axis.

        `whiteners` are its own, for a stretch's levels. A short response leaves few axes.
        """
        if (channel, top := len(whiteners) - 1) not in self._axes:
            pulse = self._stream.response[..., channel]
            parts = pulse_roots(len(pulse), top) @ (pulse @ whiteners)
            _, sizes, axes = np.linalg.svd(parts, full_matrices=False)
            self._axes[channel, top] = sizes**2 / self._stream.stride, axes.mT
        return self._axes[channel, top]


class Likelihood:
    """With a `baseline`, that many rows at the start give the offset and the noise."""

    def __init__(self, stream: Stream, noise: Noise, rows: Rows, baseline: int = 0) -> None:
        self.stream, self.rows, self.haar = stream, rows, Haar(rows.sound)
        self.offset, known = np.zeros(rows.values.shape[1]), rows.sound[:baseline]
        if known.sum() * stream.stride >= 24:
            self.offset = np.median(rows.values[:baseline][known], axis=0)
            noise = noise.raised_to(self._standardised(rows)[:baseline][known])
        self._adopt(noise)
        if (excess := _LEAST_NOISE * np.abs(self.coefficients).max()) > 1:
            self._adopt(noise.raised(np.asarray(excess)))
        #: How many rows are taken together, and what each such group counts for.
        self.width = 1 if stream.stands_in else len(self.offset)
        self.weights = self.haar.weights * (_SEPARATE_WEIGHT if stream.stands_in else 1)
        self._by_level = self.haar.levels * self.weights
        self._groups: dict[int, _Groups] = {}
        counted = self.weights * self.haar.share(0)
        self._least = _USUAL * self.haar.levels @ counted * stream.stands_in
        paying = min(counted.sum(), _MOST_PAYING * _SEPARATE_WEIGHT) * stream.stands_in
        self._paying = rows.sound * (paying / rows.sound.sum())
        #: The cost of each group of rows as they were logged, and the sum of those.
        self.logged = self.costs(rows)
        self.cost = float(self.logged.sum())

    def _adopt(self, noise: Noise) -> None:
        self.noise, self.whiteners = noise, by_level(noise.whiteners, self.haar.top)
        self.coefficients = self.whitened(self._standardised(self.rows))

    def _standardised(self, rows: Rows) -> Floats:
        return np.asarray((rows.values - self.offset) / np.sqrt(rows.variance))

    def whitened(self, series: Floats) -> Floats:
        """… × time × row to … × coefficient × row."""
        parts = self.haar.of(series)
        if self.stream.stands_in:
            return np.asarray(parts * self.whiteners.diagonal(axis1=1, axis2=2)[self.haar.level])
        return self._each_level(parts, self.whiteners)

    def _each_level(self, parts: Floats, matrices: Floats) -> Floats:
        found = np.empty((*parts.shape[:-1], matrices.shape[2]))
        for rows, matrix in zip(self.haar.slices, matrices, strict=True):
            np.matmul(parts[..., rows, :], matrix, out=found[..., rows, :])
        return found

    def _on_axes(self, axes: Floats) -> Floats:
        """The coefficients along these level × row × axis, and last the length of the rest."""
        along = self._each_level(self.coefficients, axes)
        return np.column_stack([along, np.maximum(self._squares - dots(along, along), 0) ** 0.5])

    @cached_property
    def _squares(self) -> Floats:
        return dots(self.coefficients, self.coefficients)

    def added_by(self, errors: Mapping[int, Floats]) -> Floats:
        """case × coefficient × row, for each channel's case × sample, by the mean response."""
        added = reduce(np.add, (signatures(self.stream, *each) for each in errors.items()))
        return self.whitened(added * self.rows.variance**-0.5)

    def beside(self, errors: Mapping[int, Floats]) -> tuple[Floats, Floats]:
        """The coefficients, and what `added_by` gives, in any axes that keep their products.

        A few channels reach only as many axes as they have lags, which on a wide plant are few.
        """
        stream, variance = self.stream, self.rows.variance
        lags, rows, _ = stream.response.shape
        if stream.stands_in or variance.shape[1] > 1 or lags * len(errors) >= rows:
            return self.coefficients, self.added_by(errors)
        pulses = np.vstack([stream.response[::-1, :, channel] for channel in errors])
        axes, mix = np.linalg.qr((pulses @ self.whiteners).mT)
        lagged = np.concatenate([lagged_errors(stream, x) for x in errors.values()], axis=2)
        mix = np.pad(mix.mT, ((0, 0), (0, 0), (0, 1)))
        return self._on_axes(axes), self._each_level(self.haar.of(lagged * variance**-0.5), mix)

    def of_rows(self, rows: Rows) -> Floats:
        return self.coefficients if rows is self.rows else self.whitened(self._standardised(rows))

    def costs(self, rows: Rows) -> Floats:
        """For each group of rows."""
        parts = self.of_rows(rows)
        squares = parts * parts if self.stream.stands_in else np.vecdot(parts, parts)[:, None]
        return np.asarray(self.floored(student(squares, self.width)) + self.spread(rows))

    def floored(self, costs: Floats) -> Floats:
        """… × coefficient × group to … × group: their weighted sum, with a floor at each level."""
        return np.asarray(np.maximum(self._by_level @ costs, self._least[:, None]).sum(axis=-2))

    def spread(self, rows: Rows) -> Floats:
        """What each group pays for the wider law that its variance gives it."""
        paid = self._paying @ np.log(rows.variance) / 2
        return np.asarray(paid if self.stream.stands_in else paid[:1])

    @property
    def least(self) -> float:
        """The cost of a healthy group of one row."""
        return float(self._least.sum())

    @property
    def healthy_cost(self) -> float:
        """The mean cost of Gaussian rows, by the delta method: their squares have variance 2p."""
        width = self.width
        each = student(np.array(width), width) - width / (2 * (FREEDOM + width))
        return float(each * len(self.logged) * self.weights @ self.haar.share(0))

    def noise_gains(self, channel: int) -> tuple[Floats, Floats]:
        """coefficient × axis: the squares along the axes of a channel's white noise. And
        level × axis: its variance along each. The last axis holds what no such noise reaches."""
        if self.stream.stands_in:
            row = int(np.flatnonzero(self.stream.channels == channel)[0])
            gains = self.whiteners[:, row, row, None] ** 2 / self.stream.stride
            return self.coefficients[:, [row]] ** 2, gains
        gains, axes = self.noise.along(channel, self.whiteners)
        return self._on_axes(axes) ** 2, np.column_stack([gains, np.zeros(len(gains))])

    def with_noise(self, squares: Floats, gains: Floats, onset: int) -> Floats:
        """variance × level: the cost if noise of each of `VARIANCES` is added from an onset."""
        if onset not in self._groups:
            self._groups[onset] = self._grouped(onset)
        order, level, after, counts, weights = self._groups[onset]
        spread = 1 + (gains[level] * after[:, None])[..., None] * VARIANCES
        ordered, left, start = squares[order], np.empty((len(squares), len(VARIANCES))), 0
        for inverse, count in zip(1 / spread, counts.tolist(), strict=True):
            np.matmul(ordered[start : start + count], inverse, out=left[start : start + count])
            start += count
        costs = student(left, self.width) + (np.log(spread).sum(axis=1) / 2).repeat(counts, axis=0)
        return np.asarray((weights @ costs).T)

    def _grouped(self, onset: int) -> "_Groups":
        haar = self.haar
        after = haar.share(onset // self.stream.stride)
        keys, group, counts = np.unique(
            2 * haar.level + after, return_inverse=True, return_counts=True
        )
        order, level = np.argsort(group, kind="stable"), (keys // 2).astype(np.intp)
        return _Groups(order, level, keys % 2, counts, self._by_level[:, order])


class _Groups(NamedTuple):
    """Coefficients of one level that lie equally far after an onset share their spreads."""

    #: The coefficients, group by group.
    order: Indices
    #: For each group: its level, the share of it that lies after the onset, and its size.
    level: Indices
    after: Floats
    counts: Indices
    #: level × coefficient, in that order.
    weights: Floats


def best_variance(costs: Floats) -> float:
    """Between those of `VARIANCES`, by a parabola in the logarithm."""
    at = int(costs.argmin())
    if not 1 < at < len(costs) - 1:
        return float(VARIANCES[at])
    logs = np.log(VARIANCES[at - 1 : at + 2])
    before, after = np.diff(costs[at - 1 : at + 2]) / np.diff(logs)
    # A parabola's slope is linear, and equals a chord's in the middle of that chord.
    return float(np.exp((logs[0] + logs[1] + (logs[2] - logs[0]) * before / (before - after)) / 2))
