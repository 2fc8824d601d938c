"""The observer of a `control.nlsys`, and all that takes one."""

import math
from functools import cache

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fidiag
from fidiag import Fault, FidiagError
from fidiag.plugin import nonlinear_plant
from fidiag.testing import check_generator
from fidiag_observer.dynamics import Dynamics
from fidiag_observer.nonlinear import KalmanFilter
from tests.plants import fit_quietly, random_plant, record

NOISE = 0.003


def update(t, x, u, p):
    upper, lower = math.sqrt(x[0]), math.sqrt(x[1])
    return [x[0] + u[0] - (p["pipe"] + p["leak"]) * upper, x[1] + p["pipe"] * (upper - lower)]


def tanks(**params):
    return control.nlsys(
        update,
        lambda t, x, u, p: [x[0], x[1], p["pipe"] * math.sqrt(x[1])],
        states=2,
        inputs="pump",
        outputs=["upper", "lower", "outflow"],
        params={"pipe": 0.4, "leak": 0.0} | params,
        dt=1,
    )


def logged(samples, low, high, seed, faults=()):
    u = np.random.default_rng(seed).uniform(low, high, samples // 10)
    return fidiag.simulate(
        tanks(), u=u, hold=10, noise=NOISE**2, initial_state=1, faults=faults, seed=seed
    )


HEALTHY = logged(400, 0.35, 0.45, 0)


def observer(plant=None, **options):
    return fidiag.generator("observer", plant=plant or tanks(), **options)


@cache
def model():
    component = observer(process_faults={"leak": "up"}).component
    fidiag.plugin.register(generators={"two tanks": lambda: component})
    return fit_quietly(HEALTHY, horizon=9, generator="two tanks")


def as_nlsys(linear):
    return control.nlsys(
        lambda t, x, u, p: linear.A @ x + linear.B @ u,
        lambda t, x, u, p: linear.C @ x + linear.D @ u,
        states=linear.nstates,
        inputs=linear.ninputs,
        outputs=linear.noutputs,
        dt=linear.dt,
    )


def innovations(linear, process, sensor, signals):
    """Of python-control's steady Kalman filter."""
    a, b, c, d = linear.A, linear.B, linear.C, linear.D
    gain = control.dlqe(a, np.eye(len(a)), c, process, sensor)[0]
    inputs, through = np.hstack([b - gain @ d, gain]), np.hstack([-d, np.eye(len(c))])
    kalman = control.ss(a - gain @ c, inputs, -c, through, True)
    return control.forced_response(kalman, inputs=signals.T).outputs.T


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.booleans(), st.booleans())
def test_on_a_linear_plant_it_is_python_controls_filter(seed, unscented, continuous):
    rng = np.random.default_rng(seed)
    a, b, c, d = (rng.standard_normal(shape) for shape in ((3, 3), (3, 1), (2, 3), (2, 1)))
    # One pole is a hundred times as fast as the sampling.
    plant = control.ss(a - a.T - np.diag([1, 2, 200]), b, c, d)
    sampled, process, sensor = plant.sample(0.5), 0.01 * np.eye(3), 0.04 * np.eye(2)
    known = nonlinear_plant(as_nlsys(plant if continuous else sampled), dt=0.5)
    filter = KalmanFilter(
        dynamics=Dynamics(known, [0], [0, 1], {}),
        process_noise=process,
        sensor_noise=sensor,
        usual=np.zeros(3),
        scale=np.ones(3),
        unscented=unscented,
    )
    signals = rng.standard_normal((80, 3))
    found = np.array([step.error for step in filter.steps(signals)])
    expected = innovations(sampled, process, sensor, signals)
    np.testing.assert_allclose(found[50:], expected[50:], atol=1e-7)


def test_the_unscented_filter_has_the_true_mean_of_a_square():
    square = control.nlsys(
        lambda t, x, u, p: x, lambda t, x, u, p: x**2, states=1, inputs=0, outputs=1, dt=1
    )
    one, plant = np.eye(1), Dynamics(nonlinear_plant(square), [], [0], {})
    for unscented, mean in ((False, 9), (True, 9 + 2)):
        filter = KalmanFilter(
            dynamics=plant,
            process_noise=one,
            sensor_noise=one,
            usual=one[0],
            scale=one[0],
            unscented=unscented,
        )
        known = filter.start(np.empty(0), one[0])._replace(x=3 * one[0], covariance=2 * one)
        assert next(filter.steps(0 * one, known)).error == pytest.approx(-mean)


@pytest.mark.slow
def test_a_fitted_models_residuals_are_python_controls_innovations():
    plant = random_plant(3, 3, 2, 4)
    healthy, today = (record(plant, 400, seed, noise=0.05) for seed in (0, 1))
    generator = observer(as_nlsys(plant), process_noise=0.01, sensor_noise=0.0025, whiten=False)
    found = fit_quietly(healthy, horizon=9, generator=generator).residuals(today).values[:, :4]
    signals = np.hstack([today.u, today.y])
    difference = (found - innovations(plant, 0.01 * np.eye(3), 0.0025 * np.eye(4), signals))[100:]
    # They differ by a constant, the healthy mean, which fidiag takes off.
    assert np.ptp(difference, axis=0).max() < 1e-6


