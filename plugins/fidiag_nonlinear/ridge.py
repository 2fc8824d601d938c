"""Least squares in which only the bends pay a penalty, chosen on contiguous held-out folds."""

import numpy as np
from numpy.typing import NDArray

from fidiag_nonlinear.bends import Floats

_FOLDS = 5
# For each row, on the square of a bend's weight.
_PRICES = 10.0 ** np.arange(-7, 0.1)
# Bends must lower an output's held-out error to this share, which chance alone does not.
_WORTH = 0.9
_ROUNDING = 1e-11
# Keeps a bend that is all but straight from being chosen for its rounding errors.
_CHOOSING_PRICE = 1e-5


class Ridge:
    """The columns are the `plain` regressors, the bends, then the `targets`."""

    def __init__(self, columns: Floats, plain: int, targets: int) -> None:
        self._grams = np.array([part.T @ part for part in np.array_split(columns, _FOLDS)])
        self._grams /= len(columns)
        self.gram: Floats = self._grams.sum(axis=0)
        self._plain, self._first_target = plain, columns.shape[1] - targets

    def prices(self) -> Floats:
        """The best for each target. It is infinite where bends are not worth having."""
        prices = np.append(np.inf, _PRICES)
        errors = np.zeros((len(prices), len(self.gram) - self._first_target))
        for held in self._grams:
            weights = self._weights(self.gram - held, self._plain, prices[:, None])
            errors += np.sum(held @ weights * weights, axis=1)
        errors[0] *= _WORTH
        return np.asarray(prices[errors.argmin(axis=0)])

    def weights(self, plain: int, prices: Floats) -> Floats:
        """column × target: gives the errors, when only the first `plain` regressors are used."""
        return np.asarray(self._weights(self.gram, plain, prices[None])[0])

    def _weights(self, gram: Floats, plain: int, prices: Floats) -> Floats:
        """choice × column × target, for prices of choice × target."""
        bends, rest = self._first_target - self._plain, slice(self._plain, None)
        # With the plain regressors taken out, one eigendecomposition serves every price.
        explained, left = _less_plain(gram, plain, rest)
        variances, axes = np.linalg.eigh(left[:bends, :bends])
        along = axes.T @ left[:bends, bends:]
        weights = np.zeros((len(prices), len(gram), along.shape[1]))
        weights[:, self._first_target :] = np.eye(along.shape[1])
        shrunk = along / (np.maximum(variances, 0)[:, None] + prices[:, None])
        weights[:, self._plain : self._first_target] = -axes @ shrunk
        weights[:, :plain] = -explained @ weights[:, rest]
        return weights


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
