import subprocess
import sys

import control
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_lyapunov

import fidiag
from benchmarks.protocols import random_plant
from fidiag import Fault, FidiagError

SEEDS = st.integers(0, 10_000)
LAG = control.ss(0.5, 1, 1, 0, True, inputs="u1", outputs="y1")


def oracle(plant, u, state=0):
    response = control.forced_response(plant, U=np.asarray(u).T, X0=state, squeeze=False)
    return response.outputs.T


def as_nonlinear(plant):
    return control.nlsys(
        lambda t, x, u, params: plant.A @ x + plant.B @ u,
        lambda t, x, u, params: plant.C @ x + plant.D @ u,
        states=plant.nstates,
        inputs=plant.input_labels,
        outputs=plant.output_labels,
        dt=plant.dt,
    )


@given(SEEDS)
def test_faults_act_as_in_the_state_equations(seed):
    plant, state = random_plant(seed, feedthrough=True), np.arange(5.0)
    faults = [Fault("u2", "ramp", start=10), Fault("y3", "noise", stop=30)]
    data = fidiag.simulate(plant, 60, initial_state=state, faults=faults, seed=seed)
    signal = data.fault_signal.values
    expected = oracle(plant, data.u + signal[:, :2], state) + signal[:, 2:]
    np.testing.assert_allclose(data.y, expected, atol=1e-10)
    assert data.fault.sum("time").values.tolist() == [0, 50, 0, 0, 30, 0]


@pytest.mark.parametrize(
    "poles", [[1, 1], [1, 1, 1], [0.5] * 6, [0, 0, 0], [1j, -1j, 1j, -1j], [1.001, 0.2]]
)
def test_defective_and_integrating_plants_are_accurate(poles):
    plant = control.ss(control.tf(1, np.poly(poles).real, True))
    data = fidiag.simulate(plant, 5000, seed=0)
    expected = oracle(plant, data.u)
    np.testing.assert_allclose(data.y, expected, atol=1e-10 * np.abs(expected).max())


def test_a_continuous_plant_is_held_between_samples_and_keeps_its_labels():
    plant = control.tf(2, [3, 1], inputs="valve", outputs="level")
    data = fidiag.simulate(plant, 50, u=1, dt=0.1)
    np.testing.assert_allclose(data.y.sel(output="level"), 2 * (1 - np.exp(-data.time / 3)))
    assert (data.input.item(), data.attrs["dt"]) == ("valve", 0.1)


def test_a_nonlinear_plant_follows_its_exact_solution():
    plant = control.nlsys(lambda t, x, u, p: -(x**2) + u, states=1, inputs="u", outputs="y")
    data = fidiag.simulate(plant, 20, u=1, dt=0.2)
    np.testing.assert_allclose(data.y[:, 0], np.tanh(data.time), atol=1e-8)


def test_an_interconnection_matches_python_control():
    limit = control.nlsys(None, lambda t, x, u, p: np.tanh(u), inputs="ask", outputs="u1", dt=True)
    plant = control.interconnect([limit, LAG], inputs="ask", outputs="y1")
    data = fidiag.simulate(plant, 30, u="white", seed=0)
    expected = control.input_output_response(plant, np.arange(30), data.u.values.T).outputs
    np.testing.assert_allclose(data.y[:, 0], expected, atol=1e-12)


def test_noise_has_the_covariance_of_the_innovation_form():
    plant, rng = random_plant(0, 3, 1, 2, radius=0.5), np.random.default_rng(0)
    gain, noise = rng.normal(size=(3, 2)), np.array([[2, 1], [1, 3]])
    data = fidiag.simulate(plant, 100_000, u=0, noise=noise, noise_gain=gain, seed=1)
    state = solve_discrete_lyapunov(plant.A, gain @ noise @ gain.T)
    expected = plant.C @ state @ plant.C.T + noise
    np.testing.assert_allclose(np.cov(data.y.T), expected, atol=0.03 * expected.max())


def test_noise_may_have_rank_one_in_units_far_apart():
    direction = np.array([1e-6, 2, -1e6, 0])
    data = fidiag.simulate(random_plant(0), u=0, noise=np.outer(direction, direction), seed=0)
    np.testing.assert_allclose(data.y, np.outer(data.y[:, 1] / 2, direction), rtol=1e-9)
    assert data.y[:, 1].std() == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("noise", [{}, {"noise": [1, 2, 3, 4], "noise_gain": np.ones((5, 4))}])
def test_snr_is_met_and_faults_do_not_change_the_noise(noise):
    plant = random_plant(1)
    clean = fidiag.simulate(plant, seed=2).y.values
    data = fidiag.simulate(plant, snr=20, faults=Fault("y1", "ramp", 99), seed=2, **noise)
    error = data.y.values - data.fault_signal.values[:, 2:] - clean
    assert clean.var(axis=0).sum() / error.var(axis=0).sum() == pytest.approx(100)


def test_inputs_records_and_seeds():
    plant = random_plant(0)
    settings = {"amplitude": [1, 5], "hold": 3, "records": 2, "initial_state": "random", "seed": 4}
    data = fidiag.simulate(plant, 30, **settings)
    xr.testing.assert_identical(data, fidiag.simulate(plant, 30, **settings))
    assert data.record.values.tolist() == [0] * 30 + [1] * 30
    assert set(data.u.values[:, 1]) == {-5, 5}
    np.testing.assert_array_equal(data.u[::3], data.u[2::3])
    assert (data.y[0] != data.y[30]).all()
    assert fidiag.simulate(plant, 3, u="step").u.values.tolist() == [[0, 0], [1, 0], [1, 1]]
    given = fidiag.simulate(LAG, u=[np.ones(2), np.ones(3)])
    assert given.y[:, 0].values.tolist() == [0, 1, 0, 1, 1.5]


