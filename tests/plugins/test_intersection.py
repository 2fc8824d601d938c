"""The kernel's analyzer on exact kernels."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import subspace_angles

import fidiag
from benchmarks.discernibility import planted
from benchmarks.protocols import random_plant
from fidiag import paper
from tests.discern_plants import (
    PUBLISHED,
    exact_dimensions,
    published,
    quietly,
    short_runs,
    sparse_plant,
    system,
    zeros_of,
)

SEEDS = st.integers(0, 10_000)


def nominal(plant, **options):
    return quietly(fidiag.from_plant, plant, **options).discernibility()


def fitted(data, **options):
    return quietly(fidiag.fit, data, **options).discernibility()


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_plants_have_their_exact_dimensions(shared_data, name):
    entry, plant = published(shared_data, name)
    horizon, expected = entry["exact"]["horizon"], entry["exact"]["dimension"]
    assert nominal(plant, horizon=horizon)["dimension"].values.tolist() == expected
    for seed, length in enumerate([horizon + 2, 24]):
        table = fitted(short_runs(plant, length, seed), horizon=horizon)
        assert table["dimension"].values.tolist() == expected
        assert table.attrs["notes"] == []


@pytest.mark.parametrize("name", ["boeing747", "varga_ex5_4"])
@pytest.mark.parametrize("digits", [7, 12])
def test_logs_rounded_to_few_digits_give_the_same(shared_data, name, digits):
    entry, plant = published(shared_data, name)
    data = short_runs(plant, 14)
    data["y"].values = np.char.mod(f"%.{digits}g", data["y"].values).astype(float)
    table = fitted(data, horizon=entry["exact"]["horizon"])
    assert table["dimension"].values.tolist() == entry["exact"]["dimension"]


@given(SEEDS, st.integers(1, 8), st.booleans())
def test_awkward_plants_match_exact_arithmetic(seed, extra, quickly_sampled):
    a, b, c, d, denominator = sparse_plant(seed)
    if quickly_sampled:
        a, denominator = a + 20 * np.eye(len(a), dtype=int), 20
    plant, horizon = system(a / denominator, b, c, d), len(a) + extra
    expected = exact_dimensions(a, b, c, d, horizon, denominator)
    data = short_runs(plant, horizon + 4, seed, runs=40)
    for table in nominal(plant, horizon=horizon), fitted(data, horizon=horizon):
        np.testing.assert_array_equal(table["dimension"], expected)


def test_data_alone_find_the_zero_of_the_repaired_plant():
    table = fitted(fidiag.simulate(paper.repaired_plant(), 400, seed=1), horizon=5)
    expected = np.diag([5] * 4)
    expected[0, 2] = expected[2, 0] = 1
    np.testing.assert_array_equal(table["dimension"], expected)
    np.testing.assert_allclose(zeros_of(table, "u1", "y2"), [0.95], atol=1e-6)
    np.testing.assert_allclose(table["shared"][0, 2, 0], 0.95 ** np.arange(5), atol=1e-6)
    assert table["angle"][0, 2] == 0
    assert not table["uncertain"].any()


def test_the_printed_plant_has_lost_that_ambiguity_to_rounding():
    table = nominal(paper.printed_plant(), horizon=5)
    assert table["dimension"][0, 2] == 0
    assert table["angle"][0, 2] > 0.01


@given(SEEDS)
def test_angles_are_those_between_the_kernels_columns(seed):
    diagnoser = fidiag.from_plant(random_plant(seed, 3, 1, 4, feedthrough=True), horizon=6)
    table, kernel = diagnoser.discernibility(), diagnoser.kernel.values
    expected = subspace_angles(kernel[:, :, 0], kernel[:, :, 2]).min()
    assert table["angle"][0, 2] == table["angle"][2, 0] == pytest.approx(expected, abs=1e-7)
    assert (table["steady_angle"] >= table["angle"] - 1e-7).all()


@given(SEEDS)
def test_shared_signals_give_one_residual_and_hidden_ones_none(seed):
    a, b, c, d, denominator = sparse_plant(seed)
    unit = 10.0 ** np.random.default_rng(seed).integers(-3, 4, (len(c), 1))
    plant = system(a / denominator, b, unit * c, unit * d)
    diagnoser = quietly(fidiag.from_plant, plant, horizon=len(a) + 3)
    table = diagnoser.discernibility()
    sign = np.r_[-np.ones(plant.ninputs), np.ones(plant.noutputs)]
    matrices = (diagnoser.kernel.values * sign).transpose(2, 0, 1)
    for (one, other), count in np.ndenumerate(table["dimension"].values):
        windows = (table["hidden"][one] if one == other else table["shared"][one, other]).dropna(
            "direction"
        )
        residuals, size = matrices[one] @ windows.values.T, np.abs(matrices[one]).max()
        if one == other:
            assert len(windows) == diagnoser.horizon - count
            assert len(windows) == 0 or np.linalg.matrix_rank(windows) == len(windows)
            np.testing.assert_allclose(residuals, 0, atol=1e-6 * size)
        elif one < other and count:
            assert np.linalg.matrix_rank(residuals, tol=1e-7 * size) == len(windows) == count
            twin = matrices[other] @ table["shared"][other, one, :count].values.T
            np.testing.assert_allclose(residuals, twin, atol=1e-6 * size)


def test_delays_and_zeros_are_told_apart():
    # The input reaches y1 after one sample, and the others after three through (z − 0.5).
    plant = control.tf(
        [[[1]], [[1, -0.5]], [[2, -1]]],
        [[[1, -0.2]], [np.poly([0.2, 0.3, -0.4, 0.6])], [np.poly([0.2, 0.7, -0.8, 0.1])]],
        True,
    )
    table = nominal(plant, horizon=10).isel(channel=0)
    assert table["infinite_zeros"].values[:2].tolist() == [1, 2]
    assert table["dimension"].values[:2].tolist() == [9, 3]
    np.testing.assert_allclose(table["zeros"][1].dropna("zero"), [0.5], atol=1e-8)
    np.testing.assert_allclose(table["hidden"][0], np.eye(10)[-1], atol=1e-8)


def test_repeated_and_complex_zeros_are_precise():
    zeros = [0.6 - 0.5j, 0.6 + 0.5j, -1, -1, -1]
    poles = np.poly([0.1, 0.3, 0.5, -0.2, -0.6])
    plant = control.tf([[np.poly(zeros)], [[1, 0, 0, 0, 0, 0.3]]], [[poles], [poles]], True)
    table = nominal(plant, horizon=8)
    found = np.sort_complex(zeros_of(table, "u[0]", "y[1]").round(8))
    np.testing.assert_allclose(found, np.sort_complex(zeros), atol=1e-8)
    assert not table["uncertain"].any()


@settings(max_examples=10)
@given(SEEDS, st.sampled_from([-1.5, -0.4, 0.0, 0.7, 1.0]))
def test_a_change_of_basis_or_units_changes_nothing(seed, zero):
    rng = np.random.default_rng(seed)
    plant = planted(random_plant(rng, 4, 2, 3), zero, but=1)
    basis = np.linalg.qr(rng.standard_normal((4, 4)))[0] * 10 ** rng.uniform(-3, 3, (4, 1))
    u, y = 10 ** rng.uniform(-6, 6, 2), 10 ** rng.uniform(-6, 6, (3, 1))
    back = np.linalg.inv(basis)
    other = system(basis @ plant.A @ back, basis @ plant.B / u, y * plant.C @ back, plant.D)
    data = short_runs(plant, 12, seed, runs=20)
    converted = data.assign(u=data["u"] * u, y=data["y"] * y[:, 0])
    for before, after in (
        (nominal(plant, horizon=6), nominal(other, horizon=6)),
        (fitted(data, horizon=6), fitted(converted, horizon=6)),
    ):
        np.testing.assert_array_equal(before["dimension"], after["dimension"])
        np.testing.assert_allclose(before["angle"], after["angle"], atol=1e-5)
        np.testing.assert_allclose(zeros_of(after, "u1", "y2"), [zero], atol=1e-6)


def test_trusted_inputs_and_process_faults_are_channels():
    plant = random_plant(3, 4, 2, 4)
    faults = {"leak": (3 * plant.B[:, 0], 0), "wear": (np.ones(4), 0)}
    table = nominal(plant, horizon=6, trusted="u2", process_faults=faults, noise=0.1)
    assert table["dimension"].values.diagonal().tolist() == [5, 0, 6, 6, 6, 6, 5, 5]
    assert np.argwhere(np.triu(table["always"], 1)).tolist() == [[0, 6]]
    assert table["angle"].sel(channel="u2").isnull().all()
    shared = table["shared"].values
    np.testing.assert_allclose(shared[0, 6, :5], 3 * shared[6, 0, :5], atol=1e-7)


def test_an_integrator_hides_a_constant_fault_of_the_only_sensor_that_sees_it():
    plant = system(np.diag([1, 0.5]), [[1], [1]], [[1, 0], [0, 1], [0, 2]], 0)
    for table in nominal(plant, horizon=5), fitted(short_runs(plant, 10), horizon=5):
        np.testing.assert_allclose(zeros_of(table, "y1", "y1"), [1], atol=1e-9)
        np.testing.assert_allclose(table["hidden"][1, 0], np.ones(5), atol=1e-9)


def test_sensors_without_inputs():
    plant = random_plant(0, 2, 1, 3)
    data = short_runs(system(plant.A, 0 * plant.B, plant.C, 0), 8)
    table = fitted(fidiag.dataset(None, list(data["y"].values.reshape(60, 8, 3))), horizon=4)
    np.testing.assert_array_equal(table["dimension"], np.diag([4, 4, 4]))


def test_one_output_is_named_as_the_cause():
    table = nominal(random_plant(0, 3, 1, 1), horizon=6)
    assert table["always"][0, 1]
    assert "one output" in table.attrs["notes"][0]


@pytest.mark.parametrize("horizon", [1, 3, 4])
def test_a_short_horizon_is_named_as_the_cause(horizon):
    table = fitted(short_runs(random_plant(0, 4, 1, 2), 12), horizon=horizon)
    assert f"horizon of {horizon} may be too short" in table.attrs["notes"][0]
    assert horizon == 1 or table["always"].values[np.triu_indices(3, 1)].all()


def test_precision_lost_to_an_unstable_plant_is_warned_of(shared_data):
    entry, plant = published(shared_data, "varga_ex5_4")
    diagnoser = quietly(fidiag.fit, short_runs(plant, 40), horizon=entry["exact"]["horizon"])
    with pytest.warns(fidiag.FidiagWarning, match="shorter runs"):
        diagnoser.discernibility()


@pytest.mark.parametrize("name", ["yuan1997", "boeing747", "xiong_saif_ex1", "varga_ex5_4"])
@pytest.mark.slow
def test_published_fault_signatures(shared_data, name):
    """Each says that a residual can be blind to the faults marked 0 and still see the others."""
    entry, _ = published(shared_data, name)
    entry, plant = published(shared_data, name, "f", *"d" * ("Bd" in entry))
    first, count = len(entry["B"][0]), len(entry["Bf"][0])
    faults, unknown = plant.input_labels[first : first + count], plant.input_labels[first + count :]
    specs = np.array([list(spec) for spec in entry["published"]["weak_specs"]]) == "1"

    def analyse(sees):
        blind = [fault for fault, seen in zip(faults, sees, strict=True) if not seen]
        rest = [fault for fault in faults if fault not in blind]
        diagnoser = quietly(
            fidiag.from_plant, plant, disturbances=unknown + blind, process_faults=rest
        )
        return diagnoser.discernibility().sel(channel=rest, other=rest)

    separable = (specs[:, :, None] != specs[:, None, :]).any(axis=0)
    table = analyse([True] * count)
    np.testing.assert_array_equal(table["always"], ~separable & ~np.eye(count, dtype=bool))
    for spec, sees in zip(entry["published"]["weak_specs"], specs, strict=True):
        table = analyse(sees)
        assert table["dimension"].values.diagonal().all()
        # A strong signature holds for constant faults too.
        if "strong_specs" in entry["published"]:
            hides_constant = (np.abs(table["zeros"].values.diagonal() - 1) < 1e-6).any()
            assert hides_constant == (spec not in entry["published"]["strong_specs"])
