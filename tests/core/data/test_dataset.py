import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fidiag
from fidiag._core.data.signals import Signals

U, Y = np.arange(60.0).reshape(30, 2), np.arange(90.0).reshape(30, 3) ** 2


def test_arrays_become_a_labelled_dataset():
    data = fidiag.dataset(U, Y, dt=0.5, outputs=["flow kg/s", "θ.1", "=T"], units={"u1": "V"})
    assert data["u"].dims == ("time", "input")
    assert data["input"].values.tolist() == ["u1", "u2"]
    assert data["input_unit"].values.tolist() == ["V", ""]
    np.testing.assert_array_equal(data["y"].sel(output="θ.1"), Y[:, 1])
    np.testing.assert_array_equal(data["time"], 0.5 * np.arange(30))


def test_lists_of_arrays_are_records_and_lists_of_rows_are_not():
    assert fidiag.dataset([U, U[:5]], [Y, Y[:5]])["record"].values.tolist() == [0] * 30 + [1] * 5
    xr.testing.assert_identical(fidiag.dataset(U.tolist(), Y.tolist()), fidiag.dataset(U, Y))


def test_one_dimensional_arrays_and_no_inputs():
    assert dict(fidiag.dataset(U[:, 0], Y[:, 0]).sizes) == {"time": 30, "input": 1, "output": 1}
    assert fidiag.dataset(None, Y).sizes["input"] == 0


def test_tables_give_their_names_and_masks_give_missing_values():
    table = pd.DataFrame({"valve": pd.array([1, None, 3], "Int64"), "fan": [1.0, 2, 3]})
    data = fidiag.dataset(table, np.ma.masked_equal([4, 5, 6], 6))
    assert data["input"].values.tolist() == ["valve", "fan"]
    np.testing.assert_array_equal(data["u"][:, 0], [1, np.nan, 3])
    np.testing.assert_array_equal(data["y"][:, 0], [4, 5, np.nan])


def test_zoned_dates_become_utc_and_give_the_sample_time():
    time = pd.date_range("2024-07-01 12:00", periods=30, freq="min", tz="Europe/Berlin")
    data = fidiag.dataset(U, Y, time=time)
    assert data["time"].values[0] == np.datetime64("2024-07-01T10:00")
    assert (data.attrs["dt"], data.attrs["timezone"]) == (60, "UTC")


def test_the_dataset_does_not_share_the_callers_memory():
    assert not np.shares_memory(fidiag.dataset(U, Y)["u"].values, U)


@pytest.mark.parametrize(
    ("u", "y", "options", "message"),
    [
        (U.T, Y, {}, "transposed"),
        (U.T, Y.T, {}, "transposed"),
        (U.T, Y[:, :2].T, {}, "transposed"),
        (U.T, Y[:, :2].T, {"inputs": ["a", "b"]}, "transposed"),
        (U[:-1], Y, {}, "unequal lengths"),
        ([U, U], [Y], {}, "2 record"),
        (U, Y, {"inputs": ["a", "a"]}, "Duplicate name 'a'"),
        (U, Y, {"inputs": ["a", "y2"]}, "Duplicate name 'y2'"),
        (U, Y, {"inputs": ["a"]}, "1 name"),
        (U, Y, {"inputs": ["a", "\udce9"]}, "not valid text"),
        (U, Y, {"inputs": [1, 2]}, "text"),
        (U, np.where(Y == 16, np.inf, Y), {}, "'y2' is infinite at sample 1"),
        (U, Y * -1e200, {}, "as good as"),
        (U + 1j, Y, {}, "real numbers"),
        (U.astype(str), Y, {}, "real numbers"),
        (U, Y[:, :0], {}, "no outputs"),
        (U[:0], Y[:0], {}, "at least one sample"),
        (U, Y, {"dt": 0}, "dt must be a positive"),
        (U, Y, {"dt": True}, "dt must be a positive"),
        (U, Y, {"time": np.zeros(30)}, "must increase"),
        (U, Y, {"time": np.arange(3)}, "each of the 30"),
        (U, Y, {"fault": np.zeros((30, 2))}, "5 channels"),
        (U, Y, {"units": {"y11": "m"}}, "Did you mean 'y1'"),
    ],
)
def test_bad_input_is_named(u, y, options, message):
    with pytest.raises(fidiag.FidiagError, match=message):
        fidiag.dataset(u, y, **options)


def test_cutting_with_xarray_leaves_a_break():
    cut = fidiag.dataset(U, Y, dt=0.1).drop_isel(time=[10])
    assert np.flatnonzero(Signals.of(cut).block(0, 29).fresh).tolist() == [0, 10]


def test_thinning_with_xarray_changes_the_sample_time():
    data = fidiag.dataset(U, Y, dt=0.1)
    assert Signals.of(data.thin(time=2)).layout.dt == pytest.approx(0.2)
    assert Signals.of(data.drop_attrs()).layout.dt == pytest.approx(0.1)


def test_rounded_stamps_keep_their_true_sample_time():
    data = fidiag.dataset(None, np.ones(401), time=np.round(0.25 * np.arange(401), 1))
    assert Signals.of(data).layout.dt == pytest.approx(0.25)
