"""The arithmetic of a review, against plain matrices and SciPy."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import fidiag
from fidiag._core.baseline.soft import Rereading, SoftSensors
from fidiag._core.inquiry import misfit
from fidiag._core.inquiry.fast_scales import FastScales
from fidiag._core.inquiry.robust import Stream, robust_fit
from tests.plants import random_plant, record


@given(st.integers(1, 70))
def test_wavelets_are_haars(length):
    scales = misfit.Scales(np.ones(length, bool))
    rows, padding = scales.of(np.eye(length)), len(scales.weights) - length
    np.testing.assert_allclose(rows.T @ rows, np.eye(length), atol=1e-12)
    for row, start, stop, level in zip(rows, *scales.basis, strict=True):
        expected = np.zeros(length + padding)
        expected[start:stop] = (stop - start) ** -0.5
        expected[start : (start + stop) // 2] *= 1 if level == scales.top else -1
        np.testing.assert_allclose(row, expected[padding:])


@pytest.mark.parametrize("horizon", [3, 8])
def test_noise_of_unknown_size_has_students_density(horizon):
    """With 4 sensors, the shorter predictor leaves the noise fewer axes than there are errors."""
    model = fidiag.fit(record(random_plant(0), 3000, 0, noise=0.1), horizon=horizon)._model
    baseline, rng = model.hearing.baseline, np.random.default_rng(0)
    predictor, channels = baseline.reader.predictor, [0, 3]
    scales, width = FastScales(np.ones(64, bool), baseline), len(predictor.offset)
    parts = scales.of(rng.normal(size=(64, width)))
    squares, gains = scales.along_noise(parts, channels)
    found = scales.unknown_shape(squares, gains, np.ones(64), width)

    for own, channel in zip(found, channels, strict=True):
        # Each row is what one sample of noise, from before the stretch on, adds to the wavelets.
        pulses = scales.of(predictor.response(channel, np.eye(64 + horizon))[:, horizon:])
        for variance, costs in zip(misfit._VARIANCES[:5], own, strict=False):
            expected = []
            for part, added in zip(parts, pulses.swapaxes(0, 1), strict=True):
                law = scipy.stats.multivariate_t(shape=np.eye(width), df=5)
                noisy = scipy.stats.multivariate_t(
                    shape=np.eye(width) + variance * added.T @ added, df=5
                )
                expected.append(law.logpdf(0 * part) - noisy.logpdf(part))
            np.testing.assert_allclose(costs, scales.levels * scales.weights @ expected, rtol=1e-6)


@pytest.mark.parametrize("least", [0.9, 30, 900, 3e5])
def test_the_best_variance_is_the_foot_of_a_parabola(least):
    misfits = np.log(np.maximum(misfit._VARIANCES, 1e-9) / least) ** 2
    assert misfit.best_variance(misfits) == pytest.approx(least)


def test_a_robust_fit_finds_each_cases_minimum():
    rng = np.random.default_rng(0)
    bases, weights = 3 * rng.normal(size=(2, 3, 40, 4)), rng.random(40)
    known, mix = np.array([[0, 0], [0, 1.0]]), np.array([[1, 0.5], [1, 0]])
    parts = 0.4 * bases[0, 1] + bases[1, 1] + rng.normal(size=(40, 4))
    stream = Stream.of(parts, bases.reshape(6, 40, 4), weights, known, mix)
    amounts, (misfits,) = robust_fit([stream], np.zeros(6))

    for case, (recipe, onset) in enumerate(np.ndindex(2, 3)):
        target = parts - np.tensordot(known[recipe], bases[:, onset], 1)
        shape = np.tensordot(mix[recipe], bases[:, onset], 1)

        def cost(amount, target=target, shape=shape):
            return 4.5 * np.log1p(np.sum((target - amount * shape) ** 2, axis=1) / 5) @ weights

        assert misfits[case] == pytest.approx(cost(amounts[case]))
        assert misfits[case] == pytest.approx(scipy.optimize.minimize_scalar(cost).fun, rel=1e-3)
    assert misfits.argmin() == 4


def test_a_shape_that_cancels_explains_nothing():
    """As the gain of a sensor does, when it reads zero far from its healthy level."""
    rng, level = np.random.default_rng(0), 1e4 / 3
    step = rng.normal(size=(1, 40, 4))
    bases, parts = np.concatenate([step, -level * step]), -level * step[0]
    stream = Stream.of(parts, bases, np.ones(40), np.zeros((1, 2)), np.array([[level, 1]]))
    _, (misfits,) = robust_fit([stream], np.ones(1))
    assert misfits[0] > 0.9 * misfit.student(np.vecdot(parts, parts), 4).sum()


@pytest.mark.parametrize("error", [0.1, 1e2, 1e9])
@pytest.mark.parametrize("bends", [0, 7])
def test_rereading_one_channel_is_reading_them_all(bends, error):
    rng, features = np.random.default_rng(0), 1 + 2 * 4 + bends
    soft = SoftSensors(
        np.array([0, 1, 3]),
        rng.normal(size=(9, bends)) * (rng.random((9, bends)) < 0.3),
        rng.normal(size=(features, 4)),
        rng.normal(size=(4, features, 5)),
    )
    frames = rng.normal(size=(30, 4))
    faulty = frames + error * (np.arange(4) == 2)
    found = Rereading(soft, faulty)(2, frames[:, 2])
    np.testing.assert_allclose(found, soft.read(frames), rtol=1e-9)
