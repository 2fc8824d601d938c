"""The scoreboard's totals, on every seventh fault of each plant, must not get worse."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.verdicts import service
from benchmarks.verdicts.__main__ import counts
from benchmarks.verdicts.groups import GROUPS, build
from benchmarks.verdicts.scoring import score

EVERY = 7
#: At least so many named, and at most so many missed, wrong and false.
#: The first two have one to spare.
FLOORS = {
    "field": (8, 1, 0, 0),
    "hard": (0, 3, 0, 2),
    "injected": (8, 3, 0, 0),
    # In one stop of `pipework`, a high supply pressure passes for a pump that runs.
    "simulated": (25, 2, 1, 0),
    "fixed": (14, 8, 0, 1),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
@pytest.mark.parametrize("group", FLOORS)
def test_the_scoreboard_keeps_its_floors(group, shared_data):
    plants = (build(name, shared_data, 0) for name in GROUPS[group])
    cards = [score(replace(plant, faults=plant.faults[::EVERY])) for plant in plants]
    named, _, _, missed, wrong = np.sum([counts(card) for card in cards], axis=0)
    least, *most = FLOORS[group]
    found = [missed, wrong, sum(card.false_episodes for card in cards)]
    assert named >= least
    assert np.less_equal(found, most).all(), found


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
def test_a_plant_in_service_with_many_holes_keeps_its_floors(shared_data):
    """In this log, evidence also rises just as the last channels go missing."""
    plant = service.load(shared_data, "air_quality")
    card = service.score(plant, service.models_for(plant.plant, kept_up=True), seed=100)
    outcomes = [each.outcome for each in card.verdicts]
    assert outcomes.count("named") >= 5
    assert outcomes.count("missed") <= 7
    assert "wrong" not in outcomes
