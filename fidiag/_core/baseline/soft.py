"""Soft sensors: each channel's level, from the other channels alone. They hear slow faults.

They work on frames, the means of a few samples. Each is a ridge regression on the others' recent
frames and, where held-out data show that the plant bends, on random tanh features of those. Its
variance is σ²·(1 + κ·leverage), so it claims little where the healthy data have not been.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from fidiag._core.baseline.ridge import FOLDS, Ridge, fold_grams, held_out, least_error
from fidiag._core.checks import Flags, Floats, Indices, in_one_layout
from fidiag._core.data.signals import windows

FRAME = 8
#: The memories on offer, as the edges of boxes of frames. A soft sensor reads each box's mean.
MEMORIES = ((0, 1, 2), (0, 1, 2, 3, 5), (0, 1, 2, 4, 8, 16))
_MOST_BENDS, _FRAMES_PER_BEND = 160, 10
# Among more channels, so few bends would miss nearly every pair that matters.
_WIDEST_BENT = 20
_BEND_PRICES = (3.0, 100.0)
# Bends must lower the held-out error to this share.
_WORTH = 0.85
# Held-out folds seldom leave the known region far, so they understate κ. Hence this least one.
_KAPPAS = np.array([100, 300, 1000.0])
# Of a bend, per spread.
_SLOPE = 1.2
# A difference that leaves less than this share of a variance has lost too many digits.
_LEAST_LEFT = 1e-5


def boxed(frames: Floats, edges: Indices) -> Floats:
    """row × box × channel, for each frame that has a whole memory. The first box is the frame."""
    means = _box_means(tuple(edges.tolist()))
    memory = means.shape[1]
    return np.asarray(means @ windows(frames, memory).reshape(-1, memory, frames.shape[1]))


@cache
def _box_means(edges: tuple[int, ...]) -> Floats:
    memory = edges[-1]
    means = np.zeros((len(edges) - 1, memory))
    for mean, (near, far) in zip(means, pairwise(edges), strict=True):
        mean[memory - far : memory - near] = 1 / (far - near)
    return means


@dataclass(frozen=True, eq=False)
class SoftSensors:
    edges: Indices
    #: (1 + box·channel) × bend: what goes into each tanh.
    bends: Floats
    #: feature × channel: gives the reading less its estimate.
    weights: Floats
    #: channel × feature × rank: the variance grows by ‖features · roots‖².
    roots: Floats

    def __post_init__(self) -> None:
        in_one_layout(self)

    @property
    def memory(self) -> int:
        return int(self.edges[-1])

    @property
    def gains(self) -> Floats:
        """soft sensor × channel: its error per unit of a lasting offset, at the centre."""
        linear = len(self.bends)
        slopes = (
            self.weights[:linear] + self.bends / np.cosh(self.bends[0]) ** 2 @ self.weights[linear:]
        )
        return np.asarray(slopes[1:].reshape(-1, *self.weights.shape[1:] * 2).sum(axis=0).T)

    def read(self, frames: Floats) -> tuple[Floats, Floats]:
        """Each reading less its estimate, and the factor on the deviation of that."""
        features = _features(boxed(frames, self.edges), self.bends)
        growth = self.roots.mT @ features.T
        return features @ self.weights, np.sqrt(_variances(growth).T)

    @classmethod
    def fit(
        cls, boxes: Floats, fold: Indices, edges: Indices, frames: int, allowed: Flags
    ) -> tuple["SoftSensors", Floats, Floats]:
        """The soft sensors, and what `read` gives for these rows when they are held out.

        `allowed` is channel × channel: which others each may be estimated from.
        """
        channels = boxes.shape[2]
        bends = _draw_bends(
            boxes, min(_MOST_BENDS, frames // _FRAMES_PER_BEND) * (channels <= _WIDEST_BENT)
        )
        features = _features(boxes, bends)
        linear = 1 + boxes[0].size
        owner = np.arange(-1, linear - 1) % channels
        grams = fold_grams(features, fold)
        total = grams.sum(axis=0)
        weights = np.zeros((FOLDS + 1, features.shape[1], channels))
        roots = np.zeros((channels, features.shape[1], features.shape[1]))
        errors, doubts = np.empty((2, len(boxes), channels))
        for channel in range(channels):
            own = np.append(False, ~allowed[channel, owner[1:]])
            used, ridge = _best(grams, total, channel, ~own, ~bends[own].any(axis=0))
            fits, inverse_roots = ridge.fits()
            weights[:, used, channel], weights[:, 1 + channel, channel] = -fits[..., 0], 1
            columns = features.T[used].T
            estimate = held_out(columns, fold, fits)[:, 0]
            errors[:, channel] = features[:, 1 + channel] - estimate
            spread = held_out(columns, fold, inverse_roots)
            leverage = np.vecdot(spread, spread)
            kappa = _kappa(errors[:, channel], leverage, len(boxes) / frames)
            doubts[:, channel] = np.sqrt(1 + kappa * leverage)
            roots[channel, used, : len(used)] = kappa**0.5 * inverse_roots[-1]
        kept = np.append(np.ones(linear, bool), weights[-1, linear:].any(axis=1))
        roots = roots[:, kept][:, :, roots.any(axis=(0, 1))]
        return cls(edges, bends[:, kept[linear:]], weights[-1, kept], roots), errors, doubts


class Rereading:
    """`SoftSensors.read` of some frames, again and again with one channel replaced.

    Few features read any one channel, so only their part of the products is made again.
    """

    def __init__(self, soft: SoftSensors, frames: Floats) -> None:
        self._soft, self._frames = soft, frames
        self._features = _features(boxed(frames, soft.edges), soft.bends).T
        self._errors = self._features.T @ soft.weights
        growth = soft.roots.mT @ self._features
        self._variances = _variances(growth)
        self._slopes = soft.roots @ growth

    def __call__(self, channel: int, column: Floats) -> tuple[Floats, Floats]:
        soft, linear = self._soft, self._features[: len(self._soft.bends)].copy()
        own = np.arange(1 + channel, len(linear), self._frames.shape[1])
        linear[own] = boxed(column[:, None], soft.edges)[..., 0].T
        bent = np.flatnonzero(soft.bends[own].any(axis=0))
        rows = np.append(own, len(linear) + bent)
        change = np.vstack([linear[own], np.tanh(soft.bends.T[bent] @ linear)])
        change -= self._features[rows]
        roots = soft.roots[:, rows]
        slopes = 2 * self._slopes[:, rows] + roots @ roots.mT @ change
        variances = self._variances + np.einsum("crf,rf->cf", slopes, change)
        if (variances < _LEAST_LEFT * self._variances).any():
            frames = self._frames.copy()
            frames[:, channel] = column
            return soft.read(frames)
        return self._errors + change.T @ soft.weights[rows], np.sqrt(variances.T)


def linear_error(boxes: Floats, fold: Indices, needed: float) -> float:
    """The mean log of the held-out errors of soft sensors without bends.

    Where that cannot be under what is `needed`, it may be understated down to that.
    """
    channels = boxes.shape[2]
    grams = fold_grams(_features(boxes, np.empty((1 + boxes[0].size, 0))), fold)
    total, owner = grams.sum(axis=0), np.append(-1, np.arange(boxes[0].size) % channels)
    tried = [
        _Regression(channel, np.flatnonzero(owner != channel), len(owner))
        for channel in range(0, channels, channels // 8 + 1)
    ]
    least = float(np.mean(np.log([each.least_error(total) for each in tried])))
    if least >= needed:
        return least
    return float(np.mean(np.log([each.fit(grams).error for each in tried])))


def _features(boxes: Floats, bends: Floats) -> Floats:
    """row × feature, in column order, since each soft sensor takes some of the columns."""
    features = np.empty((sum(bends.shape), len(boxes)))
    linear, bent = features[: len(bends)], features[len(bends) :]
    linear[0], linear[1:] = 1, boxes.reshape(len(boxes), len(bends) - 1).T
    if bends.size:
        np.tanh(np.matmul(bends.T, linear, out=bent), out=bent)
    return features.T


def _variances(growth: Floats) -> Floats:
    """channel × frame: the factor on each variance, from channel × rank × frame."""
    return np.asarray(1 + np.einsum("crf,crf->cf", growth, growth))


def _draw_bends(boxes: Floats, count: int) -> Floats:
    """Each bend reads one to three channels, and is centred on some healthy row."""
    rng = np.random.default_rng(0)
    rows, _, channels = boxes.shape
    slopes = np.zeros((count, *boxes.shape[1:]))
    for slope in slopes:
        read = rng.choice(channels, min(rng.integers(1, 4), channels - 1), replace=False)
        slope[rng.integers(0, 3, len(read)) // 2, read] = rng.normal(
            0, _SLOPE / len(read) ** 0.5, len(read)
        )
    centres = np.sum(slopes * boxes[(rng.random(count) * rows).astype(int)], axis=(1, 2))
    return np.vstack([rng.normal(-centres, 0.3), slopes.reshape(count, boxes[0].size).T])


class _Regression:
    """One channel on the `used` features. Those past the `linear` ones are bends, at a `price`."""

    def __init__(self, channel: int, used: Indices, linear: int, price: float = 1.0) -> None:
        self._columns, self._prices = (
            np.append(used, 1 + channel),
            np.where(used < linear, 1, price),
        )
        self._prices[0] = 1e-9

    def fit(self, grams: Floats) -> Ridge:
        return Ridge(self._among(grams), self._prices)

    def least_error(self, total: Floats) -> float:
        return float(least_error(self._among(total), self._prices)[0])

    def _among(self, grams: Floats) -> Floats:
        return grams.take(self._columns, axis=-2).take(self._columns, axis=-1)


def _best(
    grams: Floats, total: Floats, channel: int, linear: Flags, bent: Flags
) -> tuple[Indices, Ridge]:
    """The features of one channel's soft sensor, among those allowed, and their fit."""
    used = np.flatnonzero(linear)
    best = _Regression(channel, used, len(linear)).fit(grams)
    needed, everything = _WORTH * best.error[0], np.flatnonzero(np.append(linear, bent))
    curved = [_Regression(channel, everything, len(linear), price) for price in _BEND_PRICES]
    # The cheapest bends fit best, and on a linear plant even they fall short.
    if bent.any() and curved[0].least_error(total) < needed:
        for fit in (each.fit(grams) for each in curved):
            if fit.error[0] < needed:
                used, best, needed = everything, fit, fit.error[0]
    return used, best


def _kappa(errors: Floats, leverage: Floats, overlap: float) -> float:
    """The likeliest κ. It exceeds 1 since errors last, so that many rows count as one."""
    kappas = _KAPPAS * overlap
    variances = 1 + kappas[:, None] * leverage
    misfit = np.log(np.mean(errors**2 / variances, axis=1) + 1e-30) + np.log(variances).mean(axis=1)
    return float(kappas[misfit.argmin()])
