"""What is said of each kind of fault. The expected values are those that were put in."""

import numpy as np
import pytest
from scipy.signal import lfilter

import fidiag
from tests.core.verdicts.plants import ONSET, SAMPLES, changed, healthy, model
from tests.plants import fit_quietly, random_plant, record

AGE = np.arange(SAMPLES - ONSET)
NOISE = np.random.default_rng(5).standard_normal(len(AGE))


def only(data):
    (episode,) = fidiag.events(model().diagnose(data)).itertuples()
    assert episode.verdict == "isolated"
    assert episode.end > 2 * (SAMPLES - 100)
    return episode


@pytest.mark.parametrize("size", [-2, 0.1])
def test_a_bias_is_sized_and_dated(size):
    episode = only(changed("y2", lambda y: y + size))
    assert (episode.channel, episode.kind) == ("y2", "bias")
    assert episode.size == pytest.approx(size, rel=0.2)
    assert episode.start == pytest.approx(2 * ONSET, abs=40)
    assert episode.symptoms == ("y2 high" if size > 0 else "y2 low",)


def test_a_drift_has_a_rate_per_second_and_is_dated_before_it_is_heard():
    data = changed("y1", lambda y: y + 0.001 * AGE)
    episode = only(data)
    assert (episode.channel, episode.kind) == ("y1", "drift")
    assert episode.rate == pytest.approx(0.001 / 2, rel=0.15)
    assert episode.size == pytest.approx(0.001 * len(AGE) / 2, rel=0.15)
    heard = data["time"][model().diagnose(data)["episode"] > 0][0]
    assert abs(episode.start - 2 * ONSET) < (heard - 2 * ONSET) / 2


def test_a_gain_has_a_factor():
    episode = only(changed("y3", lambda y: 0.8 * y))
    assert (episode.channel, episode.kind) == ("y3", "gain")
    assert episode.factor == pytest.approx(0.8, abs=0.02)


def test_noise_has_a_deviation():
    episode = only(changed("y4", lambda y: y + 0.4 * NOISE))
    assert (episode.channel, episode.kind, episode.symptoms) == ("y4", "noise", ("y4 erratic",))
    assert episode.deviation == pytest.approx(0.4, rel=0.2)


def test_a_frozen_sensor_has_a_value():
    data = changed("y2", lambda y: 0 * y + 0.25)
    episode = only(data)
    assert (episode.channel, episode.kind, episode.start) == ("y2", "frozen", 2 * ONSET)
    assert episode.value == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("does", "kind", "column", "amount"),
    [
        (lambda u: u + 0.5, "bias", "size", 0.5),
        (lambda u: 0.7 * u, "gain", "factor", 0.7),
        (lambda u: 0 * u + 0.4, "stuck", "value", 0.4),
    ],
)
def test_an_actuator_is_described_by_what_it_did(does, kind, column, amount):
    episode = only(changed("u1", does))
    assert (episode.channel, episode.kind) == ("u1", kind)
    assert getattr(episode, column) == pytest.approx(amount, abs=0.05)


def test_a_sine_is_of_no_known_kind():
    episode = only(changed("y1", lambda y: y + np.sin(0.3 * AGE)))
    assert (episode.channel, episode.kind) == ("y1", "other")
    assert episode.size == pytest.approx(0.5**0.5, rel=0.2) or -episode.size == pytest.approx(
        0.5**0.5, rel=0.2
    )


def test_a_model_of_a_known_plant_tells_kinds_too():
    plant = random_plant(0)
    data = record(plant, 400, 1, faults={3: 0.01 * np.maximum(np.arange(400) - 100, 0)})
    (episode,) = fidiag.events(fidiag.from_plant(plant, horizon=8).diagnose(data)).itertuples()
    assert (episode.channel, episode.kind) == ("y2", "drift")
    assert episode.rate == pytest.approx(0.01, rel=0.02)


def test_two_faults_at_once_are_unexplained_with_both_to_look_at():
    data = healthy(1).copy(deep=True)
    data["y"][ONSET:, 0] += 6
    data["y"][ONSET:, 2] -= 6
    (episode,) = fidiag.events(model().diagnose(data)).itertuples()
    assert (episode.verdict, episode.channel, episode.kind) == ("unexplained", None, None)
    assert {"y1 high", "y3 low"} <= set(episode.symptoms)
    assert {"y1", "y3"} <= set(episode.other_suspects[:3])


def test_a_bias_behind_a_dead_time_is_dated_from_the_actuator():
    rng = np.random.default_rng(0)

    def logged(samples, bias=0.0):
        u = rng.choice([-1.0, 1.0], samples)
        felt = np.pad(u + bias * (np.arange(samples) >= 500), (45, 0))[:samples]
        y = np.column_stack([lfilter([0, 1 - pole], [1, -pole], felt) for pole in (0.5, 0.8, 0.9)])
        return fidiag.dataset(u, y + 0.03 * rng.standard_normal(y.shape))

    fitted = fit_quietly(logged(4000))
    (episode,) = fidiag.events(fitted.diagnose(logged(1200, 0.5))).itertuples()
    assert (episode.channel, episode.kind) == ("u1", "bias")
    assert episode.start == pytest.approx(500, abs=5)
