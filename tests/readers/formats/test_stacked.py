"""Exports with a row for each time and tag."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from xarray.testing import assert_identical

from fidiag import FidiagError, FidiagWarning, read

WIDE = pd.DataFrame(
    np.random.default_rng(0).random((20, 3)),
    pd.date_range("2024-03-14", periods=20, freq="min", name="DateTime"),
    pd.Index(["FV-1", "LT-1 [m]", "FT-1"], name="TagName"),
)
LONG = WIDE.stack().rename("Value").reset_index().assign(Quality=192)


@pytest.mark.parametrize("as_text", [True, False])
@pytest.mark.parametrize("by_tag", [True, False])
def test_each_tag_becomes_a_column(saved, small_blocks, as_text, by_tag):
    long = LONG.drop(index=5)
    long = long.iloc[np.argsort(long.index % 3, kind="stable")] if by_tag else long
    wide = WIDE.copy()
    wide.iloc[1, 2] = np.nan
    source = saved(long.to_csv(index=False, sep=";", decimal=",")) if as_text else long
    assert_identical(read(source, inputs="FV-1"), read(wide, inputs="FV-1"))


def test_tags_that_are_logged_when_they_change(saved):
    path = saved("tag,time,value\na,0,1\nb,1,5\nb,3,6\na,4,2\nb,6,7\n")
    with pytest.warns(FidiagWarning, match="hold="):
        assert read(path, gaps="missing").y.isnull().any("output").all()
    data = read(path, resample=2, hold=9, start=0)
    assert_array_equal(data.y[1:], [[1, 5], [2, 6], [2, 7]])


def test_two_values_of_a_tag_at_one_time_are_refused():
    with pytest.raises(FidiagError, match="repeats the time"):
        read(pd.concat([LONG[:4], LONG[3:]]))


@pytest.mark.parametrize("options", [{"outputs": ["flow", "value"]}, {"transpose": False}])
def test_a_wide_table_with_such_names_can_be_read_as_it_is(saved, options):
    path = saved("time,name,flow,value\n0,a,1,2\n1,a,3,4\n2,b,5,6\n")
    assert_array_equal(read(path, **options).y, [[1, 2], [3, 4], [5, 6]])
