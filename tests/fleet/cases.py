"""A small fleet: three first-order lags behind one valve, whose gains differ by 10 %."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import fidiag

INPUTS, OUTPUTS = ["valve"], ["level", "flow", "pressure"]
SIDES = {"inputs": INPUTS, "outputs": OUTPUTS}
PLANTS = ("a", "b", "c", "d", "e", "f", "g")
START = pd.Timestamp("2025-03-01")


def log(number, run, samples=400):
    gains = np.random.default_rng(number).uniform(0.9, 1.1, 3)
    rng = np.random.default_rng([number, run])
    valve = rng.normal(size=samples)
    table = pd.DataFrame(
        {"time": pd.date_range(START, periods=samples, freq="min"), "valve": valve}
    )
    for name, pole, gain in zip(OUTPUTS, (0.8, 0.3, -0.4), gains, strict=True):
        table[name] = gain * lfilter([0, 1], [1, -pole], valve) + 0.05 * rng.normal(size=samples)
    return table.round(dict.fromkeys(INPUTS + OUTPUTS, 5))


def logs(run, samples):
    """The flow of g has always read 40 % of the truth."""
    found = {name: log(number, run, samples) for number, name in enumerate(PLANTS)}
    found["g"]["flow"] *= 0.4
    return found


def later():
    """Pressure jumps in a to e at minute 100. f has a lasting bias, and a had a brief one."""
    found = logs(1, 500)
    for number, name in enumerate("abcde"):
        found[name].loc[100 + number : 150, "pressure"] += 3
    found["f"].loc[350:, "level"] += 1
    found["a"].loc[270:310, "flow"] -= 2
    return found


def keyed(tables):
    """One table, with the plants' rows interleaved."""
    table = pd.concat(each.assign(unit=name) for name, each in tables.items())
    return table.sort_values("time", kind="stable").reset_index(drop=True)


@cache
def fleet():
    return fidiag.fit_fleet(logs(0, 600), horizon=5, **SIDES)


@cache
def table():
    return fleet().events(later())
