"""The scoreboard's plants, by group."""

from dataclasses import replace
from pathlib import Path

from benchmarks.verdicts.injected import INJECTED
from benchmarks.verdicts.later import LATER
from benchmarks.verdicts.loop import Loop, Moves, simulate
from benchmarks.verdicts.plant import Plant, load
from benchmarks.verdicts.simulated import SIMULATED
from benchmarks.verdicts.unseen import UNSEEN

# In percent of a command's travel. A held command's own spread can be too small to size a fault by.
FAULT_SPREAD = 6.0
LOOPS = SIMULATED | LATER | UNSEEN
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


def held(loop: Loop) -> Loop:
    """With every set point at the middle of its range, and no stops. Operators carry on."""

    def middle(target: Moves) -> Moves:
        return Moves(*[(target.low + target.high) / 2] * 2)

    commands = [replace(at, target=middle(at.target)) if at.sensor else at for at in loop.commands]
    return replace(loop, commands=commands, stops=None)


def build(name: str, folder: Path, seed: int) -> Plant:
    if name in LOOPS:
        return simulate(LOOPS[name], seed)
    if name in GROUPS["fixed"]:
        return simulate(held(LOOPS[name.removesuffix("_fixed")]), seed, command_spread=FAULT_SPREAD)
    return INJECTED[name](folder, seed) if name in INJECTED else load(folder / "field", name)
