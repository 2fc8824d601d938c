import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fidiag._core.linalg import Staircase, dots


@given(
    inner=st.integers(1, 130),
    columns=st.integers(0, 130),
    rows=st.sampled_from([1, 50]),
    cut=st.sampled_from([np.triu, np.tril]),
    diagonal=st.integers(-90, 90),
)
def test_a_staircase_multiplies_as_the_whole_matrix_does(inner, columns, rows, cut, diagonal):
    rng = np.random.default_rng(0)
    left, matrix = rng.random((rows, inner)), cut(rng.random((inner, columns)), diagonal)
    np.testing.assert_allclose(Staircase(matrix).after(left), left @ matrix)


@pytest.mark.parametrize("rows", [1, 100])
def test_dots_are_those_of_numpy(rows):
    left = np.random.default_rng(0).normal(size=(5, 3, rows)).T
    for right in (left, np.arange(5.0)):
        np.testing.assert_allclose(dots(left, right), np.vecdot(left, right))
