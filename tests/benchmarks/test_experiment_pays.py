from dataclasses import replace

import numpy as np
import pytest

import fidiag
from benchmarks.experiment import logged
from benchmarks.verdicts.scoring import score_model
from fidiag.plants._benchmark import FAULT_SPREAD, held
from fidiag.plants._loop import simulate
from fidiag.plants._simulated import BUILDING
from tests.plants import fit_quietly


@pytest.mark.slow
def test_the_valve_that_is_tested_is_named_and_the_one_left_alone_is_not():
    loop = held(BUILDING)
    plant = simulate(loop, 1, command_spread=FAULT_SPREAD)
    wanted = ("stuck_valve1", "stuck_valve2")
    faults = [replace(f, record=f.record[:1200]) for f in plant.faults if f.label in wanted]
    plant = replace(plant, train=plant.train[:1], healthy=plant.healthy[:1], faults=faults)

    def fitted(*logs):
        model = fit_quietly(plant.dataset(*plant.train, *logs), trusted=plant.trusted)
        card = score_model(model, plant)
        assert card.false_episodes == 0
        return model, [each.verdict.outcome for each in card.faults]

    model, before = fitted()
    assert before == ["listed", "listed"]
    test = fidiag.experiment(model, amplitude={"valve1": 5})
    assert test["told_apart"].values.tolist() == ["yes", "no", ""]
    assert fitted(logged(loop, plant, test["u"].values, 0))[1] == ["named", "listed"]

    needed = test["needed"].values[0]
    answers = [
        fidiag.experiment(model, amplitude=share * needed)["told_apart"].values[0]
        for share in (0.05, 0.5, 1)
    ]
    assert answers == ["no", "perhaps", "yes"]
    assert 1 < needed < 5 * np.std(plant.train[0][:, 0])
