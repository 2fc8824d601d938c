"""Ridge regression whose penalty is chosen on contiguous held-out folds."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.linalg import quantile

FOLDS = 5
_PENALTIES = 10.0 ** np.arange(-8, 1.1, 0.75)


def fold_runs(fold: Indices) -> Iterator[tuple[int, slice]]:
    """Each run of rows that lie in one fold, with the fold's number."""
    edges = np.flatnonzero(np.diff(fold, prepend=-1, append=-1)).tolist()
    return ((int(fold[start]), slice(start, stop)) for start, stop in pairwise(edges))


def fold_grams(columns: Floats, fold: Indices) -> Floats:
    """fold × column × column: XᵀX of the rows of each fold."""
    grams = np.zeros((FOLDS, columns.shape[1], columns.shape[1]))
    for number, rows in fold_runs(fold):
        grams[number] += columns[rows].T @ columns[rows]
    return grams


def least_error(total: Floats, prices: Floats) -> Floats:
    """What `Ridge.error` cannot fall below, from the sum of the grams and at a sliver of the cost.

    Leaving a fold out never shrinks that fold's errors, and a larger penalty never shrinks the sum.
    """
    known = len(prices)
    penalty, cross = _PENALTIES[0] * total[0, 0] * prices, total[:known, known:]
    weights = np.linalg.solve(total[:known, :known] + np.diag(penalty), cross)
    change = weights * (total[:known, :known] @ weights - 2 * cross)
    return np.asarray(
        np.maximum((np.diag(total)[known:] + change.sum(axis=0)) / total[0, 0], 1e-16)
    )


def discount(errors: Floats) -> Floats:
    """Huber's weight for each row of errors, as a factor on the row."""
    usual = np.maximum(quantile(np.abs(errors), 0.8), 1e-12)
    return np.asarray(np.maximum(errors**2 @ usual**-2 / (3 * len(usual)), 1) ** -0.5)


class Ridge:
    """The first columns of the grams are regressors, the first of all a constant. The rest are
    targets. A regressor's penalty is in proportion to its price."""

    def __init__(self, grams: Floats, prices: Floats) -> None:
        known, total = len(prices), grams.sum(axis=0)
        self._total, self._unit, self._penalties = total, prices**-0.5, _PENALTIES * total[0, 0]
        self._folds = self._solved(total - grams)
        held = self._folds[0]
        fitted = (grams[:, :known, :known] @ held.reshape(FOLDS, known, -1)).reshape(held.shape)
        fitted -= 2 * grams[:, :known, None, known:]
        change = np.einsum("frpt,frpt->pt", held, fitted)
        errors = np.maximum((np.diag(total)[known:] + change) / total[0, 0], 1e-16)
        self._best = errors.argmin(axis=0)
        #: The held-out mean square of each target's error.
        self.error: Floats = errors.min(axis=0)

    def fits(self) -> tuple[Floats, Floats]:
        """Those without each fold in turn, and last the one on all, which only a winner needs.

        Gives the weights, fit × regressor × target, and for the first target a root of
        (XᵀX + penalty)⁻¹, fit × regressor × regressor.
        """
        every = zip(self._folds, self._solved(self._total[None]), strict=True)
        (weights, axes, damped), best = map(np.concatenate, every), self._best
        axes /= np.sqrt(damped[:, None, :, best[0]])
        return weights[:, :, best, np.arange(len(best))], axes

    def _solved(self, grams: Floats) -> tuple[Floats, Floats, Floats]:
        """Weights as fit × regressor × penalty × target, and the axes and sizes behind them."""
        known, unit = len(self._unit), self._unit
        sizes, axes = np.linalg.eigh(grams[:, :known, :known] * np.outer(unit, unit))
        axes *= unit[:, None]
        damped = np.maximum(sizes, 0)[..., None] + self._penalties
        along = (axes.mT @ grams[:, :known, known:])[:, :, None] / damped[..., None]
        return (axes @ along.reshape(len(grams), known, -1)).reshape(along.shape), axes, damped


def held_out(columns: Floats, fold: Indices, weights: Floats) -> Floats:
    """Each row times the weights that were fitted without its fold."""
    product = np.empty((len(columns), weights.shape[2]))
    for number, rows in fold_runs(fold):
        np.matmul(columns[rows], weights[number], out=product[rows])
    return product
