import control
import numpy as np
import pytest

import fidiag
from benchmarks.protocols import random_plant
from fidiag import FidiagError
from fidiag._control.responses import to_dataset

TIME = np.arange(6) * 0.5


def plant_of(inputs, outputs):
    return control.ss(random_plant(0, 2, inputs, outputs), dt=0.5)


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (2, 1), (6, 6)])
@pytest.mark.parametrize("squeeze", [None, True, False])
@pytest.mark.parametrize("transpose", [False, True])
def test_the_shape_of_a_response_does_not_matter(shape, squeeze, transpose):
    plant, u = plant_of(*shape), np.random.default_rng(0).normal(size=(shape[0], 6))
    response = control.forced_response(plant, TIME, u, squeeze=False)
    data = to_dataset(response(squeeze=squeeze, transpose=transpose))
    np.testing.assert_array_equal(data.u, u.T)
    np.testing.assert_array_equal(data.y, response.outputs.T)
    assert data.output.values.tolist() == plant.output_labels
    assert data.attrs["dt"] == 0.5


def test_traces_and_list_entries_are_records():
    plant = plant_of(2, 3)
    steps = control.step_response(plant, TIME)
    data = to_dataset([steps, control.forced_response(plant, TIME[:4], 1)])
    assert np.bincount(data.record).tolist() == [6, 6, 4]
    assert data.u.values[[0, 6, 12]].tolist() == [[1, 0], [0, 1], [1, 1]]
    np.testing.assert_array_equal(data.y[6:12], steps.outputs[:, 1].T)


def test_a_free_response_has_no_inputs():
    data = to_dataset(control.initial_response(plant_of(2, 3), TIME, [1, 2]))
    assert (data.sizes["input"], data.sizes["output"]) == (0, 3)


def test_responses_that_do_not_fit_together_are_refused():
    lag = control.ss(-1, 1, 1, 0)
    even = control.forced_response(lag, TIME, 1)
    with pytest.raises(FidiagError, match="evenly"):
        to_dataset(control.TimeResponseData([0, 1, 3], [1, 2, 3], inputs=[1, 1, 1]))
    with pytest.raises(FidiagError, match="sample times"):
        to_dataset([even, control.forced_response(lag, 2 * TIME, 1)])
    with pytest.raises(FidiagError, match="same labels"):
        to_dataset([even, control.forced_response(plant_of(1, 1), TIME, 1)])
    with pytest.raises(FidiagError, match="TimeResponseData"):
        to_dataset([even, 1])


@pytest.mark.parametrize("respond", [control.forced_response, control.input_output_response])
def test_a_closed_loop_is_read_by_name(respond):
    plant = control.ss(plant_of(1, 2), inputs="pump", outputs=["y[0]", "y[1]"], name="tank")
    law = control.ss(0.5, [[1, -1]], 0.1, 0, 0.5, inputs=["r", "y[0]"], outputs="pump", name="pi")
    loop = control.interconnect([plant, law], inputs="r", outputs=["y[0]", "y[1]", "pump"])
    response = respond(loop, TIME, np.arange(6.0))
    data = fidiag.read(response, inputs="pump", outputs={"level": "y[1]", "x": "tank_x[1]"})
    np.testing.assert_array_equal(data.u.T, response.outputs[2:])
    np.testing.assert_array_equal(data.y.T, [response.outputs[1], response.states[1]])
    assert (data.output.values.tolist(), data.attrs["dt"]) == (["level", "x"], 0.5)

    both = fidiag.read([response, response], inputs=["r", "pump"], start=1)
    assert both.output.values.tolist() == ["y[0]", "y[1]"]
    assert both.u.sel(input="r").values.tolist() == [2, 3, 4, 5] * 2
    assert fidiag.read(response).input.values.tolist() == ["r"]
    with pytest.raises(FidiagError, match=r"TimeResponseData.*'pump'"):
        fidiag.read(response, inputs="pumps")


def test_an_input_that_is_passed_on_counts_once():
    def response(first):
        return control.TimeResponseData(
            TIME, [first, -TIME], inputs=[TIME], input_labels=["r"], output_labels=["r", "y"]
        )

    assert fidiag.read(response(TIME)).output.values.tolist() == ["y"]
    with pytest.raises(FidiagError, match="both called 'r'"):
        fidiag.read(response(2 * TIME))
