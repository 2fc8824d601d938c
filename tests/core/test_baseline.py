"""The baseline's quick formulas, against plain ones."""

import numpy as np
import pandas as pd
import pytest

from fidiag._core.baseline.predictor import Predictor
from fidiag._core.baseline.reader import filled
from fidiag._core.baseline.ridge import _PENALTIES, FOLDS, Ridge, fold_grams, least_error
from fidiag._core.linalg import quantile


@pytest.mark.parametrize("lags", [1, 2, 9, 20])
def test_the_errors_of_a_frame_at_once_are_those_of_its_windows(lags):
    rng = np.random.default_rng(lags)
    weights, offset = rng.normal(size=(lags, 3, 2)), rng.normal(size=2)
    values = rng.normal(size=(lags - 1 + 24, 3))
    plain = [np.tensordot(values[at : at + lags], weights, 2) + offset for at in range(24)]
    np.testing.assert_allclose(Predictor(weights, offset).errors(values), plain, atol=1e-12)


@pytest.mark.parametrize("rows", [30, 100, 3000])
def test_no_held_out_error_is_below_the_least_error(rows):
    rng = np.random.default_rng(rows)
    known = np.column_stack([np.ones(rows), rng.normal(size=(rows, 9))])
    targets = known @ rng.normal(size=(10, 4)) * [0, 0.1, 1, 10] + rng.normal(size=(rows, 4))
    grams = fold_grams(np.hstack([known, targets]), np.arange(rows) * FOLDS // rows)
    least = least_error(grams.sum(axis=0), np.arange(1.0, 11))
    np.testing.assert_allclose(least, np.linalg.lstsq(known, targets)[1] / rows, rtol=1e-6)
    assert (least <= Ridge(grams, np.arange(1.0, 11)).error).all()


def test_a_ridge_is_the_best_of_plain_fits_without_each_fold():
    rng, fold, prices = np.random.default_rng(0), np.arange(60) // 12, np.arange(1.0, 11)
    known = np.column_stack([np.ones(60), rng.normal(size=(60, 9))])
    targets = known @ rng.normal(size=(10, 3)) * [0.3, 0, 3] + rng.normal(size=(60, 3))
    kept = [known * (fold != out)[:, None] for out in range(FOLDS + 1)]
    inverses = np.array(
        [
            [np.linalg.inv(rows.T @ rows + np.diag(60 * penalty * prices)) for rows in kept]
            for penalty in _PENALTIES
        ]
    )
    plain = inverses @ np.transpose(kept, (0, 2, 1)) @ targets
    errors = np.mean((np.einsum("tr,ptrc->ptc", known, plain[:, fold]) - targets) ** 2, axis=1)
    best = errors.argmin(axis=0)
    assert len(set(best)) > 1

    ridge = Ridge(fold_grams(np.hstack([known, targets]), fold), prices)
    weights, roots = ridge.fits()
    np.testing.assert_allclose(ridge.error, errors.min(axis=0))
    for target, penalty in enumerate(best):
        np.testing.assert_allclose(weights[..., target], plain[penalty, ..., target], atol=1e-12)
    np.testing.assert_allclose(roots @ roots.mT, inverses[best[0]], atol=1e-12)


def test_holes_take_the_last_value():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((200, 3)) < 0.2, np.nan, rng.normal(size=(200, 3)))
    values[:2, 0] = np.nan
    plain = pd.DataFrame(values).ffill().fillna(7.0)
    np.testing.assert_array_equal(filled(values, np.full(3, 7.0)), plain)


@pytest.mark.parametrize("share", [0, 0.25, 0.999, 1])
@pytest.mark.parametrize("shape", [(1,), (50,), (51, 3), (20, 2, 3)])
def test_the_quantile_is_numpys(share, shape):
    values = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_allclose(quantile(values, share), np.quantile(values, share, axis=0))
