import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_t

from fidiag._core.lessons.law import Law, excess_scatter


@given(st.integers(0, 2**31), st.integers(1, 8), st.integers(0, 3), st.floats(-8, 8))
def test_the_gain_is_the_log_ratio_of_two_student_laws(seed, width, rank, size):
    rng = np.random.default_rng(seed)
    shift, factor = 3 * rng.standard_normal(width), 2 * rng.standard_normal((width, rank))
    rows = 4 * rng.standard_normal((20, width))
    floor = 1 + 1e-3 * size**2 * (shift @ shift + np.sum(factor**2)) / width
    fault = multivariate_t(size * shift, floor * np.eye(width) + size**2 * factor @ factor.T, df=8)
    expected = fault.logpdf(rows) - multivariate_t(np.zeros(width), df=8).logpdf(rows)
    assert Law.of(shift, factor).gain(rows, size) == pytest.approx(expected.mean(), abs=1e-9)


def test_only_scatter_beyond_white_noise_is_kept():
    rng = np.random.default_rng(0)
    noise, direction = rng.standard_normal((2000, 30)), np.eye(30)[4]
    assert excess_scatter(noise).shape == (30, 0)
    (found,) = excess_scatter(noise + 5 * np.outer(rng.standard_normal(2000), direction)).T
    assert np.abs(found) == pytest.approx(5 * direction, abs=0.3)
