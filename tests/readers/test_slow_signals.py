"""A signal that is logged every few rows, and blank between."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fidiag
from fidiag import FidiagWarning, read
from fidiag._readers.lines import LineReader
from fidiag._readers.options import Options

ROWS = np.arange(200.0)


def log(logged, time=ROWS):
    return pd.DataFrame({"time": time, "fast": ROWS, "slow": np.where(logged, ROWS, np.nan)})


@pytest.mark.parametrize("pace", [2, 4, 15])
def test_it_is_held_once_its_pace_has_shown(pace):
    frame = log(ROWS % pace == 0)
    with pytest.warns(FidiagWarning, match=f"'slow' is logged every {pace} rows.*resample={pace} "):
        slow = read(frame).y[:, 1]
    assert_array_equal(slow, np.where(3 * pace > ROWS, frame.slow, ROWS // pace * pace))
    assert_array_equal(read(frame, hold=0).y[:, 1], frame.slow)


def test_a_reading_that_is_due_and_does_not_come_is_missing():
    lost = (ROWS == 100) | (ROWS > 180)
    with pytest.warns(FidiagWarning, match="is held"):
        slow = read(log((ROWS % 4 == 0) & ~lost)).y[12:, 1]
    assert_array_equal(slow.time[slow.isnull()], [*range(100, 104), *range(184, 200)])


def test_nothing_is_held_across_a_gap():
    with pytest.warns(FidiagWarning, match="is held"):
        slow = read(log(ROWS % 4 == 0, ROWS + 900 * (ROWS > 101))).y[:, 1]
    assert_array_equal(slow[100:106], [100, 100, np.nan, np.nan, 104, 104])


def test_a_very_slow_signal_needs_resampling():
    with pytest.warns(FidiagWarning, match=r"most values are missing\. Pass resample=25\."):
        assert read(log(ROWS % 25 == 0)).y[:, 1].count() == 8
    assert_array_equal(read(log(ROWS % 25 == 0), resample=25).y[:, 1], ROWS[::25])


@pytest.mark.parametrize("share", [0.05, 0.2])
def test_blanks_at_random_stay_blank(share):
    frame = log(np.random.default_rng(0).random(200) > share)
    assert_array_equal(read(frame).y[:, 1], frame.slow)


@settings(max_examples=6)
@given(st.integers(0, 999), st.integers(2, 6))
def test_blocks_and_lines_give_the_samples_of_the_whole(tmp_path_factory, seed, pace):
    rng = np.random.default_rng(seed)
    logged = (ROWS % pace == seed % pace) & (rng.random(200) > 0.05)
    text = log(logged, ROWS + 50 * (rng.integers(20, 180) < ROWS)).to_csv(index=False)
    (path := tmp_path_factory.mktemp("slow") / "log.csv").write_text(text)
    options = {"outputs": ["fast", "slow"]}
    with warnings.catch_warnings(action="ignore"), pytest.MonkeyPatch.context() as patch:
        whole = read(path, **options).y
        patch.setattr("fidiag._readers.formats.text.BLOCK_CHARACTERS", 150)
        assert_array_equal(read(path, **options).y, whole)
    assert whole[:, 1].count() > 120
    reader = LineReader(text.splitlines()[:3], Options(**options))
    assert_array_equal([reader.parse(line).values for line in text.splitlines()[1:]], whole)


def tank(seed, pace, bias=0.0):
    rng = np.random.default_rng(seed)
    valve = rng.normal(size=60).repeat(25)
    flow = pd.Series(valve).ewm(alpha=0.4).mean()
    level = flow.ewm(alpha=0.05).mean()
    frame = pd.DataFrame({"flow": flow, "level": level, "outflow": 2 * level})
    frame += 0.01 * rng.normal(size=frame.shape)
    frame.loc[800:, "level"] += bias
    frame.loc[frame.index % pace > 0, "level"] = np.nan
    return frame.assign(valve=valve)


@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
def test_its_bias_is_named(tmp_path):
    fidiag.save(fidiag.fit(read(tank(0, 4), inputs="valve"), horizon=12), tmp_path / "model.zarr")
    model = fidiag.load(tmp_path / "model.zarr")
    assert model._model.provenance["held"] == {"level": 4}
    found = fidiag.events(model.diagnose(read(tank(1, 4, 0.3), inputs="valve")))
    assert found.channel.tolist() == ["level"]
    assert 800 <= found.start[0] <= 810


@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
def test_a_sensor_that_is_logged_less_often_than_in_health_is_not_blamed():
    model = fidiag.fit(read(tank(0, 1), inputs="valve"), horizon=12)
    source = fidiag.Source(tank(1, 6), inputs="valve")
    with pytest.warns(FidiagWarning, match="'level': logged less often"):
        assert fidiag.events(model.diagnose(source.read())).empty
    assert fidiag.events(fidiag.diagnose_in_pieces(model, source)).empty
