"""Ridge regression whose penalty is chosen on contiguous held-out folds."""

from collections.abc import Iterator
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Ridge:
    """The fits without each fold in turn, and last the fit on all of them."""

    #: fit × regressor × target.
    weights: Floats
    #: The held-out mean square of each target's error.
    error: Floats
    #: fit × regressor × regressor: a root of (XᵀX + penalty)⁻¹, for the first target.
    roots: Floats

    @classmethod
    def of(cls, grams: Floats, prices: Floats) -> "Ridge":
        """The first columns are regressors, the first of all a constant. The rest are targets.

        A regressor's penalty is in proportion to its price.
        """
        known, total = len(prices), grams.sum(axis=0)
        rest = np.concatenate([total - grams, total[None]])
        unit = prices**-0.5
        sizes, axes = np.linalg.eigh(rest[:, :known, :known] * unit * unit[:, None])
        axes *= unit[:, None]
        # fit × regressor × penalty × target.
        damped = np.maximum(sizes, 0)[..., None] + _PENALTIES * total[0, 0]
        along = (axes.mT @ rest[:, :known, known:])[:, :, None] / damped[..., None]
        weights = (axes @ along.reshape(len(rest), known, -1)).reshape(along.shape)
        held = weights[:-1]
        fitted = (grams[:, :known, :known] @ held.reshape(FOLDS, known, -1)).reshape(held.shape)
        change = (held * (fitted - 2 * grams[:, :known, None, known:])).sum(axis=(0, 1))
        errors = np.maximum((np.diag(total)[known:] + change) / total[0, 0], 1e-16)
        best = errors.argmin(axis=0)
        chosen = weights[:, :, best, np.arange(len(best))]
        return cls(chosen, errors.min(axis=0), axes / np.sqrt(damped[:, None, :, best[0]]))


def held_out(columns: Floats, fold: Indices, weights: Floats) -> Floats:
    """Each row times the weights that were fitted without its fold."""
    product = np.empty((len(columns), weights.shape[2]))
    for number, rows in fold_runs(fold):
        np.matmul(columns[rows], weights[number], out=product[rows])
    return product
