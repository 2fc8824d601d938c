"""What `simulate` does not log: parameters, their faults, and disturbances."""

import control
import numpy as np
import pytest

import fidiag
from fidiag import Fault, FidiagError

LAG = control.nlsys(
    lambda t, x, u, p: p["pole"] * x + u[1] + 2 * u[0],
    states=1,
    inputs=["load", "push"],
    outputs="y",
    params={"pole": 0.5, "table": [1, 2]},
    dt=1,
)
LINEAR = control.ss(0.5, [[2, 1]], 1, 0, 1, inputs=["load", "push"], outputs="y")


@pytest.mark.parametrize("plant", [LAG, LINEAR])
def test_a_disturbance_acts_but_is_not_logged(plant):
    u, load = np.random.default_rng(0).standard_normal((2, 30))
    data = fidiag.simulate(plant, u=u, records=2, disturbances={"load": load})
    assert data["input"].values.tolist() == ["push"]
    expected = control.forced_response(LINEAR, inputs=[load, u]).outputs.ravel()
    np.testing.assert_allclose(data["y"].values.ravel(), np.tile(expected, 2), atol=1e-12)


def test_a_disturbance_that_is_only_named_is_white():
    y = fidiag.simulate(LINEAR, 2000, u=0, disturbances="load", seed=0)["y"]
    assert float(y.var()) == pytest.approx(4 / (1 - 0.5**2), rel=0.15)


@pytest.mark.parametrize(
    "plant", [LAG, control.interconnect([LAG], inputs=["load", "push"], outputs="y")]
)
def test_a_fault_changes_a_parameter_from_the_value_that_was_given(plant):
    fault = Fault("pole", "gain", 0.5, start=100, stop=200)
    data = fidiag.simulate(
        plant, 300, u=1, params={"pole": 0.8}, disturbances={"load": 0}, faults=fault
    )
    assert data["y"].values[[99, 199, 299], 0] == pytest.approx([5, 1 / 0.6, 5])
    truth = data.sel(channel="pole")
    assert np.flatnonzero(truth["fault"]).tolist() == list(range(100, 200))
    assert truth["fault_signal"].values[[99, 100]] == pytest.approx([0, -0.4])
    assert LAG.params["pole"] == 0.5


def test_a_controller_answers_a_faulty_parameter():
    integrator = control.ss(1, 1, 0.1, 0, 1)
    data = fidiag.simulate(
        LAG, 300, u=0, controller=integrator, reference=1, disturbances={"load": 0},
        faults=Fault("pole", "bias", -0.3, start=150),
    )  # fmt: skip
    assert data["u"].values[[149, 299], 0] == pytest.approx([0.5, 0.8], abs=1e-4)


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (LAG, {"params": {"poles": 1}}, "no parameter 'poles'"),
        (LAG, {"params": [1]}, "params must map"),
        (LINEAR, {"params": {"pole": 1}}, "has no parameters"),
        (LAG, {"faults": Fault("table")}, "one finite number"),
        (LAG, {"disturbances": "wind"}, "no input 'wind'"),
        (LAG, {"disturbances": {"load": [1, 2]}}, "each of the 10 samples"),
        (LAG, {"disturbances": {"load": np.nan}}, "finite"),
    ],
)
def test_bad_input_is_refused(plant, options, message):
    with pytest.raises(FidiagError, match=message):
        fidiag.simulate(plant, 10, **options)
