"""Faults that a loop hides must not be blamed on the sound neighbour in which they show."""

import pytest

from benchmarks.verdicts.scoring import judge
from fidiag.plants._benchmark import runs_of
from tests.plants import fit_quietly

HIDDEN = {
    # The healthy log shows the controllers' laws, and not these actuators' effects.
    "boiler_fixed": [("fuel", "bias"), ("fuel", "gain"), ("feed_valve", "bias")],
    # A held sensor drives the plant out of its range, or leaves only a faint echo elsewhere.
    "pipework_fixed": [("flow_a", "gain"), ("p_header", "drift")],
    # A valve's noise shows only in its flow meter.
    "exchanger": [("valve", "noise")],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HIDDEN)
def test_the_true_channel_is_a_suspect_of_every_episode_that_blames_one(name):
    plant = runs_of(name, 101)
    model = fit_quietly(plant.training(), trusted=plant.trusted)
    faults = {(each.channel, each.kind): each for each in plant.faults}
    for fault in map(faults.get, HIDDEN[name]):
        verdict = judge(model.diagnose(plant.dataset(fault.record)), fault).verdict
        assert verdict.outcome in ("named", "listed"), (fault.channel, fault.kind)
