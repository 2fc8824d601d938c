"""Linear plants under feedback. The truth is the schedule of the simulation."""

import control
import numpy as np
import pytest

import fidiag
from benchmarks import protocols
from tests.plants import fit_quietly


def test_faults_that_follow_each_other_are_episodes_that_do_not_overlap():
    healthy, test = protocols.closed_loop(101)
    table = fidiag.events(fit_quietly(healthy).diagnose(test))
    onsets = test["fault"].argmax("time").to_series().sort_values()
    assert table["channel"].tolist() == onsets.index.tolist()
    assert table["start"].tolist() == pytest.approx(onsets.tolist(), abs=10)
    assert (table["end"].values[:-1] < table["start"].values[1:]).all()


def test_larger_and_new_set_points_give_no_fault():
    rng = np.random.default_rng(100)
    tanks = [[-0.3, 0.2, 0], [0.2, -0.5, 0.2], [0, 0.2, -0.3]]
    plant = control.ss(tanks, [[0.5], [0], [0]], np.eye(3), 0).sample(1.0)

    def logged(samples, size, level=0):
        state, integral, rows = np.zeros(3), 0, []
        for wanted in level + size * np.repeat(rng.uniform(-1, 1, samples // 150), 150):
            y = state + 0.02 * rng.standard_normal(3)
            integral += 0.05 * (wanted - y[0])
            rows.append([integral + 0.4 * (wanted - y[0]), *y])
            state = plant.A @ state + plant.B[:, 0] * rows[-1][0]
        return fidiag.dataset(*np.split(np.array(rows[200:]), [1], axis=1))

    model = fit_quietly(logged(5000, 1))
    for data in (logged(4000, 3), logged(4000, 1, level=3), logged(2000, 0, level=0.5)):
        assert set(fidiag.events(model.diagnose(data))["verdict"]) <= {"unfamiliar"}
