"""Choose the bends, and the outputs that keep them. The columns of each regression here are the
`plain` regressors, the bends, and then the `targets`."""

import numpy as np
from numpy.typing import NDArray

from fidiag_regression.features import Floats, Indices
from fidiag_regression.ridge import RidgeCV, fold_grams, ridge_weights

_FOLDS = 5
# Plain regressors pay this share of a bend's penalty, which is next to nothing.
_PLAIN_PENALTY = 1e-6
# Bends must lower an output's held-out error to this share, which chance alone does not.
_WORTH = 0.9
_ROUNDING = 1e-11
# Keeps a bend that is all but straight from being chosen for its rounding errors.
_CHOOSING_PRICE = 1e-5


def penalties(columns: Floats, plain: int, targets: int) -> Indices:
    """Each target's choice for its bends, or −1 where they are not worth having."""
    grams = fold_grams(columns, np.arange(len(columns)) * _FOLDS // len(columns), _FOLDS)
    count = columns.shape[1] - targets
    straight, bent = (
        RidgeCV(*_among(grams, plain, np.arange(used), targets)) for used in (plain, count)
    )
    return np.where(bent.error < _WORTH * straight.error, bent.choice, -1)


def error_weights(gram: Floats, plain: int, used: int, choice: Indices) -> Floats:
    """column × target: gives the errors, when only the first `used` plain regressors count."""
    targets = len(choice)
    weights = np.eye(len(gram))[:, -targets:]
    for bent in (False, True):
        own = np.append(np.arange(used), np.arange(plain, len(gram) - targets if bent else plain))
        found = ridge_weights(*_among(gram, plain, own, targets), np.maximum(choice, 0))
        weights[own] -= found * ((choice >= 0) == bent)
    return weights


def _among(grams: Floats, plain: int, used: Indices, targets: int) -> tuple[Floats, Floats]:
    columns = np.append(used, np.arange(-targets, 0))
    return grams[..., columns, :][..., columns], np.where(used < plain, _PLAIN_PENALTY, 1)


def most_useful(columns: Floats, plain: int, targets: int, count: int) -> NDArray[np.intp]:
    """Bends, one by one: each takes the largest share of what is left of the targets' errors."""
    left = _less_plain(columns.T @ columns / len(columns), plain, slice(plain, None))[1]
    bends = len(left) - targets
    variances, cross = left.diagonal().copy(), left[:bends, bends:].copy()
    variances += np.where(np.arange(len(left)) < bends, _CHOOSING_PRICE, _ROUNDING)
    factor, chosen = np.zeros((count, len(left))), np.zeros(count, np.intp)
    for turn in range(count):
        gains = cross**2 @ (1 / variances[bends:]) / variances[:bends]
        gains[chosen[:turn]] = -1
        best = chosen[turn] = gains.argmax()
        # The next row of a Cholesky factor.
        row = factor[turn] = (left[best] - factor[:, best] @ factor) / variances[best] ** 0.5
        cross -= np.outer(row[:bends], row[bends:])
        variances = np.maximum(variances - row**2, _ROUNDING)
    return chosen


def _less_plain(gram: Floats, plain: int, rest: slice) -> tuple[Floats, Floats]:
    """The regression of the `rest` on the first columns, and the Gram matrix of its errors."""
    own = gram[:plain, :plain] + _ROUNDING * np.eye(plain)
    explained = np.asarray(np.linalg.solve(own, gram[:plain, rest]), float)
    return explained, gram[rest, rest] - gram[rest, :plain] @ explained
