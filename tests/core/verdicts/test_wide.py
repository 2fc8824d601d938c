"""Plants with many channels, whose windows must be short."""

import copy
import math

import control
import numpy as np
import pytest
import scipy.linalg

import fidiag
from benchmarks.protocols import random_plant
from fidiag._core.data.signals import Block
from fidiag._core.fitting.dead_time import find_dead_times
from tests.plants import fit_quietly


def units(count, samples, hold, seed=0, faults=()):
    """Separate units of one input and four outputs. All inputs move on one clock."""
    parts = [random_plant(at, 3, 1, 4) for at in range(count)]
    a, b, c = (scipy.linalg.block_diag(*(getattr(x, name) for x in parts)) for name in "ABC")
    names = {"inputs": [f"u{at}" for at in range(count)]}
    names["outputs"] = [f"y{at}" for at in range(4 * count)]
    u = np.random.default_rng(seed).standard_normal((samples // hold, count)).repeat(hold, axis=0)
    plant = control.ss(a, b, c, 0, True, **names)
    return fidiag.simulate(plant, u=u, noise=0.01, faults=faults, seed=seed)


@pytest.mark.parametrize("horizon", [2, 6])
def test_held_inputs_do_not_pass_for_feedback(horizon):
    model = fit_quietly(units(4, 4000, hold=5), horizon=horizon, support=())
    assert not any("feedback" in note for note in model.notes)


def test_an_unlogged_input_on_the_same_clock_makes_no_dead_time():
    data = units(8, 6000, hold=20)
    # The outputs are those of six units whose inputs are left out.
    values = np.hstack([data["u"].values[:, :2], data["y"].values[:, 8:]])
    assert find_dead_times(Block(values, np.arange(len(values)) == 0), 2) == ()


@pytest.fixture(scope="module")
def wide():
    fault = fidiag.Fault("y9", "bias", 2.0, start=300)
    return fit_quietly(units(6, 3000, hold=5), horizon=6), units(6, 500, 5, seed=1, faults=fault)


def test_a_fault_is_named_among_thirty_channels(wide):
    model, today = wide
    found = fidiag.events(model.diagnose(today))
    assert found[["verdict", "channel", "kind"]].values.tolist() == [["isolated", "y9", "bias"]]


@pytest.mark.parametrize("wait", [1e-5, math.inf])
def test_a_monitor_that_does_not_wait_has_the_same_episodes_and_can_be_copied(wide, wait):
    model, today = wide
    monitor, result, numbers = model.monitor(wait=wait), model.diagnose(today), []
    for at, (u, y) in enumerate(zip(today["u"].values, today["y"].values, strict=True)):
        monitor = copy.deepcopy(monitor) if at == 333 else monitor
        numbers.append(monitor.step(u, y).episode)
    assert monitor.events().equals(fidiag.events(result))
    assert (numbers <= result["episode"].values).all()
    assert wait < math.inf or numbers == result["episode"].values.tolist()


@pytest.mark.parametrize("wait", [0, -1, "soon", math.nan])
def test_a_wait_must_be_a_positive_time(wide, wait):
    with pytest.raises(fidiag.FidiagError, match="wait must be a positive number"):
        wide[0].monitor(wait=wait)
