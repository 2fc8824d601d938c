"""One linear plant, sampled every 2 s, whose faults begin at `ONSET`."""

from functools import cache

import numpy as np

import fidiag
from tests.plants import random_plant, record

PLANT, SAMPLES, ONSET = random_plant(0), 1200, 400


@cache
def model():
    return fidiag.fit(record(PLANT, 4000, 0, noise=0.1, dt=2.0), horizon=8)


def healthy(seed, samples=SAMPLES, faults=None):
    return record(PLANT, samples, seed, noise=0.1, dt=2.0, faults=faults)


def changed(channel, does):
    """From `ONSET`, a sensor reads `does(y)`, or an actuator gives `does(u)`."""
    data, at = healthy(1), model().channels.index(channel)
    if channel in model().outputs:
        data["y"].values[ONSET:, at - 2] = does(data["y"].values[ONSET:, at - 2])
        return data
    command = data["u"].values[ONSET:, at]
    return healthy(1, faults={at: np.pad(does(command) - command, (ONSET, 0))})
