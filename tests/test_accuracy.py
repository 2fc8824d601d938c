"""The protocols of the benchmarks, on fewer seeds. Bounds leave room for that smaller sample."""

import numpy as np
import pytest

import fidiag
from benchmarks import accuracy, protocols
from fidiag import paper

pytestmark = pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")


@pytest.mark.parametrize("variation", protocols.VARIATIONS)
def test_without_noise_every_sample_from_the_fifth_is_right(variation):
    assert [accuracy.settled_accuracy(seed, variation) for seed in range(3)] == [1, 1, 1]


@pytest.mark.parametrize(
    ("protocol", "options", "least", "most"),
    [
        (paper.scenario2, accuracy.paper_settings(4), 0.83, 0.97),
        (paper.scenario2, {}, 0.95, 1),
        (protocols.weak_faults, {}, 0.68, 1),
        (paper.scenario2, {"classifier": "sequential"}, 0.98, 1),
        (protocols.weak_faults, {"classifier": "sequential"}, 0.85, 1),
        (protocols.closed_loop, {"generator": "innovation", "classifier": "sequential"}, 0.98, 1),
    ],
)
@pytest.mark.slow
def test_noisy_protocols(protocol, options, least, most):
    found = accuracy.scored(protocol, range(30), horizon=15, **options)["accuracy"].mean()
    assert least <= found <= most


@pytest.mark.slow
def test_one_or_two_faults_are_found_exactly():
    assert np.mean([accuracy.exact_set_share(seed) for seed in range(4)]) >= 0.95


def test_the_rate_asked_for_is_the_rate_on_fresh_data():
    assert 0.004 < np.mean([accuracy.fresh_alarm_rate(seed) for seed in range(8)]) < 0.02


@pytest.mark.slow
def test_the_suspects_hold_the_truth_and_are_few():
    coverage, suspects = accuracy.suspects_under_alarm(range(10))
    assert coverage >= 0.95
    assert suspects <= 2


@pytest.mark.slow
def test_the_mirror_with_injected_faults(shared_data):
    trial = protocols.mirror(shared_data)
    assert accuracy.injected_accuracy(fidiag.fit(trial.healthy), trial, 0.5) >= 0.95


def test_eastman_fault_4_is_put_on_the_cooling_valve(shared_data):
    test = protocols.eastman(shared_data, "d04_te")
    result = fidiag.fit(protocols.eastman(shared_data)).diagnose(test)
    assert fidiag.score(result, test)["accuracy"] >= 0.95
    assert fidiag.events(result)[["channel", "verdict"]].values.tolist() == [["XMV 10", "isolated"]]


@pytest.mark.slow
def test_no_real_fault_is_blamed_on_the_wrong_channel(shared_data):
    for name, healthy, test in accuracy.real_faults(shared_data):
        truth = test["channel"].values[test["fault"].any("time")].item()
        for episode in fidiag.events(fidiag.fit(healthy).diagnose(test)).itertuples():
            named = (episode.channel, *episode.other_suspects)
            assert truth in named or episode.channel is None, name


def test_a_multisine_is_not_taken_for_feedback(shared_data):
    notes = fidiag.fit(protocols.mirror(shared_data).healthy, horizon=20).notes
    assert not any("feedback" in note for note in notes)


def test_sequential_is_not_sure_of_a_valve_that_the_data_cannot_tell_apart(shared_data):
    model = fidiag.fit(protocols.air_handler(shared_data), classifier="sequential")
    result = model.diagnose(protocols.air_handler(shared_data, 15))
    assert result["score"].sel(channel="cooling valve").max() < 0.7
