import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fidiag import FidiagError, FidiagWarning, Source, read

DATES = pd.date_range("2025-05-14 08:00", periods=30, freq="15min")
Y = np.random.default_rng(0).normal(size=(30, 2))


@pytest.fixture
def points(saved):
    """A file for each of two points, the second perhaps changed."""

    def save(names=("Value (°F)",) * 2, change=lambda frame: frame, dates=DATES):
        one, two = (pd.DataFrame({"Times": dates, name: Y[:, at]}) for at, name in enumerate(names))
        frames = {"supply.csv": one, "flow.csv": change(two)}
        return [saved(frame.to_csv(index=False), name) for name, frame in frames.items()]

    return save


def test_points_of_one_name_are_called_after_their_files(points):
    data = read(points(), side_by_side=True, inputs="flow")
    assert_array_equal(np.c_[data.y, data.u], Y)
    assert_array_equal(data.time, DATES)
    assert (list(data.output), list(data.output_unit)) == (["supply"], ["°F"])
    assert Source(points(), side_by_side=True).columns == ["time", "supply", "flow"]


def test_rows_are_matched_by_their_times(points):
    def shifted(frame):
        return frame.assign(Times=frame.Times + pd.Timedelta("20s")).drop(index=[0, 9])

    data = read(points("ab", shifted), side_by_side=True, outputs=["b", "a"])
    assert_array_equal(data.time, DATES)
    assert_array_equal(data.y.T, [np.where(np.isin(range(30), [0, 9]), np.nan, Y[:, 1]), Y[:, 0]])


def test_options_apply_once(points):
    paths = points("ab", dates=250 * np.arange(30))
    data = read(paths, side_by_side=True, time="Times", time_unit="ms", start=1, resample=0.5)
    assert_array_equal(data.y, (Y[4::2] + Y[5::2]) / 2)
    data = read(points(), side_by_side=True, timezone="Asia/Tokyo", end="2025-05-14 09:00")
    assert_array_equal(data.time, DATES[:5] - pd.Timedelta("9h"))
    assert data.attrs["timezone"] == "UTC"


def test_a_dataset_beside_a_log_and_logs_without_time(points):
    first, second = points("ab")
    assert_array_equal(read([read(first), second], side_by_side=True).y, Y)
    assert_array_equal(read([Y[:, 0], Y[:, 1]], side_by_side=True).y, Y)
    for other, message in [(Y[:9, 0], "differ in length"), (first, "some have none")]:
        with pytest.raises(FidiagError, match=message):
            read([Y[:, 0], other], side_by_side=True)


def test_it_is_offered_wherever_it_may_be_meant(points):
    with pytest.warns(FidiagWarning, match="cover the same times.*side_by_side=True"):
        read(points())
    for outputs in (None, ["a", "b"]):
        with pytest.raises(FidiagError, match="side_by_side=True"):
            read(points("ab"), outputs=outputs)


def test_logs_that_only_touch_are_records(points):
    paths = points(change=lambda frame: frame.assign(Times=frame.Times + pd.Timedelta("7h")))
    assert read(paths).record[-1] == 1