def test_a_stuck_actuator_keeps_its_position_while_the_log_shows_the_command():
    data = fidiag.simulate(LAG, u=[1, 2, 3, 4, 5], faults=Fault("u1", "stuck", start=2, stop=4))
    assert data.u[:, 0].values.tolist() == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(data.y, oracle(LAG, [[1], [2], [2], [2], [5]]))


def loop_of(seed):
    controller = random_plant(seed + 1, 2, 3, 2, radius=0.5, feedthrough=True) * 0.003
    controller = control.ss(controller.A, controller.B, controller.C, controller.D, True)
    return random_plant(seed, 3, 2, 3, radius=0.6, feedthrough=True), controller


@given(SEEDS)
def test_a_closed_loop_matches_python_control(seed):
    plant, controller = loop_of(seed)
    reference = np.array([1.0, 2, 3])
    data = fidiag.simulate(plant, 40, u=0.5, controller=controller, reference=reference)
    expected = oracle(control.feedback(plant * controller, np.eye(3)), np.tile(reference, (40, 1)))
    expected += oracle(control.feedback(plant, controller), np.full((40, 2), 0.5))
    np.testing.assert_allclose(data.y, expected, atol=1e-9)


@pytest.mark.parametrize("kind", ["sine", "gain", "stuck"])
@pytest.mark.parametrize("channel", ["u1", "y2"])
def test_faults_act_inside_the_loop(kind, channel):
    plant, controller = loop_of(3)
    faults = [Fault(channel, kind, start=10, stop=30), Fault("y1", "gain", 0.5, start=20)]
    settings = {"u": 0.3, "reference": 2, "controller": controller, "faults": faults, "seed": 0}
    data = fidiag.simulate(plant, 40, **settings)
    signal = data.fault_signal.values
    np.testing.assert_allclose(data.u, 0.3 + oracle(controller, 2 - data.y), atol=1e-10)
    expected = oracle(plant, data.u + signal[:, :2]) + signal[:, 2:]
    np.testing.assert_allclose(data.y, expected, atol=1e-10)
    settings |= {"noise": 0.1, "noise_gain": np.eye(3)}
    stepped = fidiag.simulate(as_nonlinear(plant), 40, **settings)
    xr.testing.assert_allclose(stepped, fidiag.simulate(plant, 40, **settings), atol=1e-10)


def test_a_controller_is_wired_by_name():
    controller = control.ss([], [], [], 0.01, inputs="y3", outputs="u2")
    data = fidiag.simulate(random_plant(0), 20, u=1, controller=controller)
    np.testing.assert_allclose(data.u[:, 1], 1 - 0.01 * data.y[:, 2])
    assert (data.u[:, 0] == 1).all()


def test_a_discrete_plant_without_a_sample_time_takes_the_given_one():
    assert fidiag.simulate(LAG, 5).attrs["time_unit"] == "sample"
    assert fidiag.simulate(LAG, 5, dt=2).attrs == {"dt": 2, "time_unit": "s"}


BLOWS_UP = {"updfcn": lambda t, x, u, p: x**2 + 1, "states": 1, "inputs": 1, "outputs": 1}


@pytest.mark.parametrize(
    ("plant", "settings", "message"),
    [
        (np.eye(2), {}, "python-control system"),
        (control.tf(1, [1, 1]), {}, "continuous.*dt="),
        (control.tf(1, [1, 1], None), {"dt": 1}, "dt=None"),
        (control.tf(1, [1, 0], 0.1), {"dt": 1}, "dt=0.1"),
        (control.tf([1, 0], 1), {"dt": 1}, "improper"),
        (control.tf(1, [1, 0], 1), {"initial_state": [1]}, "no states"),
        (control.ss(np.nan, 1, 1, 0, 1), {}, "NaN"),
        (control.ss(0, 1, 1, 0, 1, inputs="x", outputs="x"), {}, "Duplicate"),
        (control.tf(1, [1, -1.1], 1), {}, "diverges.*338 samples"),
        (LAG, {"controller": control.tf(5, 1)}, "diverges"),
        (control.nlsys(**BLOWS_UP, dt=1), {}, "diverges"),
        (control.nlsys(**BLOWS_UP), {"dt": 1}, "diverges"),
        (control.tf(1, 1, 1), {"controller": control.tf(-1, 1)}, "algebraic loop"),
        (LAG, {"controller": random_plant(0)}, "do not fit"),
        (LAG, {"reference": 1}, "controller="),
        (LAG, {"u": "pbrs"}, "'prbs'"),
        (LAG, {"u": np.ones((1, 9))}, "transposed"),
        (LAG, {"u": [1, np.nan]}, "finite"),
        (LAG, {"u": [1, 2], "samples": 3}, "shorter"),
        (LAG, {"samples": 10**12}, "limit"),
        (LAG, {"noise": -1}, "covariance"),
        (LAG, {"noise_gain": 1}, "no noise"),
        (LAG, {"noise": 1, "noise_gain": [1, 2]}, "1 state"),
        (LAG, {"snr": 10, "u": 0}, "outputs that move"),
        (LAG, {"initial_state": [1, 2]}, "initial_state"),
        (LAG, {"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_refused(plant, settings, message):
    with pytest.raises(FidiagError, match=message):
        fidiag.simulate(plant, **settings)


def test_python_control_is_loaded_only_when_it_is_used():
    code = "import sys, fidiag, fidiag.paper; sys.exit('control' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
