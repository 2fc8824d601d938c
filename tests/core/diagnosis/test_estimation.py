import control
import numpy as np
import pytest

import fidiag
from tests.plants import random_plant, record

PLANT = random_plant(0)
SIGNAL = np.random.default_rng(5).standard_normal(1000) + 1


@pytest.mark.parametrize("channel", range(6))
def test_without_noise_the_fault_signal_is_recovered(channel):
    model = fidiag.fit(record(PLANT, 300, 0), horizon=8)
    found = model.estimate(record(PLANT, 1000, 1, faults={channel: SIGNAL})).isel(channel=channel)
    np.testing.assert_allclose(found[8:-8], SIGNAL[8:-8], atol=1e-8)
    assert found["hidden"] < 1e-6


@pytest.mark.parametrize("whiten", [True, False])
@pytest.mark.parametrize("channel", [0, 3])
def test_the_uncertainty_is_the_spread_of_the_error(channel, whiten):
    chosen = fidiag.generator("nullspace", whiten=whiten)
    model = fidiag.fit(record(PLANT, 4000, 0, noise=0.2), horizon=8, generator=chosen)
    data = record(PLANT, 1000, 1, noise=0.2, faults={channel: SIGNAL})
    found = model.estimate(data).isel(channel=channel)
    error = np.sqrt(np.nanmean((found.values - SIGNAL) ** 2))
    assert error == pytest.approx(float(found["uncertainty"]), rel=0.15)


def test_simultaneous_faults_are_estimated_jointly():
    model = fidiag.fit(record(PLANT, 300, 0), horizon=8)
    data = record(PLANT, 1000, 1, faults={0: SIGNAL, 4: -2.0})
    found = model.estimate(data, channels=["y3", "u1"])[8:-8]
    np.testing.assert_allclose(found.sel(channel="u1"), SIGNAL[8:-8], atol=1e-7)
    np.testing.assert_allclose(found.sel(channel="y3"), -2, atol=1e-7)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_zero_at_one_hides_a_bias_and_that_is_marked(noise):
    # The state is the last input, so every output sees only the input's change.
    gains = np.array([[1.0], [2.0], [-1.0]])
    plant = control.ss([[0.0]], [[1.0]], -gains, gains, True)
    model = fidiag.fit(record(plant, 3000, 0, noise=noise), horizon=6)
    found = model.estimate(record(plant, 200, 1, noise=noise, faults={0: 1.0}))
    assert abs(found.sel(channel="u1").mean()) < 0.1
    assert found["hidden"].sel(channel="u1") > 0.9
    assert found["hidden"].sel(channel="y1") < 0.01


def test_faint_noise_still_gives_its_true_uncertainty():
    model = fidiag.fit(record(PLANT, 4000, 0, noise=1e-8), horizon=8)
    found = model.estimate(record(PLANT, 1000, 1, noise=1e-8, faults={3: SIGNAL})).isel(channel=3)
    error = np.sqrt(np.nanmean((found.values - SIGNAL) ** 2))
    assert error == pytest.approx(float(found["uncertainty"]), rel=0.15)
