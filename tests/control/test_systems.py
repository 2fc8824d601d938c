import json

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.protocols import random_plant
from fidiag import FidiagError
from fidiag._control.systems import linear_plant, matrices


def assert_realises(transfer, order, points=(0.3j, 2 + 1j, -0.1 + 0.05j)):
    realised = control.ss(*matrices(transfer))
    assert realised.nstates == order
    for point in points:
        np.testing.assert_allclose(realised(point), transfer(point), rtol=1e-6)


@given(st.integers(0, 10_000), st.integers(1, 6), st.integers(1, 3), st.integers(1, 3))
def test_a_transfer_matrix_gets_its_mcmillan_degree_in_any_units(seed, states, inputs, outputs):
    plain = control.tf(random_plant(seed, states, inputs, outputs, feedthrough=seed % 2))
    rng = np.random.default_rng(seed)
    units = np.outer(10 ** rng.uniform(-6, 6, outputs), 10 ** rng.uniform(-6, 6, inputs))
    scaled = [[plain.num[i][j] * units[i, j] for j in range(inputs)] for i in range(outputs)]
    assert_realises(control.tf(scaled, plain.den, True), states)


def test_poles_shared_between_entries_are_realised_once():
    # Varga, Solving Fault Diagnosis Problems, Example 5.13, which has order 3.
    tops = [[[1, 0], [1]], [[1, 0], [0]], [[0], [1]]]
    bottoms = [[[1, 3, 2], [1, 2]], [[1, 1], [1]], [[1], [1, 2]]]
    transfer = control.tf(tops, bottoms)
    realised = control.ss(*matrices(transfer))
    assert realised.nstates == 3
    np.testing.assert_allclose(realised(1j), transfer(1j), atol=1e-12)


def test_a_common_factor_goes_and_slow_poles_beside_fast_ones_stay():
    assert_realises(control.tf([1, 1], [1, 3, 2]), 1)
    stiff = control.tf(np.poly([-2e-4, -3]), np.poly([-1e-4, -1e-2, -1, -1e4]))
    assert_realises(stiff, 4, points=(1e-4j, 1e-2j, 1j, 1e4j))
    assert_realises(control.tf(1, [1, 0, 0]), 2)


@pytest.mark.parametrize(("name", "order"), [("boeing747", 5), ("slicot_ab08nd", 4)])
def test_published_plants_come_back_from_their_transfer_matrices(shared_data, name, order):
    plants = json.loads((shared_data / "plants.json").read_text())
    entry = next(plant for plant in plants if plant["name"] == name)
    plant = control.ss(*(entry[key] for key in "ABCD"))
    for system in (plant, plant.sample(entry["dt"], "bilinear")):
        realised = control.ss(*matrices(control.tf(system)))
        assert realised.nstates == order
        np.testing.assert_allclose(realised(2j), system(2j), atol=1e-8)


def test_sampling_matches_python_control_in_any_units():
    source = random_plant(0)
    expected = control.ss(source.A, source.B, source.C, 0).sample(0.3)
    unit = np.logspace(-9, 9, 5)
    plant = control.ss(source.A * unit[:, None] / unit, source.B * unit[:, None], source.C, 0)
    sampled = linear_plant(plant, dt=0.3)
    np.testing.assert_allclose(sampled.A, expected.A * unit[:, None] / unit, rtol=1e-10)
    np.testing.assert_allclose(sampled.B, expected.B * unit[:, None], rtol=1e-10)
    assert (sampled.inputs, sampled.dt) == (("u[0]", "u[1]"), 0.3)


def test_a_nonlinear_system_has_no_matrices():
    with pytest.raises(FidiagError, match="linearize"):
        linear_plant(control.nlsys(lambda t, x, u, p: x, states=1, inputs=1, outputs=1, dt=1))
