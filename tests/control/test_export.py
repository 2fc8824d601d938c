import control
import numpy as np
import pytest

import fidiag
from benchmarks.protocols import random_plant
from fidiag import Fault, FidiagError, paper

PLANT = control.ss(random_plant(0), dt=0.1)


@pytest.fixture(scope="module")
def model():
    data = fidiag.simulate(PLANT, 2000, noise=0.01, seed=0)
    return fidiag.fit(data.assign(y=data.y + 5), horizon=6)


def test_forced_response_gives_the_residuals(model):
    data = fidiag.simulate(PLANT, 100, noise=0.01, faults=Fault("y2", start=50), seed=1)
    deviations = np.hstack([data.u, data.y]) - model.operating_point.values
    response = control.forced_response(model.to_control(), data.time.values, deviations.T)
    np.testing.assert_allclose(response.outputs.T[5:], model.residuals(data)[5:], atol=1e-9)


@pytest.mark.parametrize("plant", [PLANT, control.ss(PLANT.A, PLANT.B, PLANT.C, PLANT.D, True)])
def test_interconnect_wires_it_to_the_plant_by_name(plant):
    generator = fidiag.from_plant(plant).to_control()
    joined = control.interconnect(
        [plant, generator], inplist=plant.input_labels, outlist="residual"
    )
    assert joined.noutputs == generator.noutputs
    assert np.abs(joined(0.3 + 1j)).max() < 1e-9 < np.abs(generator(0.3 + 1j)).max()


def test_names_that_python_control_cannot_take_are_changed_and_stay_distinct():
    rng = np.random.default_rng(0)
    u = rng.normal(size=(1500, 2))
    y = u @ rng.normal(size=(2, 3)) + 0.1 * rng.normal(size=(1500, 3))
    data = fidiag.dataset(u, y, inputs=["a.b", "a_b"], outputs=["residual[0]", "-x", "T [°C]"])
    generator = fidiag.fit(data, horizon=2).to_control()
    assert generator.input_labels == ["a_b_", "a_b", "residual[0]", "_x", "T [°C]"]
    assert generator.output_labels[0] == "residual_[0]"


def test_a_window_of_one_sample_is_a_static_gain():
    model = fidiag.from_plant(control.ss([], [], [], [[1], [2], [3]]), horizon=1)
    np.testing.assert_array_equal(model.to_control().D, model.kernel[:, 0])


def test_the_fault_response_is_that_of_the_exported_system(model):
    response = model.fault_response([0, 1.3, 5])
    expected = control.frequency_response(model.to_control(), 2 * np.pi * np.array([0, 1.3, 5]))
    np.testing.assert_allclose(response.T, np.linalg.norm(expected.magnitude, axis=0), rtol=1e-9)
    assert response.frequency.attrs["units"] == "Hz"
    assert model.fault_response().frequency[-1] == 5
    with pytest.raises(FidiagError, match="0 to 5 Hz"):
        model.fault_response([6])


def test_an_integrator_hides_a_sensor_bias():
    plant = control.ss(np.diag([1, 0.5]), [[1], [1]], [[1, 0], [0, 1], [0, 2]], 0, True)
    gain = fidiag.from_plant(plant).fault_response([0, 0.1]).sel(channel="y[0]")
    assert gain[0] < 1e-12 * gain[1]
    assert (
        fidiag.from_plant(paper.printed_plant()).fault_response().frequency.units == "cycles/sample"
    )
