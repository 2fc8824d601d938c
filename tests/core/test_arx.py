import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import fidiag
from fidiag._core.arx import fit_windows
from fidiag._core.data.signals import windows
from fidiag.plugin import Arx


def factor_of(rows):
    return np.linalg.qr(rows - rows.mean(axis=0), mode="r") / len(rows) ** 0.5


def plain_errors(values, first, lags, direct, predicted):
    """By NumPy's least squares, for the samples from `first` on."""
    past = [values[first - lag : -lag] for lag in range(1, lags + 1)]
    known = np.column_stack([np.ones(len(values) - first), values[first:, direct], *past])
    wanted = values[first:, predicted]
    return wanted - known @ np.linalg.lstsq(known, wanted)[0]


@given(seed=st.integers(0, 99), lags=st.integers(0, 3), direct=st.integers(0, 2))
def test_every_fit_gives_the_errors_of_plain_least_squares(seed, lags, direct):
    rng = np.random.default_rng(seed)
    values = 3 + lfilter([1], [1, -0.7], rng.normal(size=(200, 4)), axis=0) @ rng.random((4, 4))
    values += 0.1 * rng.normal(size=values.shape)
    order = rng.permutation(4)
    arx = Arx(4, lags=lags, given=order[:direct], predicted=order[2:])
    rows = windows(values, 5)
    every = [plain_errors(values, 4, n, order[:direct], order[2:]) for n in range(lags + 1)]
    expected, newest = every[-1], rows[:, -4 * (lags + 1) :]

    weights, root = arx.least_squares(factor_of(rows))
    np.testing.assert_allclose((newest - newest.mean(axis=0)) @ weights, expected, atol=1e-9)
    np.testing.assert_allclose(root.T @ root, np.cov(expected.T, bias=True), atol=1e-9)
    weights, offset = fit_windows(arx, newest)
    np.testing.assert_allclose(newest @ weights - offset, expected, atol=1e-5)
    misfits = [np.linalg.slogdet(np.cov(each.T, bias=True))[1] for each in every]
    np.testing.assert_allclose(arx.misfits(factor_of(rows)), misfits, atol=1e-8)


def test_the_filter_is_the_plants_difference_equation():
    u = np.random.default_rng(0).normal(size=300)
    y = lfilter([0.5, 2], [1, -0.8], u)
    arx = Arx(2, lags=1, given=[0], predicted=[1])
    weights, _ = arx.least_squares(factor_of(windows(np.column_stack([u, y]), 3)))
    np.testing.assert_allclose(weights[:, 0], [-2, -0.8, -0.5, 1], atol=1e-9)


def test_more_lags_than_the_windows_hold_are_refused():
    with pytest.raises(fidiag.FidiagError, match="fewer lags than the horizon"):
        Arx(2, lags=3, given=[0], predicted=[1]).misfits(np.eye(6))
