import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fidiag

NAMES = ["u1", "y1", "y2"]


def made(truth, scores, alarm=None, faulty=None, suspect=None, record=None, horizon=2):
    """A result and its data, written out by hand."""
    truth, scores = np.array(truth, bool), np.array(scores, float)
    count, wide = len(truth), ("time", "channel")
    data = fidiag.dataset(np.zeros(count), np.zeros((count, 2)), fault=truth)
    nothing = np.zeros(truth.shape, bool)
    variables = {
        "score": (wide, scores),
        "size": (wide, scores),
        "faulty": (wide, nothing if faulty is None else np.array(faulty, bool)),
        "suspect": (wide, nothing if suspect is None else np.array(suspect, bool)),
        "valid": ("time", ~np.isnan(scores).all(axis=1)),
        "alarm": ("time", nothing[:, 0] if alarm is None else np.array(alarm, bool)),
        "record": ("time", np.zeros(count, int) if record is None else record),
    }
    return xr.Dataset(variables, {"time": data.time, "channel": NAMES}, {"horizon": horizon}), data


def on_u1(flags):
    return np.outer(flags, [1, 0, 0])


def test_a_sample_without_a_score_is_a_miss_and_a_tie_is_shared():
    scores = [[np.nan] * 3, [3, 1, 2], [1, 3, 2], [2, 2, 1], [0, 9, 0]]
    found = fidiag.score(*made(on_u1([1, 1, 1, 1, 0]), scores))
    assert found["accuracy"] == 1.5 / 4
    np.testing.assert_array_equal(found["confusion"].sel(channel="u1"), [1.5 / 4, 1.5 / 4, 0])
    assert found["confusion"].sel(channel="y1").isnull().all()


def test_a_window_that_still_holds_a_fault_raises_no_false_alarm():
    truth, alarm = [0, 0, 1, 1, 0, 0, 0, 0], [1, 0, 0, 1, 1, 1, 0, 0]
    found = fidiag.score(*made(on_u1(truth), np.ones((8, 3)), alarm, horizon=3))
    assert (found["false_alarm_rate"], found["detection_rate"]) == (1 / 4, 1 / 2)


def test_delays_count_from_each_start_and_stay_within_their_record():
    truth = [0, 1, 1, 1, 0, 0, 1, 1, 1, 1]
    alarm = [0, 0, 0, 1, 0, 0, 0, 0, 1, 1]
    record = [0] * 8 + [1] * 2
    found = fidiag.score(*made(on_u1(truth), np.ones((10, 3)), alarm, record=record))
    assert (found["delay"], found["faults"], found["missed"]) == (1, 3, 1)


def test_sets_and_suspects():
    blamed = [[1, 1, 0], [1, 0, 0], [1, 0, 1], [0, 0, 0]]
    suspect = [[1, 1, 0], [1, 1, 1], [1, 0, 1], [0, 0, 0]]
    found = fidiag.score(*made([[1, 1, 0]] * 4, [[0, 1, 0]] * 4, [1, 1, 1, 0], blamed, suspect))
    assert (found["accuracy"], found["set_accuracy"]) == (1, 1 / 4)
    assert (found["coverage"], found["suspects"]) == (2 / 3, 7 / 3)


def test_healthy_data_have_no_accuracy():
    found = fidiag.score(*made(np.zeros((4, 3)), np.ones((4, 3))))
    assert np.isnan(found["accuracy"])
    assert np.isnan(found["delay"])
    assert found["false_alarm_rate"] == 0


@given(seed=st.integers(0, 10_000), order=st.permutations(NAMES))
def test_channels_are_matched_by_name_and_their_order_earns_nothing(seed, order):
    rng = np.random.default_rng(seed)
    result, data = made(rng.random((30, 3)) < 0.3, rng.integers(0, 3, (30, 3)))
    found = fidiag.score(result.sel(channel=order), data).sel(channel=NAMES, blamed=NAMES)
    xr.testing.assert_allclose(found, fidiag.score(result, data))


def test_what_cannot_be_scored():
    result, data = made(on_u1([0, 1, 1]), np.ones((3, 3)))
    for arguments, message in [
        ((data, result), "Expected a result"),
        ((result, data.drop_vars("fault")), "no labels"),
        ((result, data.isel(time=slice(1, None))), "cut both alike"),
        ((result, data.assign_coords(channel=["pump", "y1", "y2"])), "'pump'"),
    ]:
        with pytest.raises(fidiag.FidiagError, match=message):
            fidiag.score(*arguments)
