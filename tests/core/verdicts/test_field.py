"""Plants under feedback, from the scoreboard. The truth is that of their records."""

import numpy as np
import pytest

import fidiag
from benchmarks import accuracy
from benchmarks.verdicts.plant import load
from tests.plants import fit_quietly


def said(folder, name, when=None):
    plant = load(folder / "field", name)
    model = fit_quietly(plant.dataset(*plant.train), trusted=plant.trusted, when=when)
    for record in plant.healthy:
        assert len(fidiag.events(model.diagnose(plant.dataset(record)))) == 0
    return plant, lambda fault: fidiag.events(model.diagnose(plant.dataset(fault.record)))


def test_the_drift_of_a_held_sensor_is_listed_and_nothing_else_is_named(shared_data):
    plant, events = said(shared_data, "held_levels")
    for fault in plant.faults:
        episode, *later = events(fault).itertuples()
        assert all(each.channel == fault.channel for each in later)
        if fault.channel in ("c2", "c3"):
            assert episode.verdict != "isolated"
            assert fault.channel in episode.other_suspects[: 2 if episode.channel else 3]
        else:
            assert (episode.verdict, episode.channel) == ("isolated", fault.channel)


def test_a_sensor_that_freezes_in_a_loop_is_one_episode(shared_data):
    plant, events = said(shared_data, "day_tanks")
    for fault in plant.faults[:3]:
        (episode,) = events(fault).itertuples()
        assert (episode.verdict, episode.channel, episode.kind) == (
            "isolated",
            fault.channel,
            "frozen",
        )
        assert episode.start == pytest.approx(fault.start * plant.dt, abs=100 * plant.dt)
        assert episode.end == pytest.approx(fault.end * plant.dt, abs=10 * plant.dt)
        assert episode.value == pytest.approx(
            fault.record[4000, (plant.inputs + plant.outputs).index(fault.channel)]
        )
    # A leak is no channel's fault. It may pass for a flow meter's, but not as a sure one.
    leak = events(plant.faults[-1])
    assert len(leak)
    assert not (leak["confirmed"] & (leak["verdict"] == "isolated")).any()


@pytest.mark.parametrize("when", [None, "valve > 0"])
def test_a_stuck_valve_ends_when_it_moves_again_though_its_command_had_wound_up(shared_data, when):
    plant, events = said(shared_data, "day_tanks", when)
    (fault,) = (each for each in plant.faults if each.label == "stuck_valve")
    (episode,) = events(fault).itertuples()
    assert (episode.channel, episode.kind) == ("valve", "stuck")
    # Under the condition, nothing is judged once the command has wound down to zero.
    commands = fault.record[fault.start : fault.end - 50, 0]
    last = fault.start + np.flatnonzero(commands > 0)[-1] if when else fault.end
    assert last - 100 <= episode.end / plant.dt <= fault.end + 100


def test_eastman_fault_4_is_named_from_500_healthy_samples(shared_data):
    _, healthy, test = next(iter(accuracy.real_faults(shared_data)))
    (episode,) = fidiag.events(fit_quietly(healthy).diagnose(test)).itertuples()
    assert (episode.verdict, episode.channel, episode.kind) == ("isolated", "XMV 10", "bias")
