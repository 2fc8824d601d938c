"""Least squares in which only the bends pay a penalty, chosen on contiguous held-out folds."""

import numpy as np

from fidiag_nonlinear.bends import Floats

_FOLDS = 5
# For each row, on the square of a bend's weight.
_PRICES = 10.0 ** np.arange(-7, 0.1)
# Bends must lower an output's held-out error to this share, which chance alone does not.
_WORTH = 0.9
_ROUNDING = 1e-11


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
        explained = np.linalg.solve(
            gram[:plain, :plain] + _ROUNDING * np.eye(plain), gram[:plain, rest]
        )
        left = gram[rest, rest] - gram[rest, :plain] @ explained
        variances, axes = np.linalg.eigh(left[:bends, :bends])
        along = axes.T @ left[:bends, bends:]
        weights = np.zeros((len(prices), len(gram), along.shape[1]))
        weights[:, self._first_target :] = np.eye(along.shape[1])
        shrunk = along / (np.maximum(variances, 0)[:, None] + prices[:, None])
        weights[:, self._plain : self._first_target] = -axes @ shrunk
        weights[:, :plain] = -explained @ weights[:, rest]
        return weights
