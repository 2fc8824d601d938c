"""`to_nlsys` against `diagnose`."""

import control
import numpy as np
import pytest

import fidiag
from benchmarks.protocols import random_plant
from fidiag import Fault, FidiagError
from tests.plants import fit_quietly

PLANT = control.ss(random_plant(0, 2, 1, 3), dt=0.5, inputs="pump", outputs=["a", "b", "c"])
NAMES = ("valid", "alarm", "statistic", "score", "faulty")


def logged(samples, seed, **options):
    data = fidiag.simulate(PLANT, samples, noise=0.01, seed=seed, **options)
    return data.assign(y=data.y + 5)


HEALTHY, TODAY = logged(600, 0), logged(60, 1, faults=Fault("b", "bias", 2, start=30))


def wanted(model, data):
    result = model.diagnose(data)
    return np.nan_to_num(np.column_stack([result[name] for name in NAMES]).astype(float))


def stepped(system, signals):
    """Between the true steps come calls with other inputs and states, as python-control makes."""
    x, rows = np.zeros(system.nstates), []
    for u in signals:
        system.output(0, x, 0 * np.nan_to_num(u))
        system.dynamics(0, 0 * x, u)
        rows.append(system.output(0, x, u))
        x = system.dynamics(0, x, u)
        assert np.isfinite(x).all()
    return np.array(rows)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"horizon": 1},
        {"classifier": "sequential"},
        {"generator": "nonlinear"},
        {"generator": fidiag.generator("observer", plant=PLANT), "classifier": "sequential"},
    ],
)
def test_it_equals_diagnose_across_a_hole(options):
    model, data = fit_quietly(HEALTHY, **{"horizon": 5} | options), TODAY.copy(deep=True)
    data.y[40, 0] = np.nan
    found = stepped(model.to_nlsys(), np.hstack([data.u, data.y]))
    np.testing.assert_allclose(found, wanted(model, data), rtol=1e-6, atol=1e-9)


def test_interconnect_wires_it_to_the_plant_by_name():
    model = fidiag.from_plant(PLANT, noise=0.01, classifier="sequential")
    broken = control.ss(PLANT.A, np.c_[PLANT.B, [0, 0]], PLANT.C, np.c_[PLANT.D, [0, 1, 0]], 0.5)
    broken.update_names(inputs=["pump", "bias"], outputs=PLANT.output_labels)
    system = model.to_nlsys()
    outlist = [*NAMES, "a", "b", "c"]
    joined = control.interconnect([system, broken], inputs=["pump", "bias"], outlist=outlist)
    time, u = TODAY.time.values, [TODAY.u[:, 0], 3.0 * (np.arange(60) >= 30)]
    found, y = np.split(control.input_output_response(joined, time, u).outputs, [system.noutputs])
    data = fidiag.dataset(u[0], y.T, dt=0.5, inputs="pump", outputs=PLANT.output_labels)
    np.testing.assert_allclose(found.T, wanted(model, data), rtol=1e-6, atol=1e-9)
    assert found[system.output_index["faulty[2]"]].tolist()[29::30] == [0, 1]


def test_a_condition_gets_an_input_and_its_time_to_settle():
    on = np.arange(2400) % 400 >= 100
    healthy = logged(2400, 2).assign(on=("time", on))
    healthy.y[np.arange(2400) % 400 // 10 == 10] += 3
    model = fit_quietly(healthy, horizon=5, when="on")
    system, data = model.to_nlsys(), healthy.isel(time=slice(390, 540))
    assert system.input_labels[-1] == "on"
    found = stepped(system, np.column_stack([data.u, data.y, data.on]))
    np.testing.assert_allclose(found, wanted(model, data), rtol=1e-6, atol=1e-9)
    assert found[[9, 120, -1], 0].tolist() == [1, 0, 1]
    worded = healthy.assign(on=("time", np.where(on, "auto", "hand")))
    with pytest.raises(FidiagError, match="the word 'auto'"):
        fit_quietly(worded, horizon=5, when="on == 'auto'").to_nlsys()


class Remembering:
    def __init__(self, remember):
        self.remember = remember

    def scorer(self, dictionaries):
        return self

    def score(self, evidence):
        return evidence.explained

    def accumulate(self, scores, state):
        return scores, self.remember(state)


@pytest.mark.parametrize(
    ("remember", "cause"),
    [(lambda state: {1}, "holds a set"), (lambda state: [*(state or []), 1], "changes its size")],
)
def test_a_memory_that_is_no_vector_is_refused(remember, cause):
    model = fit_quietly(HEALTHY, horizon=5, classifier=Remembering(remember))
    with pytest.raises(FidiagError, match=cause):
        stepped(model.to_nlsys(), np.hstack([TODAY.u, TODAY.y]))


def test_with_episodes_it_gives_what_was_known_a_sample_before():
    model = fit_quietly(HEALTHY, horizon=5)
    data = logged(120, 1, faults=Fault("b", "bias", 2, start=70))
    system = model.to_nlsys(episodes=True)
    found = dict(
        zip(system.output_labels, stepped(system, np.hstack([data.u, data.y])).T, strict=True)
    )
    np.testing.assert_array_equal(found["episode"][1:], model.diagnose(data)["episode"][:-1])
    assert [found[f"blamed[{at}]"][-1] for at in range(4)] == [0, 0, 1, 0]
    assert not found["blamed[2]"][:70].any()
    assert found["estimate[2]"][-20:].mean() == pytest.approx(2, abs=0.15)
    expected = model.expected(data).sel(channel="b").values
    np.testing.assert_allclose(found["expected[2]"][51:], expected[50:-1], atol=1e-6)
    # The faulty sensor does not spoil what is expected of another.
    assert np.mean(found["expected[1]"][-20:] - data.y.values[-21:-1, 0]) == pytest.approx(
        0, abs=0.15
    )


def test_episodes_cannot_go_on_in_another_system():
    model = fit_quietly(HEALTHY, horizon=5)
    first, second = (model.to_nlsys(episodes=True) for _ in range(2))
    x, signals = np.zeros(first.nstates), np.hstack([TODAY.u, TODAY.y])
    for u in signals[:15]:
        x = first.dynamics(0, x, u)
    with pytest.raises(FidiagError, match="no longer known"):
        second.dynamics(0, x, signals[15])
