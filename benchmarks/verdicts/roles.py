"""How often `inspect` guesses the roles of the scoreboard's signals, and the verdicts that follow.

Run: python -m benchmarks.verdicts.roles [PLANT ...] [--seed N] [--faults N] [--data FOLDER]
The columns are shuffled and lose their names. Both fits get all the signals and all the samples.
"""

import argparse
import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.verdicts.__main__ import counts
from benchmarks.verdicts.groups import GROUPS, USUAL_GROUPS, build
from benchmarks.verdicts.plant import Plant
from benchmarks.verdicts.scoring import score
from fidiag._core.assessment.holdout import evenly
from fidiag._core.assessment.verdicts import OUTCOMES

_INPUTS = ("command", "set point", "disturbance")


def guessed(plant: Plant) -> Plant:
    """The plant with the roles that its healthy records suggest."""
    names = plant.inputs + plant.outputs
    order = np.random.default_rng(0).permutation(len(names))
    log = pd.DataFrame(np.vstack(plant.train)[:, order]).add_prefix("tag")
    log["record"] = np.repeat(np.arange(len(plant.train)), [len(each) for each in plant.train])
    (found,) = fidiag.Source(log, dt=plant.dt, time=False).describe()
    roles = {names[order[each.number]]: each.role for each in found.preparation.signals}
    inputs = [name for name in names if roles.get(name) in _INPUTS]
    outputs = [name for name in names if name not in inputs]
    columns = [names.index(name) for name in inputs + outputs]
    return replace(
        plant,
        inputs=inputs,
        outputs=outputs,
        trusted=[name for name in inputs if roles[name] != "command"],
        train=[record[:, columns] for record in plant.train],
        healthy=[record[:, columns] for record in plant.healthy],
        faults=[replace(fault, record=fault.record[:, columns]) for fault in plant.faults],
    )


def row(name: str, plant: Plant, faults: int) -> list[str]:
    """Verdicts are given only where the guesses differ from the truth."""
    plant = replace(plant, faults=evenly(plant.faults, faults))
    guess = guessed(plant)
    cells = [f"`{name}`"]
    for true, found in ((plant.inputs, guess.inputs), (plant.outputs, guess.outputs)):
        cells.append(f"{len(set(true) & set(found))} of {len(true)}")
    if (guess.inputs, guess.trusted) == (plant.inputs, plant.trusted) or not faults:
        return [*cells, "–", "–"]
    cards = (score(each) for each in (plant, guess))
    return cells + [" / ".join(map(str, [*counts(x), x.false_episodes])) for x in cards]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.verdicts.roles")
    parser.add_argument("names", nargs="*", default=[x for g in USUAL_GROUPS for x in GROUPS[g]])
    parser.add_argument("--seed", type=int, default=0, help="tune on 100 and up, report below")
    parser.add_argument("--faults", type=int, default=1000, help="at most, evenly spaced")
    parser.add_argument("--data", type=Path, default=os.getenv("FIDIAG_DATA", "../shared/data"))
    given = parser.parse_args()
    warnings.simplefilter("ignore", fidiag.FidiagWarning)

    def rows() -> Iterator[list[str]]:
        for name in given.names:
            yield row(name, build(name, given.data, given.seed), given.faults)

    print_table(["Plant", "Inputs right", "Outputs right", "True roles", "Guessed roles"], rows())
    print(f"\nVerdicts are {' / '.join(OUTCOMES)} / false episodes.")


if __name__ == "__main__":
    main()
