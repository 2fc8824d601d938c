import control
import numpy as np
import pytest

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
