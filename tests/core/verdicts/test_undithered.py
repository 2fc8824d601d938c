"""With held set points, a valve and the meter behind it are not ruled out for each other."""

import pytest

import fidiag
from benchmarks import protocols
from fidiag._api.diagnoser import model_of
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


# In the last two, both commands seem to answer y2.
@pytest.mark.parametrize("seed", [102, 104, 111, 124])
def test_a_sensor_that_a_multivariable_controller_holds_stays_a_suspect(seed):
    healthy, records = protocols.held_sensors(seed)
    model = fit_quietly(healthy)
    for name, record in records.items():
        episodes = list(fidiag.events(model.diagnose(record)).itertuples())
        assert episodes
        assert all(name in (each.channel, *each.other_suspects) for each in episodes)


def test_a_held_sensor_is_known_no_better_than_its_command():
    """With its set point at rest, nothing but the disturbance has shown what the loop does."""
    healthy, _ = protocols.held_sensors(139)
    errors = model_of(fit_quietly(healthy)).reference.signature_error
    assert errors.tolist() == [1, 1, 1, 1, 0]
