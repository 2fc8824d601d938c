"""Nonlinear plants under feedback. The truth is the schedule of the simulation."""

from functools import cache

import pytest

from benchmarks.verdicts.scoring import judge
from fidiag.plants._loop import simulate
from fidiag.plants._simulated import SIMULATED
from tests.plants import fit_quietly


@cache
def fitted(name):
    plant = simulate(SIMULATED[name], 102 if name == "pipework" else 100)
    return plant, fit_quietly(plant.dataset(*plant.train))


def outcome(name, label):
    plant, model = fitted(name)
    (fault,) = (each for each in plant.faults if each.label == label)
    return judge(model.diagnose(plant.dataset(fault.record)), fault).verdict.outcome


@pytest.mark.parametrize(("kind", "told"), [("noise", ["named"]), ("bias", ["named", "listed"])])
def test_a_pump_and_its_flow_sensor_are_never_taken_for_each_other(kind, told):
    assert outcome("exchanger", f"{kind}_product_flow") in told
    assert outcome("exchanger", f"{kind}_pump") in ("named", "listed")


@pytest.mark.parametrize("kind", ["gain", "frozen"])
def test_a_sensor_is_named_though_its_controller_drives_the_plant_out_of_range(kind):
    assert outcome("reactor", f"{kind}_T_reactor") == "named"


def test_an_entangled_valve_whose_repair_explains_nothing_is_ruled_out():
    assert fitted("reactor")[1]._model.entangled == ("feed_valve", "coolant_valve")
    assert outcome("reactor", "bias_feed_valve") == "named"


def test_a_faulty_valve_stays_a_suspect_while_the_plant_stops():
    assert outcome("pipework", "drift_valve_b") == "named"
