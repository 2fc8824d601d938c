"""A channel that stays blank is an episode, and hides no other."""

import numpy as np
import pytest

import fidiag
from tests.core.verdicts.plants import SAMPLES, changed, healthy, model

pytestmark = pytest.mark.filterwarnings("ignore:Only .* could be judged")


def rows(fitted, data):
    table = fidiag.events(fitted.diagnose(data))
    return list(zip(table["channel"], table["kind"], strict=True)), table


@pytest.mark.parametrize(("side", "name"), [("y", "y2"), ("u", "u2")])
def test_a_blank_channel_is_an_episode_for_as_long_as_it_is_blank(side, name):
    data = healthy(1)
    data[side][300:700, 1] = np.nan
    said, table = rows(model(), data)
    assert said == [(name, "missing")]
    assert table[["start", "end"]].values.tolist() == [[600, 1398]]


def test_a_short_hole_and_a_gap_in_the_log_are_none():
    data = healthy(1)
    data["y"][100:130, 1] = data["y"][400:900] = data["u"][400:900] = np.nan
    assert rows(model(), data)[0] == []


def test_a_blank_sensor_does_not_hide_a_stuck_valve(tmp_path):
    data = changed("u1", lambda u: 0 * u)
    data["y"][:, 3] = np.nan
    fidiag.save(model(), tmp_path / "model.zarr")
    said, table = rows(fidiag.load(tmp_path / "model.zarr"), data)
    assert said == [("y4", "missing"), ("u1", "stuck")]
    assert table["start"][0] == 0
    assert table["end"][0] == 2 * (SAMPLES - 1)


def test_without_any_sensor_only_that_is_said():
    data = healthy(1)
    data["y"][300:] = np.nan
    assert rows(model(), data)[0] == [(name, "missing") for name in model().outputs]


@pytest.mark.parametrize("every", [2, 3, 11])
def test_scattered_holes_in_a_lively_channel_are_no_fault(every):
    data = healthy(1)
    data["y"][::every, 1] = np.nan
    assert rows(model(), data)[0] == []
