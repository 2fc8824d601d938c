"""The model's analyzer."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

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


def both(plant, horizon, **options):
    diagnoser = quietly(fidiag.from_plant, plant, horizon=horizon, **options)
    by_model = diagnoser.discernibility(fidiag.analyzer("zeros", plant=plant))
    return by_model, diagnoser.discernibility()


def assert_same_zeros(found, expected, tolerance):
    assert len(found) == len(expected)
    distances = np.abs(np.subtract.outer(found, expected)) / (1 + np.abs(expected))
    assert all(distances.min(axis=axis, initial=1).max(initial=0) < tolerance for axis in (0, 1))


def assert_agree(by_model, by_kernel):
    for name in "dimension", "always", "infinite_zeros":
        np.testing.assert_array_equal(by_model[name], by_kernel[name], name)
    np.testing.assert_allclose(by_model["angle"], by_kernel["angle"], atol=1e-6)
    for pair in np.ndindex(by_model["dimension"].shape):
        found, expected = (table["zeros"].values[pair] for table in (by_kernel, by_model))
        assert_same_zeros(found[~np.isnan(found)], expected[~np.isnan(expected)], 5e-3)
    holds = by_model["assumptions_hold"].values
    np.testing.assert_array_equal(*(by_model[n].values[holds] for n in ("predicted", "dimension")))


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_plants(shared_data, name):
    entry, plant = published(shared_data, name)
    by_model, by_kernel = both(plant, entry["exact"]["horizon"])
    assert by_model["dimension"].values.tolist() == entry["exact"]["dimension"]
    assert by_model["order"] == entry["exact"]["order"]
    assert_agree(by_model, by_kernel)


@pytest.mark.parametrize("name", [name for name in PUBLISHED if name[:4] in "quad slic pyco"])
def test_published_zeros_through_the_bilinear_transform(shared_data, name):
    entry, plant = published(shared_data, name)
    zeros = both(plant, entry["exact"]["horizon"])[0]["plant_zeros"].values
    finite = zeros[np.abs(zeros + 1) > 1e-6]
    expected = np.sort_complex([complex(*zero) for zero in entry["published"]["zeros"]])
    found = np.sort_complex(2 / entry["dt"] * (finite - 1) / (finite + 1))
    np.testing.assert_allclose(found, expected, rtol=0, atol=entry["published"]["zeros_tol"])


@pytest.mark.parametrize("name", ["slicot_ab08nd", "varga_ex5_13"])
def test_published_zeros_of_non_square_pencils(shared_data, name):
    """A pencil's zeros do not depend on whether it is read in s or in z."""
    entry, _ = published(shared_data, name)
    table, _ = both(system(*(entry[matrix] for matrix in "ABCD")), 8)
    expected = np.sort_complex([complex(*zero) for zero in entry["published"]["zeros"]])
    np.testing.assert_allclose(table["plant_zeros"], expected, atol=entry["published"]["zeros_tol"])
    assert table["plant_infinite_zeros"] == entry["published"]["n_infinite_zeros"]


@given(SEEDS, st.sampled_from([-2.0, -0.5, 0.0, 0.9, 1.0]), st.sampled_from([None, 0]))
def test_the_analyzers_and_the_theorem_agree(seed, zero, but):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, 4, 2, rng.integers(2, 5), radius=1.1, feedthrough=seed % 2)
    by_model, by_kernel = both(planted(plant, zero, but=but), 6)
    assert by_model["assumptions_hold"].all()
    assert_agree(by_model, by_kernel)
    assert np.abs(zeros_of(by_model, "u1", "u1" if but is None else "y1") - zero).min() < 1e-6


@given(SEEDS)
def test_awkward_plants_match_exact_arithmetic(seed):
    a, b, c, d, denominator = sparse_plant(seed)
    by_model, by_kernel = both(system(a / denominator, b, c, d), len(a) + 2)
    expected = exact_dimensions(a, b, c, d, len(a) + 2, denominator)
    np.testing.assert_array_equal(by_model["dimension"], expected)
    assert_agree(by_model, by_kernel)


@given(SEEDS)
def test_square_zeros_are_those_of_python_control(seed):
    plant = random_plant(seed, 5, 2, 2, feedthrough=True)
    assert_same_zeros(zeros_of(both(plant, 7)[0], "u1", "u2"), plant.zeros(), 1e-7)


@given(SEEDS)
def test_a_change_of_basis_or_units_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    plant = planted(random_plant(rng, 4, 2, 3), 0.7, but=1)
    basis = np.linalg.qr(rng.standard_normal((4, 4)))[0] * 10 ** rng.uniform(-5, 5, (4, 1))
    u, y = 10 ** rng.uniform(-6, 6, 2), 10 ** rng.uniform(-6, 6, (3, 1))
    back = np.linalg.inv(basis)
    other = system(basis @ plant.A @ back, basis @ plant.B / u, y * plant.C @ back, plant.D)
    before, after = both(plant, 6)[0], both(other, 6)[0]
    for name in "dimension", "predicted", "delay", "zeros", "angle":
        np.testing.assert_allclose(before[name], after[name], atol=1e-5)


def chain(masses, dt):
    """Springs and masses in a row, pushed at both ends, under the bilinear transform."""
    stiffness = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    a = np.block([[0 * stiffness, np.eye(masses)], [-stiffness, -0.1 * stiffness]])
    states = np.eye(2 * masses)
    plant = control.ss(a, states[:, [masses, -1]], states[[0, 1, masses - 1]], 0)
    return plant.sample(dt, "bilinear")


