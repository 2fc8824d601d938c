"""Choose the soft sensors' memory and features on held-out data, and fit them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import fidiag
from fidiag.plugin import Training
from fidiag_regression.features import Floats, Indices, among, draw, reads
from fidiag_regression.lags import stacked, windows
from fidiag_regression.ridge import RidgeCV, fold_grams, least_error
from fidiag_soft_sensors.regressors import recent_means, regressors, without_glitches

Flags = NDArray[np.bool_]

STRIDE = 8
# The memories on offer, as the edges of runs of blocks. A soft sensor reads each run's mean.
_MEMORIES = ((0, 1, 2), (0, 1, 2, 3, 5), (0, 1, 2, 4, 8, 16))
# A longer memory must lower the error by this share, and fit into this share of the records.
_WORTH_MEMORY, _FITTING = 0.1, 0.75
_LEAST_BLOCKS, _MOST_MEANS = 25, 200
# Short data are also cut into blocks at other offsets, until there are about this many.
_ROWS = 2000
# Among more channels than this, so few features would miss nearly every pair that matters.
_BLOCKS_PER_FEATURE, _WIDEST_NONLINEAR = 10, 20
# Features pay one of these penalties, and must lower the held-out error to this share.
_FEATURE_PENALTIES, _WORTH_FEATURES = (3.0, 100.0), 0.85
_SLOPES = (0.6, 1.2)
# Held-out folds seldom leave the known region far, so they understate κ. Hence this least one.
_KAPPAS = np.array([100, 300, 1000.0])


def fit_without_each_fold(training: Training, most_features: int) -> list[dict[str, Any]]:
    """And last on all folds."""
    channels, blocks = training.n_channels, _Blocks(training)
    edges = blocks.best_memory()
    means, fold = blocks.means(edges, edges[-1])
    owner = np.arange(means.shape[1]) % channels
    count = min(most_features, blocks.count // _BLOCKS_PER_FEATURE)
    drawn = draw(means, owner, count * (channels <= _WIDEST_NONLINEAR), slopes=_SLOPES)
    columns, linear = regressors(means, drawn).T, 1 + len(owner)
    grams = fold_grams(columns, fold, training.n_folds)
    weights = np.zeros((len(grams) + 1, columns.shape[1], channels))
    roots: list[tuple[Indices, Floats]] = []
    for channel in range(channels):
        # What ties a command to the sensor that it is locked to is the controller, not the plant.
        barred = (owner == channel) | training.locked[channel, owner]
        allowed = np.append(True, ~barred), ~reads(drawn)[barred].any(axis=0)
        used, ridge = _best(grams, channel, *allowed)
        fits, inverse_roots = ridge.fits()
        weights[:, used, channel], weights[:, 1 + channel, channel] = -fits[..., 0], 1
        errors, leverage = np.empty((2, len(fold)))
        for number in range(len(grams)):
            rows = columns[fold == number]
            errors[fold == number] = rows @ weights[number, :, channel]
            leverage[fold == number] = np.sum((rows[:, used] @ inverse_roots[number]) ** 2, axis=1)
        kappa = _likeliest_kappa(errors, leverage, len(fold) / blocks.count)
        roots.append((used, kappa**0.5 * inverse_roots))
    kept = np.append(np.ones(linear, bool), weights[-1, linear:].any(axis=1))
    shared = among(drawn, kept[linear:]) | {"edges": np.array(edges), "reach": blocks.reach}
    shared |= {"memory": STRIDE * (edges[-1] + 1)}
    shared |= {"rows": training.channels} if training.channels else {}

    def fitted(number: int) -> dict[str, Any]:
        padded = np.zeros((channels, len(kept), max(len(used) for used, _ in roots) - 1))
        for own, (used, each) in zip(padded, roots, strict=True):
            own[used, : len(used) - 1] = each[number]
        return shared | {"weights": weights[number, kept], "roots": padded[:, kept]}

    return list(map(fitted, range(len(weights))))


class _Blocks:
    """The healthy records as means over `STRIDE` samples."""

    def __init__(self, training: Training) -> None:
        records = [each for each in training.folds() if len(each[1]) >= STRIDE]
        self._channels, self._folds = training.n_channels, training.n_folds
        lengths = np.array([len(record) // STRIDE for _, record in records], int)
        self.count = int(lengths.sum())
        self._memories = [
            edges
            for edges in _MEMORIES
            if np.maximum(lengths - edges[-1] + 1, 0).sum()
            >= max(_FITTING * self.count * (edges != _MEMORIES[0]), _LEAST_BLOCKS)
            and (len(edges) - 1) * self._channels <= _MOST_MEANS
        ]
        if not self._memories or self._channels < 2:
            raise fidiag.FidiagError(
                f"Soft sensors need 2 to {_MOST_MEANS // 2} channels, and {_LEAST_BLOCKS * STRIDE} "
                f"healthy samples or more, in unbroken records of {4 * STRIDE} or more."
            )
        cut = np.concatenate([windows(record, STRIDE)[::STRIDE] for _, record in records])
        moves = np.abs(np.diff(cut, axis=1))
        # A rounded reading that hardly ever moves may still take one step.
        finest = moves.min(axis=(0, 1), where=moves > 0, initial=1)
        self.reach = np.quantile(np.ptp(cut, axis=1), 0.999, axis=0) + finest
        step = max(STRIDE >> int(np.log2(max(_ROWS / self.count, 1))), 1)
        self._levels = [
            (fold, without_glitches(windows(record[offset:], STRIDE)[::STRIDE], self.reach))
            for offset in range(0, STRIDE, step)
            for fold, record in records
        ]

    def means(self, edges: tuple[int, ...], memory: int) -> tuple[Floats, Indices]:
        """Those of the blocks that have this much before them, and their folds."""
        return stacked(
            (fold, recent_means(levels[memory - edges[-1] :], edges))
            for fold, levels in self._levels
            if len(levels) >= memory
        )

    def best_memory(self) -> tuple[int, ...]:
        """By the mean log of the held-out errors of some linear soft sensors."""
        best, needed = self._memories[0], np.inf
        for edges in self._memories if len(self._memories) > 1 else ():
            means, fold = self.means(edges, self._memories[-1][-1])
            grams = fold_grams(np.column_stack([np.ones(len(means)), means]), fold, self._folds)
            owner = np.append(-1, np.arange(means.shape[1]) % self._channels)
            errors = [
                RidgeCV(*_regression(grams, channel, np.flatnonzero(owner != channel))).error
                for channel in range(0, self._channels, self._channels // 8 + 1)
            ]
            needed -= _WORTH_MEMORY
            if (error := float(np.mean(np.log(errors)))) < needed:
                best, needed = edges, error
        return best


def _regression(grams: Floats, channel: int, used: Indices) -> tuple[Floats, Floats]:
    """The grams of one channel on the `used` regressors, and equal penalties."""
    columns = np.append(used, 1 + channel)
    return grams.take(columns, axis=-2).take(columns, axis=-1), np.ones(len(used))


def _best(grams: Floats, channel: int, linear: Flags, curved: Flags) -> tuple[Indices, RidgeCV]:
    """The regressors of one channel's soft sensor, among those allowed, and their fit."""
    used, everything = np.flatnonzero(linear), np.flatnonzero(np.append(linear, curved))
    best = RidgeCV(*_regression(grams, channel, used))
    needed, own = _WORTH_FEATURES * best.error[0], _regression(grams, channel, everything)[0]
    penalties = [np.where(everything < len(linear), 1, each) for each in _FEATURE_PENALTIES]
    # The cheapest features fit best, and on a linear plant even they fall short.
    if curved.any() and least_error(own.sum(axis=0), penalties[0])[0] < needed:
        for fit in (RidgeCV(own, each) for each in penalties):
            if fit.error[0] < needed:
                used, best, needed = everything, fit, fit.error[0]
    return used, best


def _likeliest_kappa(errors: Floats, leverage: Floats, overlap: float) -> float:
    """It exceeds 1 since errors last, so that many rows count as one."""
    kappas = _KAPPAS * overlap
    variances = 1 + kappas[:, None] * leverage
    costs = np.log(np.mean(errors**2 / variances, axis=1) + 1e-30) + np.log(variances).mean(axis=1)
    return float(kappas[costs.argmin()])
