"""Do the plugins decide? Good and bad ones, on the injected faults.

Run: python -m benchmarks.verdicts.plugins [--seed N] [--data FOLDER].
"""

import argparse
import os
from pathlib import Path
from typing import Any

import numpy as np

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.verdicts.groups import GROUPS, build
from fidiag._core.assessment.verdicts import OUTCOMES
from fidiag.plugin import Kernel, Training


class Contrary:
    """Scores the least likely channel highest."""

    def scorer(self, dictionaries: Any) -> "Contrary":
        return self

    def score(self, evidence: Any) -> Any:
        return -evidence.explained


class Useless:
    """A random kernel."""

    def kernel(self, training: Training) -> Kernel:
        shape = 20, training.horizon, training.n_channels
        return Kernel(np.random.default_rng(0).normal(size=shape))


METHODS: dict[str, dict[str, Any]] = {
    "no support": {"support": ()},
    "no support, a random kernel": {"support": (), "generator": Useless()},
    "the paper's": {"support": (), "kinds": ()},
    "the paper's, the worst classifier": {"support": (), "kinds": (), "classifier": Contrary()},
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.verdicts.plugins")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, default=os.getenv("FIDIAG_DATA", "../shared/data"))
    given = parser.parse_args()
    plants = {name: build(name, given.data, given.seed) for name in GROUPS["injected"]}
    healthy = {name: plant.training() for name, plant in plants.items()}
    table = fidiag.compare(METHODS, healthy, {name: x.labelled() for name, x in plants.items()})
    columns = [*OUTCOMES, "false_episodes"]
    rows = ([name, *map(str, table.loc[(name, "all"), columns])] for name in METHODS)
    print_table(["Method", *columns], rows)


if __name__ == "__main__":
    main()
