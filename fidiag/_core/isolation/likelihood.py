"""The negative log-likelihood of one stream's rows over a stretch, in nats.

The whitened Haar coefficients c follow Student's t, so that one transient cannot decide:
Σ weight · (ν + p)/2 · log(1 + ‖c‖²/ν), for p rows together. Rows that each stand for a channel
are taken one by one.
"""

from functools import cached_property

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.isolation.haar import Haar, level_covariances
from fidiag._core.linalg import running_totals, whitener
from fidiag._core.model.reference import Stream
from fidiag._core.residuals.streams import Rows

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
        self._axes: dict[tuple[int, int, int], tuple[Floats, Floats]] = {}

    @classmethod
    def of(cls, stream: Stream, healthy: Rows) -> "Noise":
        return cls(stream, level_covariances(healthy.standardised[healthy.sound]))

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

    def along(self, channel: int, kind: int, level: int) -> tuple[Floats, Floats]:
        """The variance that white noise on a channel adds along each axis, and those axes."""
        if (key := (channel, kind, level)) not in self._axes:
            pulse, half = (
                self._stream.response[..., channel] @ self.whiteners[kind, level],
                2**level,
            )
            totals = running_totals(pulse)
            at = np.arange(len(pulse) + 2 * half)
            late, middle, early = (
                totals.take(at - half * n, axis=0, mode="clip") for n in range(3)
            )
            part = late - middle if kind else (late + early - 2 * middle) / 2**0.5
            gains, axes = np.linalg.eigh(part.T @ part / (half * self._stream.stride))
            # A short response leaves the noise fewer axes than there are rows.
            self._axes[key] = np.maximum(gains[-len(pulse) :], 0), axes[:, -len(pulse) :]
        return self._axes[key]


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
        counted = self.weights * self.haar.share(0)
        self._least = _USUAL * self.haar.levels @ counted * stream.stands_in
        paying = min(counted.sum(), _MOST_PAYING * _SEPARATE_WEIGHT) * stream.stands_in
        self._paying = rows.sound * (paying / rows.sound.sum())
        self.cost = float(self.costs(rows).sum())

    def _adopt(self, noise: Noise) -> None:
        self.noise, self.whiteners = noise, self.haar.by_level(noise.whiteners)
        self.coefficients = self.whitened(self._standardised(self.rows))

    def _standardised(self, rows: Rows) -> Floats:
        return np.asarray((rows.values - self.offset) / np.sqrt(rows.variance))

    def whitened(self, series: Floats) -> Floats:
        """… × time × row to … × coefficient × row."""
        parts = self.haar.of(series)
        if self.stream.stands_in:
            return np.asarray(parts * self.whiteners.diagonal(axis1=1, axis2=2)[self.haar.level])
        white = np.empty(parts.shape)
        for rows, matrix in zip(self.haar.slices, self.whiteners, strict=True):
            np.matmul(parts[..., rows, :], matrix, out=white[..., rows, :])
        return white

    def of_rows(self, rows: Rows) -> Floats:
        return self.coefficients if rows is self.rows else self.whitened(self._standardised(rows))

    def costs(self, rows: Rows) -> Floats:
        """For each group of rows."""
        parts = self.of_rows(rows)
        squares = parts * parts if self.stream.stands_in else np.vecdot(parts, parts)[:, None]
        return np.asarray(self.floored(student(squares, self.width)) + self.spread(rows))

    def floored(self, costs: Floats) -> Floats:
        """… × coefficient × group to … × group: their weighted sum, with a floor at each level."""
        by_level = self.haar.levels * self.weights @ costs
        return np.asarray(np.maximum(by_level, self._least[:, None]).sum(axis=-2))

    def spread(self, rows: Rows) -> Floats:
        """What each group pays for the wider law that its variance gives it."""
        paid = self._paying @ np.log(rows.variance) / 2
        return np.asarray(paid if self.stream.stands_in else paid[:1])

    @property
    def least(self) -> float:
        """The cost of a healthy group of one row."""
        return float(self._least.sum())

    def noise_gains(self, channel: int) -> tuple[Floats, Floats]:
        """coefficient × axis: the squares along the axes of a channel's white noise. And
        level × axis: its variance along each. The last axis holds what no such noise reaches."""
        haar, parts = self.haar, self.coefficients
        if self.stream.stands_in:
            row = int(np.flatnonzero(self.stream.channels == channel)[0])
            gains = self.whiteners[:, row, row, None] ** 2 / self.stream.stride
            return parts[:, [row]] ** 2, gains
        levels = [self.noise.along(channel, int(at == haar.top), at) for at in range(haar.top + 1)]
        squares = np.empty((len(parts), len(levels[0][0]) + 1))
        for rows, (_, axes) in zip(haar.slices, levels, strict=True):
            squares[rows, :-1] = (parts[rows] @ axes) ** 2
        squares[:, -1] = np.maximum(np.vecdot(parts, parts) - squares[:, :-1].sum(axis=1), 0)
        return squares, np.pad([gains for gains, _ in levels], ((0, 0), (0, 1)))

    def with_noise(self, squares: Floats, gains: Floats, onset: int) -> Floats:
        """variance × level: the cost if noise of each of `VARIANCES` is added from an onset."""
        haar = self.haar
        after = haar.share(onset // self.stream.stride)
        # Coefficients of one level that lie equally far after the onset share their spreads.
        keys, group = np.unique(2 * haar.level + after, return_inverse=True)
        level: Indices = (keys // 2).astype(np.intp)
        spread = 1 + (gains[level] * (keys % 2)[:, None])[..., None] * VARIANCES
        order, ends = np.argsort(group, kind="stable"), np.cumsum(np.bincount(group)).tolist()
        ordered, left = squares[order], np.empty((len(squares), len(VARIANCES)))
        for inverse, start, stop in zip(1 / spread, [0, *ends], ends, strict=False):
            np.matmul(ordered[start:stop], inverse, out=left[start:stop])
        costs = student(left, self.width) + np.log(spread).sum(axis=1)[group[order]] / 2
        return np.asarray(((haar.levels * self.weights)[:, order] @ costs).T)


def best_variance(costs: Floats) -> float:
    """Between those of `VARIANCES`, by a parabola in the logarithm."""
    at = int(costs.argmin())
    if not 1 < at < len(costs) - 1:
        return float(VARIANCES[at])
    logs = np.log(VARIANCES[at - 1 : at + 2])
    before, after = np.diff(costs[at - 1 : at + 2]) / np.diff(logs)
    # A parabola's slope is linear, and equals a chord's in the middle of that chord.
    return float(np.exp((logs[0] + logs[1] + (logs[2] - logs[0]) * before / (before - after)) / 2))
