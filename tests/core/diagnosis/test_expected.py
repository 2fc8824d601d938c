"""The truth is the reading that was taken away."""

import numpy as np
import pytest

import fidiag
from fidiag import paper
from fidiag._core.diagnosis.faintest import faintest_biases
from fidiag._core.residuals import expected
from tests.core.verdicts.plants import healthy, model
from tests.plants import fit_quietly


def error(found, truth):
    return np.sqrt(np.nanmean((np.asarray(found) - np.asarray(truth)) ** 2))


@pytest.mark.parametrize("reading", [np.nan, 0.3, -9999.0])
def test_it_stands_in_for_a_sensor_whatever_that_reads(reading):
    data = healthy(1)
    truth, before = data["y"].values[:, 1].copy(), model().expected(data).sel(channel="y2")
    data["y"][400:, 1] = reading
    found = model().expected(data).sel(channel="y2")
    np.testing.assert_allclose(found, before, atol=1e-8)
    assert np.flatnonzero(np.isnan(found.values)).tolist() == list(range(model().horizon - 1))
    assert error(found, truth) < 0.15 < 0.2 * truth.std()
    assert error(found, truth) == pytest.approx(float(found["uncertainty"]), rel=0.2)


def test_another_blank_channel_is_done_without_and_no_channel_gives_no_value():
    data = healthy(1)
    truth = data["y"].values[:, 1].copy()
    data["y"][400:, 1:3] = np.nan
    assert error(model().expected(data).sel(channel="y2")[400:], truth[400:]) < 0.2
    data["y"][800:] = data["u"][800:] = np.nan
    assert model().expected(data)[800:].isnull().all()


def test_scattered_holes_leave_few_samples_without_a_value():
    data = healthy(1)
    truth = data["y"].values[:, 1].copy()
    for side in "uy":
        data[side].values[np.random.default_rng(0).random(data[side].shape) < 0.03] = np.nan
    found = model().expected(data).sel(channel="y2")
    assert found.isnull().mean() < 0.05
    assert error(found, truth) < 0.3 * truth.std()


def test_a_sensor_is_told_from_the_past_in_any_pieces(monkeypatch):
    data = healthy(2)
    whole = model().expected(data)
    assert error(whole.sel(channel="u1"), data["u"][:, 0]) < 0.3 * data["u"].std()
    monkeypatch.setattr(expected, "_SAMPLES_AT_A_TIME", 333)
    np.testing.assert_allclose(model().expected(data.chunk(time=500)), whole, atol=1e-9)
    np.testing.assert_allclose(model().expected(data.isel(time=slice(50)))[:, 2:], whole[:50, 2:])


def test_a_known_plant_gives_the_exact_reading():
    plant = paper.repaired_plant()
    data = fidiag.simulate(plant, 100, u="white", seed=0)
    found = fidiag.from_plant(plant, horizon=6).expected(data)
    np.testing.assert_allclose(found[5:, 1:], data["y"][5:], atol=1e-6)


def test_it_follows_a_plant_that_bends():
    def log(seed):
        rng = np.random.default_rng(seed)
        u = np.convolve(rng.uniform(-2, 2, 41).repeat(100), np.ones(101) / 101, "valid")
        y = np.column_stack([u, u**2]) + rng.normal(0, 0.01, (len(u), 2))
        return fidiag.dataset(u, y, dt=1.0)

    data = log(1)
    found = fit_quietly(log(0), horizon=4).expected(data).sel(channel="y2")
    assert error(found[200:], data["y"][200:, 1]) < 0.25 * data["y"][:, 1].std()


def test_the_faintest_bias_parts_those_that_are_heard_from_those_that_are_not():
    faintest = faintest_biases(model()._engine, 1200)
    for at, name in enumerate(model().outputs):
        for factor, heard in ((2, True), (0.3, False)):
            data = healthy(3)
            data["y"][:, at] += factor * faintest[name]
            assert (len(fidiag.events(model().diagnose(data))) > 0) == heard
