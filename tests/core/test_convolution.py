"""Filter banks against plain correlation, alone and inside `diagnose`."""

import numpy as np
import pytest

import fidiag
from benchmarks.protocols import random_plant
from fidiag._core.convolution import FilterBank, Segments, Transform
from fidiag._core.residuals import measuring


@pytest.mark.parametrize(("lags", "windows"), [(1, 9), (7, 1), (20, 64), (20, 65), (61, 130)])
def test_a_bank_correlates_each_filter_with_the_signals(lags, windows):
    rng, transform = np.random.default_rng(0), Transform(Segments(lags))
    series, filters = rng.normal(size=(3, windows + lags - 1)), rng.normal(size=(5, 3, lags))
    bank, spectra = FilterBank(transform, filters, 2), transform.spectra(series)
    expected = np.array([sum(map(np.correlate, series, each)) for each in filters])
    np.testing.assert_allclose(bank.outputs(spectra)[:, :windows], expected, atol=1e-12)
    np.testing.assert_allclose(
        bank.outputs(spectra, slice(1, 2))[:, :windows], expected[2:4], atol=1e-12
    )
    for some in (np.arange(windows), np.arange(windows)[::2]):
        squares = np.add.reduceat(expected[:, some] ** 2, [0, 2, 4])
        np.testing.assert_allclose(bank.squares(spectra, some), squares, atol=1e-10)


def test_a_bank_takes_filters_that_skip_the_first_channels_or_all():
    rng, transform = np.random.default_rng(0), Transform(Segments(6))
    series, filters = rng.normal(size=(4, 55)), np.triu(rng.normal(size=(20, 24))).reshape(20, 4, 6)
    filters[5:10] = 0
    bank, spectra = FilterBank(transform, filters, 5), transform.spectra(series)
    expected = np.array([sum(map(np.correlate, series, each)) for each in filters])
    np.testing.assert_allclose(bank.outputs(spectra)[:, :50], expected, atol=1e-12)
    squares = np.sum(expected.reshape(4, 5, 50) ** 2, axis=1)
    np.testing.assert_allclose(bank.squares(spectra, np.arange(50)), squares, atol=1e-10)


@pytest.mark.parametrize("loud", [1e1, 1e2, 1e3, 1e5])
def test_a_quiet_window_keeps_its_digits_beside_a_loud_one(loud):
    rng, transform = np.random.default_rng(0), Transform(Segments(20))
    series, filters = rng.normal(size=(3, 115)), rng.normal(size=(20, 3, 20))
    series[1, 40:42] *= loud
    expected = sum(sum(map(np.correlate, series, each)) ** 2 for each in filters)
    found = FilterBank(transform, filters, 20).squares(transform.spectra(series), np.arange(96))
    np.testing.assert_allclose(found[0], expected, rtol=2e-11)


class Reading:
    """A classifier that reads what the banks make only on demand."""

    def scorer(self, dictionaries):
        return self

    def score(self, evidence):
        return np.sum(evidence.coordinates**2, axis=2) + evidence.residual[:, :1] ** 2


@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
@pytest.mark.parametrize(
    ("drive", "options"),
    [
        (1, {}),
        (3, {"max_faults": 2, "trusted": "u1"}),
        (1, {"classifier": "sequential"}),
        (1, {"classifier": Reading()}),
    ],
)
def test_banks_and_products_agree_beside_holes_and_a_vast_spike(drive, options, monkeypatch):
    monkeypatch.setattr(measuring, "_LEAST_SAVING", 0)
    plant = random_plant(0, 3, 3, 5)
    healthy = fidiag.simulate(plant, 3000, u="white", noise=0.01, seed=1)
    model = fidiag.fit(healthy, horizon=20, **options)
    u = drive * np.random.default_rng(2).normal(size=(7000, 3))
    data = fidiag.simulate(plant, 7000, u=u, noise=0.01, seed=2)
    y = data["y"].values
    y[700:1000, 1] += 2
    y[1200:1400, [0, 3]] += 2
    y[3000:3005, 1] += 2
    y[1700, 0], y[6500, 2] = np.nan, 1e14
    banked = model.diagnose(data)
    assert "_banks" in vars(model._engine._measurer)
    monkeypatch.setattr(measuring, "_LEAST_SAVING", np.inf)
    plain = fidiag.Diagnoser(model._model).diagnose(data)
    assert plain["faulty"][750:1000, 4].all()
    for name in ("statistic", "score", "size", "alarm", "suspect", "faulty"):
        np.testing.assert_allclose(banked[name], plain[name], rtol=1e-9, atol=1e-12, err_msg=name)
