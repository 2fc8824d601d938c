import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fidiag
from fidiag._core.episodes.table import episode_table, pieces, tracker_for
from tests.plants import random_plant, record

PLANT = random_plant(0)
MODEL = fidiag.fit(record(PLANT, 3000, 0, noise=0.1), horizon=8)
K = np.arange(600)


def diagnosed(faults):
    return MODEL.diagnose(record(PLANT, 600, 1, noise=0.1, faults=faults))


def during(start, stop):
    return (start <= K) & (stop > K)


def test_an_episode_says_where_when_how_badly_and_how_surely():
    (episode,) = fidiag.events(diagnosed({4: -3.0 * during(100, 300)})).itertuples()
    assert (episode.channel, episode.other_suspects, episode.verdict) == ("y3", (), "isolated")
    assert episode.start == 100
    assert 299 <= episode.end <= 299 + 7
    assert episode.size == pytest.approx(-3, rel=0.03)
    assert episode.confidence > 0.95


def test_a_healthy_record_gives_an_empty_table_with_the_same_columns():
    empty, full = fidiag.events(diagnosed({})), fidiag.events(diagnosed({4: 3.0}))
    assert len(empty) == 0
    assert empty.dtypes.equals(full.dtypes)


def test_a_spike_is_no_event_unless_asked_for():
    result = diagnosed({2: 100.0 * during(100, 101)})
    assert result["alarm"][100:108].all()
    assert len(fidiag.events(result)) == 0
    assert 100 in fidiag.events(result, on_delay=1)["start"].values


def test_a_small_lasting_bias_is_one_event():
    result = diagnosed({3: 0.28 * during(100, 600)})
    assert 0.3 < result["alarm"][100:].mean() < 0.95
    episodes = fidiag.events(result)
    assert episodes["channel"].tolist() == ["y2"]
    assert np.count_nonzero(np.diff(result["alarm"].values)) > 4


def test_one_fault_straight_after_another_makes_two_episodes():
    episodes = fidiag.events(diagnosed({0: 2.0 * during(100, 300), 5: 3.0 * during(300, 500)}))
    assert episodes["channel"].tolist() == ["u1", "y4"]
    assert abs(episodes["start"][1] - 300) <= 4


def test_neither_a_hole_nor_a_new_record_makes_a_second_episode():
    data = record(PLANT, 600, 1, noise=0.1, faults={4: 3.0})
    data["y"][100:150] = np.nan
    data["record"][400:] = 1
    episodes = fidiag.events(MODEL.diagnose(data))
    assert episodes[["start", "end", "record"]].values.tolist() == [[0, 599, 0]]


BUSY = diagnosed({0: 2.0 * during(50, 150), 5: 3.0 * during(150, 260), 3: 0.5 * during(330, 600)})
BUSY["record"][450:] = 1


@given(cuts=st.sets(st.integers(1, 599), max_size=40) | st.just(set(range(1, 600))))
def test_any_pieces_give_the_same_episodes_each_announced_first(cuts):
    tracker, (whole,) = tracker_for(BUSY), pieces(BUSY)
    news = []
    for rows in np.split(K, sorted(cuts)):
        news += tracker.feed({name: values[rows] for name, values in whole.items()})
    news += tracker.finish()
    expected = fidiag.events(BUSY)
    assert expected["channel"].tolist() == ["u1", "y4", "y2"]
    assert episode_table(news, BUSY).round(9).equals(expected.round(9))
    for number in expected["id"]:
        ended = [episode.ended for episode in news if episode.id == number]
        assert ended == [False, True] * max(len(ended) // 2, 1)


def test_anything_but_a_result_is_refused():
    with pytest.raises(fidiag.FidiagError, match="Expected a result"):
        fidiag.events(record(PLANT, 20, 0))


def test_brief_faults_that_run_together_are_not_given_as_one_isolated_fault():
    faults = {c: 3.0 * during(100 + 14 * c, 106 + 14 * c) for c in (2, 3, 4, 5)}
    episodes = fidiag.events(diagnosed(faults))
    assert len(episodes)
    for each in episodes[episodes["verdict"] == "isolated"].itertuples():
        onset = 100 + 14 * MODEL.channels.index(each.channel)
        assert onset - 8 <= each.start < each.end < onset + 14


def test_a_record_too_short_for_the_on_delay_counts_if_it_never_was_quiet():
    data = record(PLANT, 600, 1, noise=0.1, faults={4: 3.0 * during(150, 300)})
    result = MODEL.diagnose(data.assign(record=("time", K // 15)))
    assert fidiag.events(result)["record"].tolist() == list(range(10, 20))
    assert len(fidiag.events(result, on_delay=9)) == 0


def test_a_result_whose_flags_became_numbers_is_refused():
    with pytest.raises(fidiag.FidiagError, match="Expected a result"):
        fidiag.events(BUSY.where(BUSY["valid"], drop=True))


def test_stray_alarms_before_a_fault_do_not_date_it_back():
    result = diagnosed({4: 3.0 * during(100, 300)})
    for name in ("alarm", "faulty", "suspect"):
        result[name].values[88:90] = result[name].values[150]
    assert fidiag.events(result)["start"].tolist() == [100]
