"""The shared ridge regression, against plain least squares."""

import numpy as np
import pytest

from fidiag_regression.ridge import PENALTIES, RidgeCV, fold_grams, least_error, ridge_weights

FOLDS, RELATIVE = 5, np.arange(1.0, 11)


@pytest.mark.parametrize("rows", [30, 100, 3000])
def test_no_held_out_error_is_below_the_least_error(rows):
    rng = np.random.default_rng(rows)
    known = np.column_stack([np.ones(rows), rng.normal(size=(rows, 9))])
    targets = known @ rng.normal(size=(10, 4)) * [0, 0.1, 1, 10] + rng.normal(size=(rows, 4))
    grams = fold_grams(np.hstack([known, targets]), np.arange(rows) * FOLDS // rows, FOLDS)
    least = least_error(grams.sum(axis=0), RELATIVE)
    np.testing.assert_allclose(least, np.linalg.lstsq(known, targets)[1] / rows, rtol=1e-6)
    assert (least <= RidgeCV(grams, RELATIVE).error).all()


def test_a_ridge_is_the_best_of_plain_fits_without_each_fold():
    rng, fold = np.random.default_rng(0), np.arange(60) // 12
    known = np.column_stack([np.ones(60), rng.normal(size=(60, 9))])
    targets = known @ rng.normal(size=(10, 3)) * [0.3, 0, 3] + rng.normal(size=(60, 3))
    kept = [known * (fold != out)[:, None] for out in range(FOLDS + 1)]
    prices = 60 * np.diag(np.append(0, RELATIVE[1:]))
    plain = np.array(
        [
            [np.linalg.solve(x.T @ x + each * prices, x.T @ targets) for x in kept]
            for each in PENALTIES
        ]
    )
    errors = np.mean((np.einsum("tr,ptrc->ptc", known, plain[:, fold]) - targets) ** 2, axis=1)
    best = errors.argmin(axis=0)
    assert len(set(best)) > 1

    grams = fold_grams(np.hstack([known, targets]), fold, FOLDS)
    ridge = RidgeCV(grams, RELATIVE)
    np.testing.assert_allclose(ridge.error, errors.min(axis=0))
    weights = np.stack([plain[at, ..., target] for target, at in enumerate(best)], axis=2)
    np.testing.assert_allclose(ridge.fits()[0], weights, atol=1e-10)
    np.testing.assert_allclose(
        ridge_weights(grams.sum(axis=0), RELATIVE, best), weights[-1], atol=1e-10
    )
