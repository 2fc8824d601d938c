"""A signal that is logged every few rows, and blank between."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fidiag
from fidiag import read

ROWS = np.arange(200.0)


def log(logged, time=ROWS):
    return pd.DataFrame({"time": time, "fast": ROWS, "slow": np.where(logged, ROWS, np.nan)})


def test_its_blanks_stay_unless_it_is_resampled():
    assert read(log(ROWS % 25 == 0)).y[:, 1].count() == 8
    assert_array_equal(read(log(ROWS % 25 == 0), resample=25).y[:, 1], ROWS[::25])


@pytest.mark.parametrize("share", [0.05, 0.2])
def test_blanks_at_random_stay_blank(share):
    frame = log(np.random.default_rng(0).random(200) > share)
    assert_array_equal(read(frame).y[:, 1], frame.slow)


@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
def test_its_bias_is_named():
    def logged(seed, bias):
        rng = np.random.default_rng(seed)
        valve = rng.normal(size=60).repeat(25)
        flow = pd.Series(valve).ewm(alpha=0.4).mean()
        level = flow.ewm(alpha=0.05).mean()
        frame = pd.DataFrame({"flow": flow, "level": level, "outflow": 2 * level})
        frame += 0.01 * rng.normal(size=frame.shape)
        frame.loc[800:, "level"] += bias
        frame.loc[frame.index % 4 > 0, "level"] = np.nan
        return read(frame.assign(valve=valve), inputs="valve", dt=1)

    found = fidiag.events(fidiag.fit(logged(0, 0), horizon=12).diagnose(logged(1, 0.3)))
    assert found.channel.tolist() == ["level"]
    assert 800 <= found.start[0] <= 810
