"""The scoreboard's plants, by group."""

from pathlib import Path

from benchmarks.verdicts.injected import INJECTED
from benchmarks.verdicts.plant import Plant, load
from fidiag.plants._benchmark import NAMES, runs_of
from fidiag.plants._later import LATER
from fidiag.plants._simulated import SIMULATED
from fidiag.plants._unseen import UNSEEN

GROUPS = {
    "field": ("wing", "evaporator", "day_tanks", "held_levels", "eastman", "air_handler"),
    "hard": ("water_network", "quadrotor"),
    "injected": tuple(INJECTED),
    "simulated": tuple(SIMULATED),
    "fixed": tuple(f"{name}_fixed" for name in SIMULATED),
    "later": tuple(LATER),
    "unseen": tuple(UNSEEN),
}
# The unseen plants are a fair test only while nothing is designed with them in view.
USUAL_GROUPS = ("field", "hard", "injected", "simulated", "fixed", "later")
MEASURED = {*GROUPS["field"], *GROUPS["hard"], *GROUPS["injected"]}


def build(name: str, folder: Path, seed: int) -> Plant:
    if name in NAMES:
        return runs_of(name, seed)
    return INJECTED[name](folder, seed) if name in INJECTED else load(folder / "field", name)
