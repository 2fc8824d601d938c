import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space, subspace_angles

import fidiag
from tests import reference
from tests.plants import fit_quietly, random_plant, record


def flat(kernel):
    return np.asarray(kernel).reshape(len(kernel), -1)


@given(seed=st.integers(0, 10_000), feedthrough=st.booleans())
def test_noise_free_data_give_the_parity_space_of_the_model(seed, feedthrough):
    plant = random_plant(seed, 4, 2, 3, feedthrough=feedthrough)
    model = fidiag.fit(record(plant, 200, seed), horizon=6)
    k_y = null_space(reference.observability(plant, 6).T).T
    k_u = -k_y @ reference.toeplitz(plant, 6)
    nominal = np.concatenate([k_u.reshape(14, 6, 2), k_y.reshape(14, 6, 3)], axis=2)
    assert model.order == 4
    assert model.kernel.shape == nominal.shape
    assert subspace_angles(flat(model.kernel).T, flat(nominal).T).max() < 1e-7


def test_the_printed_signatures_mix_correlated_inputs_and_ours_do_not():
    plant = random_plant(0, 4, 2, 3, feedthrough=True)
    u = np.random.default_rng(0).standard_normal((400, 2)) @ [[1, 0.9], [0, 0.4]]
    data = fidiag.simulate(plant, u=u)
    kernel = fidiag.fit(data, horizon=6).kernel.values
    k_y = flat(kernel[:, :, 2:])
    true = k_y @ reference.toeplitz(plant, 6)[:, 0::2]
    rows = reference.hankel(data, 6)[0].reshape(-1, 6, 5)
    l21 = np.linalg.qr(np.hstack([flat(rows[:, :, :2]), flat(rows[:, :, 2:])]), "r").T[12:, :12]
    assert subspace_angles(true, k_y @ l21[:, 0::2]).max() > 0.3
    np.testing.assert_allclose(-kernel[:, :, 0], true, atol=1e-9)


@pytest.mark.parametrize("whiten", [True, False])
@pytest.mark.parametrize("samples", [1200, 70_000])
def test_the_kernel_equals_a_dense_lq_factorisation(whiten, samples):
    data = fidiag.simulate(random_plant(1, 3, 2, 3), samples // 2, records=2, noise=0.01, seed=1)
    data["y"] += 1e6
    data["y"][[5, 700], 1] = np.nan
    chosen = fidiag.generator("nullspace", order=3, whiten=whiten)
    found = flat(fidiag.fit(data, horizon=5, generator=chosen).kernel)
    expected = flat(reference.nullspace_kernel(data, 5, 3, whiten))
    # KᵀK does not depend on the signs of the singular vectors.
    np.testing.assert_allclose(found.T @ found, expected.T @ expected, rtol=1e-5, atol=1e-6)


def test_the_healthy_residual_is_white():
    data = record(random_plant(2), 1500, 2, noise=0.2)
    residuals = fidiag.fit(data, horizon=8).residuals(data).values[7:]
    covariance = residuals.T @ residuals / len(residuals)
    np.testing.assert_allclose(covariance, np.eye(len(covariance)), atol=1e-3)


def test_driving_a_quiet_plant_harder_raises_no_alarm():
    plant = random_plant(3)
    model = fidiag.fit(record(plant, 4000, 0, noise=1e-3), horizon=8)
    assert model.diagnose(record(plant, 500, 1, noise=1e-3, amplitude=3))["alarm"].mean() < 0.05


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"order": 17}, "at most 16, or a horizon of at least 6"),
        ({"order": 2}, "show 5 states"),
        ({"order": -1}, "whole number"),
        ({"order": 2.5}, "whole number"),
        ({"whiten": "no"}, "True or False"),
        ({"ordre": 4}, "Did you mean 'order'"),
    ],
)
def test_settings_that_cannot_be_honoured(settings, message):
    data = record(random_plant(0), 200, 0)
    with pytest.raises(fidiag.FidiagError, match=message):
        fit_quietly(data, horizon=5, generator=fidiag.generator("nullspace", **settings))


@pytest.mark.parametrize("noise", [0.1, 1e-6])
def test_a_wide_kernel_is_that_of_the_svd(monkeypatch, noise):
    data = record(random_plant(1, 3, 2, 3), 1500, 1, noise=noise)
    plain = fit_quietly(data, horizon=6)
    monkeypatch.setattr("fidiag_nullspace._WIDE", 1)
    wide = fit_quietly(data, horizon=6)
    np.testing.assert_allclose(wide.singular_values, plain.singular_values, rtol=1e-8)
    np.testing.assert_allclose(*(model.diagnose(data).statistic for model in (wide, plain)), 1e-7)
