import numpy as np
import pytest

import fidiag
from tests.plants import fit_quietly, random_plant, record

NOISE = 0.02


def bent(seed, samples, bias=0.0):
    """A valve that saturates, and a mode that turns a gain round."""
    rng = np.random.default_rng(seed)
    valve = np.repeat(rng.uniform(-2, 2, samples // 4), 4)
    mode = np.repeat(rng.integers(2, size=samples // 20), 20)
    x = np.zeros((samples + 1, 2))
    for k, flow in enumerate(np.clip(valve, -1, 1)):
        x[k + 1] = 0.7 * x[k, 0] + 0.5 * flow, 0.5 * x[k, 1] + (mode[k] - 0.5) * x[k, 0]
    y = x[:-1] @ [[1, 0, 1], [0, 1, 1]] + NOISE * rng.standard_normal((samples, 3))
    y[samples // 2 :, 1] += bias
    return fidiag.dataset(np.column_stack([valve, mode]), y)


@pytest.fixture(scope="module")
def models():
    return [
        fit_quietly(bent(0, 3000), horizon=9, generator=generator, trusted="u2")
        for generator in ("innovation", fidiag.generator("nonlinear", bends=150))
    ]


def test_it_sees_a_fault_that_the_bends_hide_from_a_linear_predictor(models):
    valve = bent(1, 800)
    valve["u"].values[400:, 0] += 0.7 * np.random.default_rng(2).standard_normal(400)
    linear, curved = (model.diagnose(valve).alarm.values for model in models)
    assert curved[:400].mean() < 0.02
    assert curved[410:].mean() > max(0.8, linear[410:].mean() + 0.2)


def test_far_outside_the_healthy_range_it_grows_only_linearly(models):
    near, far = (np.abs(models[1].residuals(bent(1, 200, bias))[-1]).max() for bias in (1e3, 1e6))
    assert far / near == pytest.approx(1e3, rel=0.05)


def test_a_linear_model_of_a_bent_plant_points_to_it(models):
    linear, curved = (" ".join(str(model).split()) for model in models)
    assert "plant nonlinear; the 'nonlinear' generator may" in linear
    assert "plant nonlinear generator" in curved


def test_it_is_stored(models, tmp_path):
    fidiag.save(models[1], tmp_path / "model.zip")
    loaded, data = fidiag.load(tmp_path / "model.zip"), bent(1, 100)
    np.testing.assert_allclose(loaded.residuals(data), models[1].residuals(data), atol=1e-9)


def test_on_a_linear_plant_it_is_innovation():
    healthy = record(random_plant(3, 3, 2, 4), 1200, 0, noise=0.05)
    linear, curved = (
        fidiag.fit(healthy, horizon=9, generator=g) for g in ("innovation", "nonlinear")
    )
    np.testing.assert_allclose(curved.kernel, linear.kernel, atol=1e-8)
    assert curved.threshold == pytest.approx(linear.threshold, rel=0.02)
    assert "nonlinear" not in str(linear)