@pytest.mark.parametrize(
    "fault",
    [
        Fault("leak", "bias", 0.02, start=200),
        Fault("upper", "bias", -0.05, start=200),
        Fault("leak", "drift", 0.04, start=200),
    ],
)
def test_far_from_the_healthy_range_a_leak_is_told_from_a_sensor(fault):
    # The record begins far from rest.
    (found,) = fidiag.events(model().diagnose(logged(400, 0.7, 1.0, 1, fault))).itertuples()
    assert (found.channel, found.verdict, found.kind) == (fault.channel, "isolated", fault.kind)
    assert found.size == pytest.approx(fault.size / (1 + (fault.kind == "drift")), rel=0.15)
    assert found.start == pytest.approx(200, abs=12)


def test_healthy_data_give_the_noise():
    found = model()._model.filter.fitted["sensor_noise"].diagonal() ** 0.5
    assert found == pytest.approx([NOISE] * 3, rel=0.2)


def test_readings_outside_the_plants_domain_are_survived():
    data = logged(200, 0.35, 0.45, 2, Fault("lower", "bias", -1e6, start=60, stop=80))
    alarm = model().diagnose(data)["alarm"].values
    assert alarm[60:80].all()
    assert not alarm[180:].any()


@pytest.mark.parametrize("pump", [(0.35, 0.45), (0.7, 1.0)])
def test_holes_are_no_faults(pump):
    data = logged(600, *pump, 4)
    data.y[100:104, 0] = data.y[200:260] = data.u[200:260] = data.u[400:403] = data.y[500, 1] = (
        np.nan
    )
    assert fidiag.events(model().diagnose(data)).empty


def test_a_leak_that_acts_as_the_pump_does_is_known_to_look_alike():
    with pytest.warns(fidiag.FidiagWarning, match="linearisation"):
        always = model().discernibility()["always"].sel(channel="leak")
    assert always["other"][always].values.tolist() == ["pump"]


def test_only_the_main_generator_may_name_process_faults():
    with pytest.raises(FidiagError, match="Give it as generator="):
        fit_quietly(HEALTHY, horizon=9, support=observer(process_faults="leak"))


def test_a_registered_plant_is_stored_and_must_not_change(tmp_path):
    today = logged(100, 0.7, 1.0, 3)
    fidiag.save(model(), tmp_path / "model.zarr")
    loaded = fidiag.load(tmp_path / "model.zarr")
    assert loaded.channels[-1] == "leak"
    assert loaded.diagnose(today).equals(model().diagnose(today))
    fidiag.plugin.register(generators={"two tanks": lambda: observer(tanks(pipe=0.5)).component})
    with pytest.raises(FidiagError, match="not those that this diagnoser was fitted with"):
        fidiag.load(tmp_path / "model.zarr").diagnose(today)


@pytest.mark.slow
def test_a_process_fault_is_reported(tmp_path):
    data = logged(300, 0.35, 0.45, 4, Fault("leak", "bias", 0.03, start=150))
    fidiag.report(model(), data, tmp_path / "report.html")
    assert "leak has been off by about +0.0" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_wrong_parameter_is_noticed_or_else_fitted():
    with pytest.warns(fidiag.FidiagWarning, match="do not quite follow the plant"):
        wrong = fidiag.from_plant(tanks(pipe=0.44), healthy=HEALTHY, false_alarm_rate=0.01)
    far = logged(300, 0.7, 1.0, 5)
    assert "isolated" not in fidiag.events(wrong.diagnose(far))["verdict"].tolist()
    fitted = fit_quietly(HEALTHY, generator=observer(tanks(pipe=0.44), parameters="pipe"))
    assert fitted._model.provenance["parameters"] == {"pipe": pytest.approx(0.4, rel=0.002)}
    assert "pipe = 0." in repr(fitted)
    assert fidiag.events(fitted.diagnose(far)).empty


@pytest.mark.slow
def test_from_plant_needs_no_data_and_cannot_be_saved(tmp_path):
    found = fidiag.from_plant(
        tanks(), noise=NOISE**2, operating_point={"pump": 0.4}, process_faults="leak"
    )
    today = logged(400, 0.7, 1.0, 6, Fault("leak", "bias", 0.02, start=200))
    assert fidiag.events(found.diagnose(today))["channel"].tolist() == ["leak"]
    with pytest.raises(FidiagError, match=r"without its setting 'plant'.*plugin\.register"):
        fidiag.save(found, tmp_path / "model.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_suite_takes_a_nonlinear_plant():
    slow = ["broken_records", "short_horizon", "few_samples", "repeatable", "form", "any_chunking"]
    outcomes = check_generator("observer", plant=tanks(), operating_point={"pump": 0.4}, skip=slow)
    assert {outcomes[x] for x in ("isolation", "storage", "far_signals", "state")} == {"passed"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "particle"}, "method must be one of"),
        ({"parameters": "pipes"}, "no parameter 'pipes'"),
        ({"parameters": "pump"}, "is a logged channel"),
        ({"process_faults": {"leak": ([0, 1], 0)}}, "map each to one of"),
        ({"initial_state": [1, 2, 3]}, "2 finite number"),
        ({"initial_state": -1}, "no finite numbers"),
        ({"sensor_noise": 0}, "above zero"),
        ({"plant": tanks(idle=1.0), "process_faults": "idle"}, "changes nothing"),
        ({"plant": tanks(shape=[1, 2]), "parameters": "shape"}, "one finite number"),
        ({"plant": tanks(pipe="wide")}, "output function raised TypeError"),
        ({"plant": random_plant(0, 2, 1, 3), "parameters": "pipe"}, "control.nlsys"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(FidiagError, match=message):
        fit_quietly(HEALTHY, horizon=9, generator=observer(**options), support=())


def test_from_plant_has_no_exact_nonlinear_diagnoser():
    with pytest.raises(FidiagError, match="Give healthy= data"):
        fidiag.from_plant(tanks())
