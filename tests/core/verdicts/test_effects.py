"""What one fault does to a plant under control is not told as a second fault."""

import pytest

import fidiag
from benchmarks import protocols
from benchmarks.verdicts.groups import build
from tests.plants import fit_quietly

CASES = {
    "a frozen sensor's twin actuator": ("boiler_fixed", 1, "steam", "frozen"),
    "a recent past that holds the fault": ("boiler", 1, "feed_valve", "stuck"),
    "a held sensor's command, in its place": ("compressor", 1, "p_network", "gain"),
    "a plant driven out of its range": ("exchanger_fixed", 0, "T_delivered", "gain"),
    "a loop that has left its range": ("building_fixed", 101, "T_room2", "gain"),
    "an actuator whose fault comes to look otherwise": ("pipework", 103, "valve_b", "drift"),
    "a noisy valve, and the meter behind it": ("exchanger", 101, "valve", "noise"),
    "a noisy valve whose fast effect was never learnt": ("exchanger", 6, "valve", "noise"),
    "a noisy pump, likewise": ("exchanger", 6, "pump", "noise"),
    "a growing drift, and its closest rival": ("compressor", 5, "air_flow", "drift"),
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed", "channel", "kind"), CASES.values(), ids=CASES)
def test_no_episode_rules_out_the_true_channel(name, seed, channel, kind):
    plant = build(name, None, seed)
    (fault,) = (x for x in plant.faults if (x.channel, x.kind) == (channel, kind))
    model = fit_quietly(plant.training(), trusted=plant.trusted)
    episodes = fidiag.events(model.diagnose(plant.dataset(fault.record)))
    suspects = [{x.channel, *x.other_suspects} for x in episodes.itertuples()]
    blaming = episodes["verdict"].isin(["isolated", "ambiguous"])
    assert any(channel in each for each in suspects)
    assert all(channel in each for each, blames in zip(suspects, blaming, strict=True) if blames)


def test_an_input_that_was_missing_is_no_suspect_of_the_next_fault():
    plant = build("drive", None, 100)
    model, sensor = fit_quietly(plant.training()), "motor_speed"
    data = fidiag.inject(plant.dataset(plant.healthy[0]), fidiag.Fault(sensor, size=5.0, start=700))
    data["u"][500:680, 0] = float("nan")
    missing, fault = fidiag.events(model.diagnose(data)).itertuples()
    assert (missing.kind, fault.channel, fault.other_suspects) == ("missing", sensor, ())


def test_noise_that_explains_little_does_not_rule_out_a_real_stuck_valve(shared_data):
    model = fit_quietly(protocols.air_handler(shared_data))
    (episode,) = fidiag.events(model.diagnose(protocols.air_handler(shared_data, 22))).itertuples()
    assert protocols.AIR_HANDLER_FAULTS[22] in (episode.channel, *episode.other_suspects)
