import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from fidiag._core.data.signals import Block
from fidiag._core.fleet.peers import differences
from fidiag._core.fleet.profile import Profile, profile_of

GAINS = np.array([[1.0, 0.5, 0.8], [0.6, 1.0, -0.9]])


def record(seed, gain=1.0, offset=0.0, at=0.0):
    """Two inputs about `at`, and three outputs. `gain` and `offset` are by channel."""
    rng = np.random.default_rng(seed)
    gain, offset = np.broadcast_to(gain, 5), np.broadcast_to(offset, 5)
    u = at + rng.normal(size=(500, 2))
    forced = (gain[:2] * u + offset[:2]) @ (GAINS * rng.uniform(0.9, 1.1, GAINS.shape))
    y = lfilter([0, 0.5], [1, -0.5], forced, axis=0) + 0.05 * rng.normal(size=(500, 3))
    return np.hstack([u, gain[2:] * y + offset[2:]])[20:]


def compared(records, inputs=2):
    rows = [profile_of(Block(x, np.arange(len(x)) == 0), inputs).flat() for x in records]
    return differences(Profile.of_flat(np.array(rows), inputs, records[0].shape[1] - inputs))


SOUND = [record(seed) for seed in range(14)]


@given(st.integers(0, 4), st.sampled_from([0.4, 2.0]), st.integers(100, 10_000))
def test_an_old_gain_is_named_and_sized(channel, factor, seed):
    found = compared([*SOUND, record(seed, gain=np.where(np.arange(5) == channel, factor, 1))])
    assert {at: each.channel for at, each in found.items()} == {14: channel}
    assert found[14].factor == pytest.approx(factor, rel=0.2)


@pytest.mark.parametrize("channel", range(5))
def test_an_old_bias_is_named_and_sized(channel):
    found = compared([*SOUND, record(50, offset=1.5 * (np.arange(5) == channel))])
    assert {at: each.channel for at, each in found.items()} == {14: channel}
    assert found[14].size == pytest.approx(1.5, rel=0.15)
    assert np.isnan(found[14].factor)


@given(st.integers(0, 10_000))
def test_sound_plants_at_unlike_operating_points_do_not_differ(seed):
    points = np.random.default_rng(seed).uniform(-3, 3, (12, 2))
    assert compared([record([seed, n], at=at) for n, at in enumerate(points)]) == {}


def of_unlike_size(seed, outputs):
    """A plant's size scales all its outputs, by 30 %. Each has 8 % of its own besides."""
    rng = np.random.default_rng(seed)
    gains = np.random.default_rng(0).uniform(0.5, 1, (2, outputs))
    gains *= np.exp(0.3 * rng.normal() + 0.08 * rng.normal(size=outputs))
    u = 3 + rng.normal(size=(300, 2))
    y = lfilter([0, 0.5], [1, -0.5], u @ gains, axis=0) + 0.05 * rng.normal(size=(300, outputs))
    return np.hstack([u, y])[20:]


def test_a_sensor_that_leaves_its_fellows_is_found_among_plants_of_unlike_size():
    named = 0
    for seed in range(10):
        records = [of_unlike_size([seed, n], 3) for n in range(20)]
        records[0][:, 3] *= 0.3
        named += {at: each.channel for at, each in compared(records).items()} == {0: 3}
    assert named >= 8


def test_sound_plants_of_unlike_size_with_many_sensors_do_not_differ():
    fleets = ([of_unlike_size([seed, n], 14) for n in range(30)] for seed in range(3))
    assert [compared(records) for records in fleets] == [{}] * 3


def test_too_few_peers_say_nothing():
    assert compared([*SOUND[:3], record(50, offset=[0, 0, 9, 0, 0])]) == {}


def test_an_input_that_stands_still_and_holes_do_no_harm():
    records = [each.copy() for each in [*SOUND, record(50, offset=[0, 0, 0, 3, 0])]]
    for each in records:
        each[:, 1], each[::7, 0] = 0.1, np.nan
    assert {at: 3 in (x.channel, *x.rivals) for at, x in compared(records).items()} == {14: True}


def test_the_air_boxes_that_never_heated_are_found(shared_data):
    table = pd.read_parquet(shared_data / "fleet" / "terminal_units.parquet")
    channels = ["DmprPos", "HtgPct", "AirFlow", "DschAirTemp", "RmTemp"]
    boxes = dict(list(table[table["time"] < "2025-02-18"].groupby("box")))
    found = compared([each[channels].to_numpy() for each in boxes.values()])
    assert [list(boxes)[at] for at in found] == ["B", "EE", "I", "J", "T"]
    assert {(channels[x.channel], channels[x.sensor]) for x in found.values()} == {
        ("HtgPct", "DschAirTemp")
    }


@pytest.mark.parametrize("channel", [0, 2])
@pytest.mark.parametrize("bias", [-20, -8, 8])
def test_a_bias_far_from_zero_is_named_and_sized_in_its_own_units(channel, bias):
    def plant(seed, offset=(0, 0, 0, 0)):
        rng = np.random.default_rng(seed)
        u = rng.normal(5, 1, (600, 1))
        y = (u + offset[0]) * [2, 3, 1] + [100, 0, 10] + 0.05 * rng.normal(size=(600, 3))
        return np.hstack([u, y + offset[1:]])

    found = compared([*map(plant, range(6)), plant(9, bias * np.eye(4)[channel])], inputs=1)
    assert {at: (x.channel, x.rivals) for at, x in found.items()} == {6: (channel, ())}
    assert found[6].size == pytest.approx(bias, rel=0.03)
