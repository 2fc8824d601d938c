"""The quick formulas on the way to a verdict, against plain ones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal, stats

import fidiag
from benchmarks.protocols import random_plant
from fidiag._core.data.frames import filled
from fidiag._core.data.rounding import decimal_steps
from fidiag._core.detection.limit import limit_for, peaks
from fidiag._core.episodes.history import History
from fidiag._core.isolation.examples import Pattern
from fidiag._core.isolation.haar import Haar
from fidiag._core.isolation.likelihood import FREEDOM, student
from fidiag._core.isolation.sizes import Products, robust_sizes
from fidiag._core.linalg import quantile
from fidiag._core.residuals.streams import convolved
from tests.plants import fit_quietly


def test_holes_take_the_last_value():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((200, 3)) < 0.2, np.nan, rng.normal(size=(200, 3)))
    values[:2, 0] = np.nan
    plain = pd.DataFrame(values).ffill().fillna(7.0)
    np.testing.assert_array_equal(filled(values, np.full(3, 7.0)), plain)


@pytest.mark.parametrize("share", [0, 0.25, 0.999, 1])
@pytest.mark.parametrize("shape", [(1,), (50,), (51, 3), (20, 2, 3)])
def test_the_quantile_is_numpys(share, shape):
    values = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_allclose(quantile(values, share), np.quantile(values, share, axis=0))


@given(lags=st.integers(1, 12), lead=st.integers(0, 16))
def test_a_streams_rows_are_scipys_filter(lags, lead):
    rng = np.random.default_rng(lags)
    response, signals = rng.normal(size=(lags, 2, 3)), rng.normal(size=(40, 3))
    plain = [
        sum(signal.lfilter(row[:, c], 1, signals[:, c]) for c in range(3))
        for row in response.swapaxes(0, 1)
    ]
    np.testing.assert_allclose(
        convolved(response, signals, lead), np.transpose(plain)[lead:], atol=1e-12
    )


@pytest.mark.parametrize("width", [1, 3])
def test_the_cost_is_that_of_students_law(width):
    points = np.random.default_rng(0).normal(size=(9, width)) * 5
    law = stats.multivariate_t(np.zeros(width), np.eye(width), df=FREEDOM)
    plain = law.logpdf(np.zeros(width)) - law.logpdf(points)
    np.testing.assert_allclose(student((points**2).sum(axis=1), width), plain)


@pytest.mark.parametrize("samples", [8, 64, 256])
def test_the_haar_transform_keeps_the_energy(samples):
    series = np.random.default_rng(0).normal(size=(samples, 2))
    parts = Haar(np.ones(samples, bool)).of(series)
    np.testing.assert_allclose(parts.T @ parts, series.T @ series)


def test_the_few_axes_of_a_wide_plant_keep_the_products_of_all_its_rows():
    data = fidiag.simulate(random_plant(0, 3, 2, 14), 2000, u="white", noise=0.01, seed=0)
    history = History(fit_quietly(data, horizon=3)._engine.model)
    history.add(np.hstack([data["u"], data["y"]])[:400])
    stream = history.stretch(0, 400, [200], 0).streams[0]
    errors = dict(zip((1, 5), np.random.default_rng(0).normal(size=(2, 3, 400)), strict=True))
    target, shapes = stream.beside(errors)
    assert shapes.shape[2] < stream.width
    plain = Products.of(stream, stream.coefficients, stream.added_by(errors))
    np.testing.assert_allclose(Products.of(stream, target, shapes)[:3], plain[:3], atol=1e-6)


@pytest.mark.parametrize("slope", [0.0, 1.0])
def test_a_size_is_where_a_plain_search_finds_the_least_cost(slope):
    rng = np.random.default_rng(1)
    shape = 4 * rng.normal(size=300)
    target = 0.4 * shape + rng.standard_t(3, 300)
    sums = (each[None] for each in (target**2, target * shape, shape**2))
    products = Products(*sums, np.ones(300), 1)

    def cost(size):
        jacobian = 300 * np.log(1 - size * slope)
        return -stats.t(FREEDOM).logpdf(target - size * shape).sum() - jacobian

    plain = optimize.minimize_scalar(cost, bounds=(0, 0.9)).x
    found = robust_sizes(
        [products], np.array([slope]), np.array([300.0]), 1.0, np.array([[-np.inf, np.inf]])
    )[0]
    assert found[0] == pytest.approx(plain, abs=2e-3)


@pytest.mark.parametrize("wanted", [5, 20])
def test_new_noise_passes_a_counted_limit_about_as_often_as_was_asked(wanted):
    old, new = np.random.default_rng(0).random((2, 100_000)) ** 50 / 2
    limit = limit_for(wanted, old, 8 * len(old))
    assert (peaks(new) > limit).sum() == pytest.approx(8 * wanted, rel=0.5)


def test_an_exports_decimals_are_found_and_a_frozen_round_number_is_none():
    values = np.random.default_rng(0).normal(5, 1, (800, 3))
    values[:, 1], values[400:, 2] = values[:, 1].round(1), 5.0
    steps, _ = decimal_steps(values, np.ones(3), np.full(3, np.inf))
    np.testing.assert_allclose(steps[10:], np.tile([0, 0.1, 0], (90, 1)))


@pytest.mark.parametrize("outputs", [2, 6])
def test_the_healthy_cost_is_that_of_healthy_rows(outputs):
    plant = random_plant(0, 3, 2, outputs)
    data, later = (fidiag.simulate(plant, 8000, u="white", noise=0.01, seed=x) for x in (0, 1))
    history = History(fit_quietly(data, horizon=6)._engine.model)
    history.add(np.hstack([later["u"], later["y"]])[:4096])
    predictor = history.stretch(0, 4096, [200], 0).streams[0]
    assert predictor.cost == pytest.approx(predictor.healthy_cost, rel=0.05)


def test_a_course_follows_the_mean_at_each_age():
    ages = np.tile(np.arange(600), 2)
    rise = np.outer(1 - np.exp(-ages / 80), [1, -2])
    rows = rise + 0.05 * np.random.default_rng(0).standard_normal(rise.shape)
    np.testing.assert_allclose(Pattern.from_onset(rows, ages, 1).course[4:], rise[4:600], atol=0.06)
