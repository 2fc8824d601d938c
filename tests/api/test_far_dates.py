"""Dates that nanoseconds cannot hold."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fidiag
from fidiag import paper

ONES = np.ones(3)


def seconds_from(start, count=3):
    return np.datetime64(start, "s") + np.arange(count)


@pytest.mark.parametrize("start", ["2300-01-01", "1500-06-01", "2262-04-11T23:40", "9999-01-01"])
def test_dates_last_from_the_dataset_to_the_stored_result(tmp_path, start):
    healthy, faulty = (
        fidiag.dataset(log["u"].values, log["y"].values, time=seconds_from(start, len(log["time"])))
        for log in paper.scenario2(0)
    )
    model = fidiag.fit(healthy, horizon=8)
    fidiag.save(faulty, tmp_path / "data.zarr")
    result = model.diagnose(fidiag.load(tmp_path / "data.zarr"))
    fidiag.save(result, tmp_path / "result.zip")
    stored = fidiag.load(tmp_path / "result.zip")
    xr.testing.assert_identical(stored, result)
    assert model.dt == 1
    assert np.datetime_as_string(stored["time"].values[0]).startswith(start)
    # The first fault begins at sample 40.
    began = fidiag.events(stored)["start"][0] - pd.Timestamp(np.datetime64(start, "s"))
    assert began.total_seconds() == 40
    fidiag.to_csv(result, tmp_path / "result.csv")
    assert (tmp_path / "result.csv").read_text().splitlines()[1].startswith(start[:10])


def test_zoned_dates_and_records_that_lie_centuries_apart():
    zoned = pd.date_range("2300-01-01 02:00", periods=3, freq="s", tz="Etc/GMT-2", unit="s")
    assert str(fidiag.dataset(None, ONES, time=zoned)["time"].values[0]).startswith("2300-01-01T00")
    for years in (["2024", "2300"], ["1700", "2200"]):
        time = [seconds_from(years[0]).astype("M8[ns]"), seconds_from(years[1])]
        stamps = fidiag.dataset(None, [ONES, ONES], time=time)["time"].values
        assert [str(stamp)[:4] for stamp in stamps[::3]] == years
        assert (np.diff(stamps) > np.timedelta64(0, "s")).all()


def test_usual_dates_keep_their_nanoseconds():
    time = np.datetime64("2024-03-01", "ns") + np.arange(3)
    np.testing.assert_array_equal(fidiag.dataset(None, ONES, time=time)["time"], time)


def test_milliseconds_that_were_taken_for_seconds_are_refused():
    with pytest.raises(fidiag.FidiagError, match="year 55840"):
        fidiag.dataset(None, ONES, time=(1_700_000_000_000 + np.arange(3)).astype("M8[s]"))


def test_stores_of_near_and_far_dates_are_joined_rightly_or_not_at_all(tmp_path):
    near, far = (fidiag.dataset(None, ONES, time=seconds_from(year)) for year in ("2024", "2300"))
    fidiag.save(near, tmp_path / "near")
    fidiag.save(far, tmp_path / "far")
    with pytest.raises(fidiag.FidiagError, match="cannot hold"):
        fidiag.append(far, tmp_path / "near")
    both = fidiag.read([tmp_path / "near", tmp_path / "far"])
    assert [str(stamp)[:4] for stamp in both["time"].values[::3]] == ["2024", "2300"]
    fidiag.append(near, tmp_path / "far")
    stamps = fidiag.load(tmp_path / "far")["time"].values
    assert [str(stamp)[:4] for stamp in stamps[::3]] == ["2300", "2024"]