@pytest.mark.parametrize(("masses", "dt"), [(4, 0.1), (5, 0.3), (6, 0.3)])
def test_quick_sampling_loses_no_zero(masses, dt):
    """The bilinear transform moves zeros without changing their number, whatever the step."""
    slow, _ = both(chain(masses, 1.0), 2 * masses + 2)
    for table in both(chain(masses, dt), 2 * masses + 2):
        np.testing.assert_array_equal(table["dimension"], slow["dimension"])


def test_a_plant_past_the_reach_of_rounding_is_warned_of():
    plant = chain(6, 0.1)
    diagnoser = quietly(fidiag.from_plant, plant, horizon=14)
    for analyzer in "intersection", fidiag.analyzer("zeros", plant=plant):
        with pytest.warns(fidiag.FidiagWarning, match="rounding error"):
            diagnoser.discernibility(analyzer)


def test_the_papers_example():
    table, _ = both(paper.repaired_plant(), 5)
    np.testing.assert_allclose(zeros_of(table, "u1", "y2"), [0.95], atol=1e-9)
    assert table["predicted"][0, 2] == 1
    assert table["observability_index"] == 2
    assert table.attrs["notes"] == []


def test_an_actuators_own_zeros_are_not_shared_with_a_sensor():
    """The printed theorem gives ζ(u1, all outputs but y1) = 2: the zero and the delay."""
    table, _ = both(planted(random_plant(0, 4, 1, 3), 0.5), 6)
    assert table["predicted"].values[0].tolist() == [4, 0, 0, 0]
    assert table["dimension"].values[0].tolist() == [4, 0, 0, 0]


def test_two_outputs_do_not_always_share_the_order():
    table, _ = both(random_plant(0, 4, 1, 2), 6)
    assert table["dimension"].values[np.triu_indices(3, 1)].tolist() == [3, 3, 4]


def test_delay_and_left_invertibility():
    chain = np.eye(3, k=-1)
    plant = system(chain, [[1, 2], [0, 0], [0, 0]], [[0, 1, 0], [0, 0, 1]], 0)
    table, _ = both(plant, 6)
    np.testing.assert_array_equal(table["delay"][0], [2, np.nan, 3, 2])
    assert table["left_invertible"].values[0].tolist() == [True, False, True, True]
    assert np.isnan(table["predicted"][0, 1])
    assert table["broken"][0, 1] == "the fault subsystem is not left invertible"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("quadtank_min_phase", "not observable from 'y1', 'y2'"),
        ("slicot_ab08nd", "not minimal: 1 of its states are not observable"),
        ("slicot_ab08nd", "not minimal: 1 of its states are not controllable"),
    ],
)
def test_broken_assumptions_are_named(shared_data, name, words):
    table, _ = both(published(shared_data, name)[1], 8)
    assert words in " ".join(table.attrs["notes"])
    assert "the state is not observable without 'y2'" in table["broken"].sel(other="y2").item(0)


@pytest.mark.parametrize("horizon", [1, 2, 3])
def test_a_short_horizon_is_right_and_named(horizon):
    a, b, c = 3 * np.eye(5, k=1) + np.eye(5, k=-4), np.ones((5, 1)), np.eye(5)[[0, 2]]
    plant = system(a / 4, b, c, 0)
    diagnoser = quietly(fidiag.fit, short_runs(plant, 8), horizon=horizon)
    table = diagnoser.discernibility(fidiag.analyzer("zeros", plant=plant))
    expected = exact_dimensions(a, b, c, np.zeros((2, 1)), horizon, 4)
    np.testing.assert_array_equal(table["dimension"], expected)
    assert "too short" in " ".join(table.attrs["notes"])
    assert not table["assumptions_hold"].any()


@given(SEEDS)
def test_disturbances_process_faults_and_trusted_inputs(seed):
    plant = random_plant(seed, 4, 4, 3 + seed % 2)
    by_model, by_kernel = both(plant, 7, disturbances="u1", process_faults=["u2"], trusted="u3")
    assert_agree(by_model, by_kernel)
    assert by_model["dimension"].sel(channel="u3", other="u3") == 0
    assert "does not measure 'u1'" in by_model.attrs["notes"][0]


def test_a_continuous_transfer_function_is_sampled_as_the_diagnoser_is():
    plant = control.tf([[[1]], [[1, 0]], [[2]]], [[[1, 1]], [[1, 3, 2]], [[1, 0]]])
    by_model, by_kernel = both(plant, 6, dt=0.1)
    assert_agree(by_model, by_kernel)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "needs a model"),
        ({"plant": np.eye(2)}, "python-control system"),
        ({"plant": random_plant(0, 3, 1, 2)}, "no output named 'y3'"),
        ({"plant": random_plant(0, 3, 1, 3)}, "no input named 'u2'"),
        ({"plant": random_plant(0, 3, 2, 3), "dt": 2.0}, "not the diagnoser's sample time"),
        ({"plant": random_plant(0, 3, 2, 3), "trusted": "y1"}, "no input of the diagnoser"),
    ],
)
def test_refusals(settings, words):
    diagnoser = fidiag.from_plant(random_plant(0, 3, 2, 3), dt=0.5)
    with pytest.raises(fidiag.FidiagError, match=words):
        diagnoser.discernibility(fidiag.analyzer("zeros", **settings))
