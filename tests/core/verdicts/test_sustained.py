"""Evidence adds up over time, and health does not."""

import control
import numpy as np
import pytest

import fidiag
from tests.core.verdicts.plants import ONSET, changed, healthy, model
from tests.plants import fit_quietly, random_plant, record


def test_a_bias_that_single_windows_miss_is_heard_and_shown():
    result = model().diagnose(changed("y2", lambda y: y + 0.1))
    assert result["alarm"].mean() < 0.1
    assert result["sustained"][:ONSET].max() < 1 < result["sustained"][-1]
    assert fidiag.events(result)["channel"].tolist() == ["y2"]


def test_a_faint_fault_ends_when_it_does():
    data = healthy(2, 3000)
    data["y"][500:1500, 1] += 0.12
    (episode,) = fidiag.events(model().diagnose(data)).itertuples()
    assert episode.end == pytest.approx(2 * 1500, abs=200)


def test_a_long_healthy_record_gives_no_episode():
    assert len(fidiag.events(model().diagnose(healthy(3, 60_000)))) == 0


@pytest.mark.parametrize("channel", ["u", "y"])
@pytest.mark.parametrize("size", [30, -9999, 1e30])
def test_a_glitch_is_no_episode(channel, size):
    data = healthy(4)
    data[channel][500:502, 0] = size
    assert len(fidiag.events(model().diagnose(data))) == 0


@pytest.mark.parametrize(("offset", "amplitude"), [(3, 1), (0, 5), (2, 0)])
def test_a_linear_plant_under_new_inputs_gives_no_fault(offset, amplitude):
    for seed in range(3):
        plant, rng = random_plant(seed), np.random.default_rng(seed)
        fitted = fidiag.fit(record(plant, 1500, seed, noise=0.1))
        u = offset + amplitude * rng.standard_normal((3000, 2))
        table = fidiag.events(fitted.diagnose(fidiag.simulate(plant, u=u, noise=0.01, seed=1)))
        assert set(table["verdict"]) <= {"unfamiliar"}


def test_rounded_sensors_at_rest_give_no_episode():
    rng, step = np.random.default_rng(0), 0.02
    plant = control.ss(np.diag([0.9, 0.7, 0.5]), [[0.1], [0.3], [0.5]], np.eye(3), 0, True)

    def logged(u):
        y = control.forced_response(plant, inputs=u).outputs.T
        y = np.round(y / step + rng.standard_normal(y.shape) / 20) * step
        return fidiag.dataset(u[200:], y[200:])

    fitted = fit_quietly(logged(np.repeat(rng.uniform(-1, 1, 800), 5)))
    for level in rng.uniform(-0.5, 0.5, 20):
        assert len(fidiag.events(fitted.diagnose(logged(np.full(1500, level))))) == 0
    stuck = logged(np.repeat(rng.uniform(-1, 1, 200), 5))
    stuck["y"][400:, 0] = stuck["y"][400, 0]
    (episode,) = fidiag.events(fitted.diagnose(stuck)).itertuples()
    assert (episode.channel, episode.kind) == ("y1", "frozen")
    assert episode.start == pytest.approx(400, abs=5)
