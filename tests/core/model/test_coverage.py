"""Where the healthy data do not vouch for the kernel, nothing is claimed with confidence."""

import control
import numpy as np
import pytest

import fidiag
from tests.plants import fit_quietly, random_plant, record

TANKS = control.ss(
    [[-0.3, 0.2, 0], [0.2, -0.5, 0.2], [0, 0.2, -0.3]],
    [[0.5], [0], [0]],
    np.eye(3),
    0,
    inputs="u1",
    outputs=["y1", "y2", "y3"],
).sample(1.0)


def wrongly_isolated(result, truth):
    episodes = fidiag.events(result)
    return ((episodes["verdict"] == "isolated") & (episodes["channel"] != truth)).any()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("offset", "amplitude"), [(3, 1), (0, 5)])
def test_a_linear_plant_stays_quiet_under_larger_inputs(seed, offset, amplitude):
    plant, rng = random_plant(seed), np.random.default_rng(seed)
    model = fidiag.fit(record(plant, 1500, seed, noise=0.1))
    u = offset + amplitude * rng.standard_normal((600, 2))
    result = model.diagnose(fidiag.simulate(plant, u=u, noise=0.01, seed=1))
    assert result["alarm"].mean() < 0.03


def test_a_weakly_excited_actuator_is_not_ruled_out():
    for seed in range(12):
        plant, rng = random_plant(seed), np.random.default_rng(seed)
        u = rng.standard_normal((1900, 2)) * [1, 0.01]
        fault = fidiag.Fault("u2", "bias", 0.3, start=1600)
        data = fidiag.simulate(plant, u=u, noise=0.01, faults=fault, seed=seed)
        result = fit_quietly(data.isel(time=slice(1500))).diagnose(
            data.isel(time=slice(1500, None))
        )
        assert result["alarm"][120:].mean() > 0.5
        assert not wrongly_isolated(result, "u2")


def test_inputs_that_nearly_copy_each_other_are_named():
    u = np.random.default_rng(0).standard_normal((1500, 2)) @ [[1, 1], [0, 0.01]]
    model = fidiag.fit(fidiag.simulate(random_plant(0), u=u, noise=0.01, seed=0))
    assert "'u1', 'u2' has little excitation of its own" in model.notes[0]


@pytest.mark.parametrize("generator", ["nullspace", "innovation"])
@pytest.mark.parametrize("law", [([1], [1]), ([0.45, -0.4], [1, -1])], ids=["P", "PI"])
def test_a_loop_without_dither_is_named_and_its_actuator_suspected(generator, law):
    loop = {"controller": control.tf(*law, 1.0, inputs="y1", outputs="u1"), "u": 0, "noise": 4e-4}
    for seed in range(3):
        healthy = fidiag.simulate(TANKS, 3000, seed=seed, **loop)
        model = fit_quietly(healthy, generator=generator)
        assert any("'u1' follows exactly from the outputs" in note for note in model.notes)
        fault = fidiag.Fault("u1", "bias", 0.3, start=100)
        result = model.diagnose(fidiag.simulate(TANKS, 400, faults=fault, seed=9, **loop))
        assert result["alarm"].any()
        assert not wrongly_isolated(result, "u1")


def test_one_bent_sensor_in_a_new_region_is_not_isolated():
    def bent(level, samples):
        u = level + np.random.default_rng(level).standard_normal(samples)
        data = fidiag.simulate(TANKS, u=u, noise=1e-4, seed=1)
        return data.assign(y=data["y"] + [0, 0.01, 0] * data["y"].values ** 2)

    episodes = fidiag.events(fidiag.fit(bent(0, 3000)).diagnose(bent(3, 300)))
    assert len(episodes) > 0
    assert "isolated" not in episodes["verdict"].tolist()


@pytest.mark.parametrize("seed", range(3))
def test_fine_sampling_without_noise_never_rules_out_the_truth(seed):
    plant = random_plant(seed, 4, 1, 2)
    plant = control.ss(plant.A - np.eye(4), plant.B, plant.C, 0).sample(0.001)
    model = fit_quietly(record(plant, 2000, 0))
    for channel in range(3):
        result = model.diagnose(record(plant, 150, 1, faults={channel: np.arange(150) >= 50}))
        assert result["alarm"].any()
        assert result["suspect"][:, channel].equals(
            result["alarm"].assign_coords(channel=model.channels[channel])
        )
