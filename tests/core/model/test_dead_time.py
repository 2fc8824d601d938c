import numpy as np
import pytest

import fidiag
from tests.plants import fit_quietly

GAINS = np.array([[1, 0.2], [-0.6, 1], [0.8, -0.7]])
POLES = np.array([[0.85, 0.8], [0.9, 0.82], [0.78, 0.88]])
SETTLING = 300


def logged(drive, wait, *, samples=6000, seed=0, bias=0.0, poles=POLES, sensor_wait=0):
    """The first input acts `wait` samples late, and has the `bias` from half way."""
    rng, length = np.random.default_rng(seed), samples + SETTLING
    if drive == "prbs":
        u = rng.choice([-1.0, 1.0], (length, 2))
    elif drive == "sines":
        angles = np.outer(np.arange(length), np.arange(1, 120, 3)) * 2 * np.pi / 1024
        u = np.sin(angles[:, None] + rng.uniform(0, 7, (2, 40))).sum(axis=2) / 5
    else:
        held = np.cumsum(rng.random((length, 2)) < 1 / 150, axis=0)
        u = np.take_along_axis(rng.normal(size=(length, 2)), held, axis=0)
    y, states, integral = 0.05 * rng.normal(size=(length, 3)), np.zeros((3, 2)), 0.0
    for now in range(length):
        y[now] += states.sum(axis=1)
        if drive == "loop":
            error = u[now, 0] - y[now, 0]
            integral += 0.3 * error / (wait + 10)
            u[now, 0] = 0.3 * error + integral
        late = u[now - wait, 0] + bias * (now - wait >= length // 2) if now >= wait else 0
        states = poles * states + (1 - poles) * GAINS * [late, u[now, 1]]
    y[:, 2] = np.roll(y[:, 2], sensor_wait)
    return fidiag.dataset(u[SETTLING:], y[SETTLING:])


def waits(model):
    found = model._model.provenance["dead_times"]
    return {(each["input"], each["output"]): each["samples"] for each in found}


@pytest.mark.parametrize(
    ("drive", "wait"), [("prbs", 20), ("prbs", 100), ("steps", 45), ("steps", 70), ("loop", 45)]
)
@pytest.mark.slow
def test_a_dead_time_is_found_and_its_actuators_bias_isolated(drive, wait):
    model = fit_quietly(logged(drive, wait))
    expected = {("u1", output): wait for output in ("y1", "y2", "y3")}
    assert waits(model) == pytest.approx(expected, abs=2)
    assert model.horizon >= wait + 18
    assert "samples from 'u1' to 'y1', 'y2', 'y3'" in repr(model)
    result = model.diagnose(logged(drive, wait, samples=1500, seed=1, bias=1.0))
    assert result["faulty"].sel(channel="u1")[900:].mean() > 0.95


@pytest.mark.parametrize("drive", ["prbs", "steps", "sines", "loop"])
@pytest.mark.parametrize("poles", [POLES, 1 - (1 - POLES) / 20])
def test_none_is_found_where_there_is_none(drive, poles):
    assert waits(fit_quietly(logged(drive, 0, poles=poles), horizon=5)) == {}


def test_a_sensors_dead_time_is_found():
    model = fit_quietly(logged("prbs", 0, sensor_wait=60), horizon=5)
    assert waits(model) == pytest.approx({("u1", "y3"): 60, ("u2", "y3"): 60}, abs=2)


@pytest.mark.parametrize(
    ("samples", "horizon", "remedy"), [(6000, 20, "so give that"), (700, None, "Log for longer")]
)
def test_a_horizon_that_falls_short_is_blamed_and_not_excitation(samples, horizon, remedy):
    notes = " ".join(fit_quietly(logged("prbs", 70, samples=samples), horizon=horizon).notes)
    assert "70 samples from 'u1'" in notes
    assert "needs a horizon of 90" in notes
    assert remedy in notes
    assert "excitation" not in notes
