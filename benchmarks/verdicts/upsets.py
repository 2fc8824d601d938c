"""Process faults for the simulated plants: one of the unlogged disturbances takes a step."""

import itertools
from dataclasses import replace

import numpy as np

from benchmarks.verdicts.plant import Floats
from fidiag.plants._loop import FAULTY_SAMPLES, ONSET, SETTLING, Loop, run

#: By plant, the name of each disturbance and its step, in its own deviations.
UPSETS = {
    "reactor": {"rich feed": 20, "warm coolant": 20, "feed pressure": 10},
    "exchanger": {"cold supply": -24, "warm inlet": 20, "fouling": -12},
    "drive": {"heavy load": 10, "hot winding": 15},
    "pipework": {"back pressure": 10},
    "boiler": {"poor fuel": -10, "leak": 20, "feed pressure": -10},
}


def upset(loop: Loop, steps: Floats, rng: np.random.Generator) -> Floats:
    """run × time × channel, for steps of disturbance × run that begin at sample ONSET."""
    calls = itertools.count()

    def physics(state, position, disturbance):
        begun = next(calls) // loop.substeps >= SETTLING + ONSET
        return loop.physics(state, position, disturbance + steps * begun)

    return run(replace(loop, physics=physics), steps.shape[1], FAULTY_SAMPLES, rng)
