"""Ridge regression (Hoerl and Kennard, 1970), with its penalty chosen by cross-validation."""

from itertools import pairwise

import numpy as np

from fidiag_regression.features import Floats, Indices

#: For each row, on the square of a weight.
PENALTIES = 10.0 ** np.arange(-8, 1.1, 0.75)


def fold_grams(columns: Floats, fold: Indices, folds: int) -> Floats:
    """fold × column × column: XᵀX of the rows of each fold."""
    grams = np.zeros((folds, columns.shape[1], columns.shape[1]))
    for start, stop in pairwise(np.flatnonzero(np.diff(fold, prepend=-1, append=-1)).tolist()):
        grams[fold[start]] += columns[start:stop].T @ columns[start:stop]
    return grams


def least_error(total: Floats, relative: Floats) -> Floats:
    """What `RidgeCV.error` cannot fall below, from the sum of the grams, at a sliver of the cost.

    Leaving a fold out never shrinks that fold's errors, and a larger penalty never shrinks the sum.
    """
    known = len(relative)
    penalty, cross = PENALTIES[0] * total[0, 0] * np.append(0, relative[1:]), total[:known, known:]
    weights = np.linalg.solve(total[:known, :known] + np.diag(penalty), cross)
    change = weights * (total[:known, :known] @ weights - 2 * cross)
    return np.asarray(
        np.maximum((np.diag(total)[known:] + change.sum(axis=0)) / total[0, 0], 1e-16)
    )


class RidgeCV:
    """w = (XᵀX + λ·n·diag(relative))⁻¹·Xᵀy, with the λ of least held-out error for each target.

    The first columns of the grams are the regressors, led by a constant that is free. The rest are
    the targets.
    """

    def __init__(self, grams: Floats, relative: Floats) -> None:
        known, total = len(relative), grams.sum(axis=0)
        self._total, self._relative = total, relative
        self._folds = _solved(total - grams, relative, total[0, 0])
        held = self._folds[0]
        fitted = grams[:, :known, :known] @ held.reshape(len(grams), known, -1)
        fitted = fitted.reshape(held.shape) - 2 * grams[:, :known, None, known:]
        change = np.einsum("frpt,frpt->pt", held, fitted)
        errors = np.maximum((np.diag(total)[known:] + change) / total[0, 0], 1e-16)
        #: Each target's, among `PENALTIES`.
        self.choice: Indices = errors.argmin(axis=0)
        #: The held-out mean square of each target's error.
        self.error: Floats = errors.min(axis=0)

    def fits(self) -> tuple[Floats, Floats]:
        """Those without each fold in turn, and last the one on all.

        Gives the weights, fit × regressor × target, and for the first target a root of
        (XᵀX + penalty)⁻¹ for centred X, fit × regressor × direction.
        """
        whole = _solved(self._total[None], self._relative, self._total[0, 0])
        every = zip(self._folds, whole, strict=True)
        (weights, axes, damped), best = map(np.concatenate, every), self.choice
        axes /= np.sqrt(damped[:, None, :, best[0]])
        return weights[:, :, best, np.arange(len(best))], axes


def ridge_weights(total: Floats, relative: Floats, choice: Indices) -> Floats:
    """regressor × target, from one gram, with each target's `choice` among `PENALTIES`."""
    weights = _solved(total[None], relative, total[0, 0])[0][0]
    return np.asarray(weights[:, choice, np.arange(len(choice))])


def _solved(grams: Floats, relative: Floats, rows: float) -> tuple[Floats, Floats, Floats]:
    """Weights as fit × regressor × penalty × target, and the axes and sizes behind them."""
    known, unit = len(relative), relative**-0.5
    # Centring takes the constant out.
    counts = np.maximum(grams[:, :1, :1], 1e-300)
    means = grams[:, :1, 1:] / counts
    centred = grams[:, 1:known, 1:] - grams[:, 1:known, :1] * means
    sizes, axes = np.linalg.eigh(centred[..., : known - 1] * np.outer(unit[1:], unit[1:]))
    axes *= unit[1:, None]
    damped = np.maximum(sizes, 0)[..., None] + PENALTIES * rows
    along = (axes.mT @ centred[..., known - 1 :])[:, :, None] / damped[..., None]
    axes = np.concatenate([-means[..., : known - 1] @ axes, axes], axis=1)
    weights = axes @ along.reshape(len(grams), known - 1, np.prod(along.shape[2:]))
    weights = weights.reshape(len(grams), known, *along.shape[2:])
    weights[:, 0] += means[..., known - 1 :]
    return weights, axes, damped
