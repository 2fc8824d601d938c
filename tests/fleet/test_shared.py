import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fidiag._core.episodes.episode import Episode
from fidiag._core.fleet.shared import Onset, shared_events
from fidiag._core.isolation.verdict import Blame

PERIOD = 5000


def onset(plant, start, length=100, channel="room", kind="bias"):
    end = min(start + length, PERIOD)
    blamed = (Blame(channel, 1.0, 1.0, kind),)
    episode = Episode(
        start=start, end=end, blamed=blamed, other_suspects=(), samples=1, record=0, ended=True
    )
    return Onset(plant, start, end, start > 0, end == PERIOD, episode)


def events(onsets, plants=50):
    return [{onsets[at].plant for at in each} for each in shared_events(onsets, plants, PERIOD, 1)]


def upset(start=1000):
    return [onset(plant, start + plant) for plant in range(20)]


@given(st.integers(100, 4000), st.randoms())
def test_an_upset_is_one_event_whatever_the_order(start, random):
    onsets = [*upset(start), onset(30, start + 600), onset(31, 4800)]
    random.shuffle(onsets)
    assert events(onsets) == [set(range(20))]


def test_faults_that_only_coincide_with_it_stay_a_plants_own():
    other, frozen = onset(30, 1005, channel="flow"), onset(31, 1005, kind="frozen")
    assert events([*upset(), other, frozen, onset(32, 1005, PERIOD)]) == [set(range(20))]


def test_three_faults_at_once_or_many_in_one_plant_are_not_shared():
    assert events([onset(plant, 1000) for plant in range(3)]) == []
    assert events([onset(0, 1000 + at) for at in range(10)]) == []


def test_chance_onsets_do_not_make_an_event_of_a_few_like_faults_in_a_large_fleet():
    stray = [onset(100 + at, 20 + 12 * at) for at in range(400)]
    for count, expected in ((14, 0), (30, 1)):
        alike = [onset(plant, 1000) for plant in range(count)]
        assert len(events([*stray, *alike], plants=1000)) == expected


def test_faults_from_before_the_data_did_not_begin_together_unless_they_are_many():
    assert events([onset(plant, 0) for plant in range(6)]) == []
    assert events([onset(plant, 0) for plant in range(30)]) == [set(range(30))]


def test_chance_seldom_makes_an_event():
    found = 0
    for seed in range(60):
        starts = np.random.default_rng(seed).integers(1, PERIOD, 60)
        found += bool(events([onset(at % 50, start) for at, start in enumerate(starts)]))
    # One period in twenty is allowed, and 8 of 60 would be a 1 % chance at that rate.
    assert found < 8
