import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import fidiag
from benchmarks import protocols
from tests.plants import fit_quietly, random_plant, record


def test_closed_loop():
    found = []
    for healthy, test in map(protocols.closed_loop, range(6)):
        model = fit_quietly(healthy, horizon=15, generator="innovation", classifier="sequential")
        found.append(fidiag.score(model.diagnose(test), test)["accuracy"])
        assert not any("feedback" in note for note in model.notes)
    assert np.mean(found) >= 0.98


@pytest.mark.parametrize("delay", [0, 1])
def test_the_plant_is_learnt_and_not_its_controller(delay):
    """y[k] = 0.8·y[k−1] − 0.3·y[k−2] + u[k−1] + d·u[k] + e[k], u[k] = r[k] − y[k − delay]/2."""
    feedthrough = 0.6 * delay
    dither, noise = np.random.default_rng(0).standard_normal((2, 20_000))
    control_law = np.pad([0.5], (delay, 0))
    loop = np.polynomial.polynomial.polyadd(
        [1, -0.8, 0.3], np.convolve([feedthrough, 1], control_law)
    )
    y = lfilter([feedthrough, 1], loop, dither) + lfilter([1], loop, noise)
    u = dither - lfilter(control_law, 1, y)
    row = fit_quietly(fidiag.dataset(u, y), horizon=9, generator="innovation").kernel.values[-1]
    expected = np.zeros((9, 2))
    expected[-3:] = [[0, 0.3], [-1, -0.8], [-feedthrough, 1]]
    np.testing.assert_allclose(row / row[-1, 1], expected, atol=0.04)


def test_a_controller_without_memory_is_noticed():
    plant = random_plant(101, 4, 2, 4, radius=0.7)
    gain = control.ss([], [], [], 0.08 * np.random.default_rng(0).standard_normal((2, 4)), True)
    data = fidiag.simulate(
        plant, 4000, controller=gain, u="white", amplitude=0.2, noise=0.09, seed=0
    )
    assert not fit_quietly(data, horizon=15, generator="innovation").kernel[:, -1, :2].any()


@pytest.mark.parametrize("feedthrough", [True, False])
def test_given_settings_are_plain_least_squares(feedthrough):
    data = record(random_plant(1, feedthrough=True), 800, 1, noise=0.2)
    chosen = fidiag.generator("innovation", lags=2, feedthrough=feedthrough)
    found = fit_quietly(data, horizon=5, generator=chosen).residuals(data).values[4:]
    z = np.hstack([data.u, data.y])
    known = np.hstack([z[2:-2], z[3:-1], z[4:, : 2 * feedthrough], np.ones((796, 1))])
    errors = z[4:, 2:] - known @ np.linalg.lstsq(known, z[4:, 2:])[0]
    energy = np.vecdot(errors @ np.linalg.inv(errors.T @ errors / 796), errors)
    assert found.shape[1] == 3 * 4
    np.testing.assert_allclose(np.sum(found[:, -4:] ** 2, axis=1), energy, atol=0.02)
    np.testing.assert_allclose(found[1:, :-4], found[:-1, 4:], atol=1e-9)


@given(seed=st.integers(0, 1000), horizon=st.integers(1, 7), inputs=st.booleans())
def test_the_newest_error_is_white_at_any_horizon(seed, horizon, inputs):
    data = fidiag.simulate(random_plant(seed, 3, 2, 3), 500, noise=0.1, seed=seed)
    data = data if inputs else fidiag.dataset(None, data.y.values)
    errors = fit_quietly(data, horizon=horizon, generator="innovation").residuals(data).values
    np.testing.assert_allclose(np.cov(errors[horizon - 1 :, -3:].T), np.eye(3), atol=0.01)


@pytest.mark.parametrize("flaw", ["no noise", "noise of rank one", "copied input", "constants"])
def test_degenerate_data(flaw):
    noise = {"no noise": 0, "noise of rank one": np.full((4, 4), 0.01)}.get(flaw, 0.01)
    data = fidiag.simulate(random_plant(3), 3000, noise=noise, seed=0).drop_dims("channel")
    u, y = data.u.values, data.y.values
    if flaw == "copied input":
        data = fidiag.dataset(u[:, [0, 1, 1]], y)
    if flaw == "constants":
        data = fidiag.dataset(*(np.column_stack([side, np.ones(3000)]) for side in (u, y)))
    model = fit_quietly(data.isel(time=slice(2000)), horizon=12, generator="innovation")
    test = fidiag.inject(data.isel(time=slice(2000, None)), fidiag.Fault("y2", size=2, start=500))
    found = fidiag.score(model.diagnose(test), test)
    assert found["accuracy"] > 0.98
    assert found["false_alarm_rate"] < 0.03


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lags": 5}, "horizon of at least 6"),
        ({"lags": -1}, "whole number"),
        ({"feedthrough": "no"}, "True, False or None"),
    ],
)
def test_settings_that_cannot_be_honoured(settings, message):
    data = record(random_plant(0), 200, 0, noise=0.1)
    with pytest.raises(fidiag.FidiagError, match=message):
        fit_quietly(data, horizon=5, generator=fidiag.generator("innovation", **settings))
