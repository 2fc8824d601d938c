"""Ridge regression whose penalty is chosen on contiguous held-out folds."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Floats, Indices

FOLDS = 5
_PENALTIES = 10.0 ** np.arange(-8, 1.1, 0.75)


def fold_grams(columns: Floats, fold: Indices) -> Floats:
    """fold × column × column: XᵀX of the rows of each fold."""
    parts = (columns[fold == number] for number in range(FOLDS))
    return np.array([part.T @ part for part in parts])


def discount(errors: Floats) -> Floats:
    """Huber's weight for each row of errors, as a factor on the row."""
    usual = np.maximum(np.quantile(np.abs(errors), 0.8, axis=0), 1e-12)
    return np.asarray(np.maximum(np.mean((errors / usual) ** 2, axis=1) / 3, 1) ** -0.5)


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
        damped = np.maximum(sizes, 0) + _PENALTIES[:, None, None] * total[0, 0]
        weights = axes @ (axes.mT @ rest[:, :known, known:] / damped[..., None])
        held = weights[:, :-1]
        change = held * (grams[:, :known, :known] @ held - 2 * grams[:, :known, known:])
        errors = np.maximum((np.diag(total)[known:] + change.sum(axis=(1, 2))) / total[0, 0], 1e-16)
        best = errors.argmin(axis=0)
        chosen = weights[best, :, :, np.arange(len(best))].transpose(1, 2, 0)
        return cls(chosen, errors.min(axis=0), axes / np.sqrt(damped[best[0]])[:, None])


def held_out(columns: Floats, fold: Indices, weights: Floats) -> Floats:
    """Each row times the weights that were fitted without its fold."""
    product = np.empty((len(columns), weights.shape[2]))
    for number in range(FOLDS):
        product[fold == number] = columns[fold == number] @ weights[number]
    return product
