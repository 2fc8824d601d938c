"""With held set points, a valve and the meter behind it are not ruled out for each other."""

import pytest

import fidiag
from fidiag.plants._benchmark import FAULT_SPREAD, held
from fidiag.plants._loop import simulate
from fidiag.plants._simulated import SIMULATED
from tests.plants import fit_quietly


@pytest.mark.parametrize(
    ("name", "label"), [("exchanger", "gain_valve"), ("reactor", "bias_coolant")]
)
def test_the_true_channel_stays_a_suspect(name, label):
    plant = simulate(held(SIMULATED[name]), 100, command_spread=FAULT_SPREAD)
    model = fit_quietly(plant.dataset(*plant.train), trusted=plant.trusted)
    (fault,) = (each for each in plant.faults if each.label == label)
    (episode,) = fidiag.events(model.diagnose(plant.dataset(fault.record))).itertuples()
    assert fault.channel in (episode.channel, *episode.other_suspects)
