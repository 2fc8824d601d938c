import control
import numpy as np
import pytest

import fidiag
from tests.plants import fit_quietly, random_plant, record

WAVE, OTHER_WAVE = np.sin(0.7 * np.arange(200)), np.cos(0.2 * np.arange(200))


def twin_actuators():
    plant = random_plant(1, 4, 2, 4)
    return control.ss(plant.A, plant.B[:, [0, 0, 1]], plant.C, np.zeros((4, 3)), True)


def named(flags):
    """The channels flagged in nine windows of ten."""
    return flags["channel"].values[flags[20:].mean("time") > 0.9].tolist()


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("size", [1, 20])
def test_twin_actuators_are_both_suspect(noise, size):
    plant = twin_actuators()
    model = fidiag.fit(record(plant, 3000, 0, noise=noise), horizon=8)
    result = model.diagnose(record(plant, 200, 1, noise=noise, faults={0: size * WAVE}))
    assert named(result["suspect"]) == ["u1", "u2"]
    injected = fidiag.inject(record(plant, 200, 1, noise=noise), fidiag.Fault("u2", "bias", size))
    assert named(model.diagnose(injected)["suspect"]) == ["u1", "u2"]
    (episode,) = fidiag.events(result).itertuples()
    assert episode.verdict == "ambiguous"
    assert episode.confidence < 0.6


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_changed_plant_is_unexplained(noise):
    plant = random_plant(2)
    model = fidiag.fit(record(plant, 2000, 0, noise=noise), horizon=10)
    changed = control.ss(0.6 * plant.A, plant.B, plant.C, plant.D, True)
    result = model.diagnose(record(changed, 300, 1, noise=noise))
    assert result["unexplained"][10:].mean() > 0.95
    assert not result["faulty"][result["unexplained"]].any()
    assert fidiag.events(result)["verdict"].tolist() == ["unexplained"]


def test_a_new_operating_region_blames_no_channel_with_confidence():
    plant, rng = random_plant(4), np.random.default_rng(0)

    def bent(level, samples):
        data = fidiag.simulate(
            plant, u=level + rng.standard_normal((samples, 2)), noise=0.01, seed=1
        )
        return data.assign(y=data["y"] + 0.003 * data["y"] ** 2)

    episodes = fidiag.events(fit_quietly(bent(0, 2000), horizon=10).diagnose(bent(10, 300)))
    assert len(episodes) > 0
    assert episodes["confidence"].max() < 0.5


@pytest.mark.parametrize("noise", [0, 0.05])
def test_two_faults_need_max_faults_of_two(noise):
    plant = random_plant(3, 5, 2, 6)
    healthy = record(plant, 3000, 0, noise=noise)
    data = record(plant, 200, 1, noise=noise, faults={1: WAVE, 4: -2.0})
    assert fidiag.fit(healthy, horizon=10).diagnose(data)["unexplained"][20:].all()
    result = fidiag.fit(healthy, horizon=10, max_faults=3).diagnose(data)
    assert named(result["faulty"]) == named(result["suspect"]) == ["u2", "y3"]
    episodes = fidiag.events(result)
    assert episodes["channel"].tolist() == ["u2", "y3"]
    np.testing.assert_allclose(np.abs(episodes["size"]), [0.5**0.5, 2], rtol=0.1)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_set_that_is_not_left_invertible_is_reported(noise):
    plant = twin_actuators()
    with pytest.warns(fidiag.FidiagWarning, match=r"set 'u1 \+ u2' is not left invertible"):
        model = fidiag.fit(record(plant, 3000, 0, noise=noise), horizon=8, max_faults=2)
    result = model.diagnose(record(plant, 200, 1, noise=noise, faults={0: WAVE, 1: OTHER_WAVE}))
    assert named(result["suspect"]) == ["u1", "u2"]
    assert (result["faulty"].sum("channel")[20:] == 1).mean() > 0.95


def test_as_many_faults_as_outputs_are_not_guessed_at():
    plant = random_plant(5, 3, 2, 2)
    with pytest.warns(fidiag.FidiagWarning, match="explain anything"):
        model = fidiag.fit(record(plant, 300, 0), horizon=8, max_faults=2)
    result = model.diagnose(record(plant, 200, 1, faults={0: WAVE, 3: OTHER_WAVE}))
    assert result["unexplained"][20:].all()


def test_a_trusted_input_is_never_blamed():
    plant = random_plant(0)
    model = fidiag.fit(record(plant, 1500, 0, noise=0.05), horizon=8, trusted="u1")
    result = model.diagnose(record(plant, 200, 1, noise=0.05, faults={0: 3 * WAVE}))
    assert result["alarm"][20:].all()
    assert not result["suspect"].sel(channel="u1").any()


def test_a_large_fault_does_not_hide_a_small_one():
    for seed in range(6):
        plant = random_plant(seed, 5, 2, 6)
        model = fidiag.fit(record(plant, 3000, 0, noise=0.05), horizon=10, max_faults=2)
        result = model.diagnose(record(plant, 200, 1, noise=0.05, faults={0: 16.0, 3: 0.6}))
        assert {"u1", "y2"} <= set(named(result["suspect"]))
