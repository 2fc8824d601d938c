"""Does a better generator give better verdicts? An exact extended Kalman filter for three tanks.

Run: python -m benchmarks.physics [--seed N].
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.verdicts.__main__ import HEADER, row
from benchmarks.verdicts.plant import Fault, Plant
from benchmarks.verdicts.scoring import Card, score_model
from fidiag.plants._loop import (
    FAULTY_SAMPLES,
    ONSET,
    Command,
    Loop,
    Moves,
    Sensor,
    ordinary_damage,
    run,
)

DT, AREA, PUMP = 5.0, 0.0154, 1e-4
# Of the pipes from tank 1 to 3, from 3 to 2, and out of 2: flow = coefficient·√head.
PIPES = np.array([1.0e-4, 1.0e-4, 1.35e-4])
HEADS = np.array([[1.0, 0, -1], [0, -1, 1], [0, 1, 0]])
INLETS = np.array([[1.0, 0], [0, 1], [0, 0]])
LITRES_A_MINUTE, LAMINAR = 6e4, 1e-3
NOISE = np.array([0.002, 0.002, 0.002, 0.04])
# What the faults are sized by: percent, metres and litres a minute.
SPREADS = np.array([8, 8, 0.04, 0.04, 0.04, 0.8])
KINDS = ("bias", "drift", "gain", "noise")
SHOWN = slice(ONSET - 300, ONSET + 700)


def flows(levels):
    heads = HEADS @ levels
    return (PIPES * (heads / (heads**2 + LAMINAR**2) ** 0.25).T).T


def three_tanks(state, position, disturbance):
    through = flows(state)
    rates = (PUMP * INLETS @ position - HEADS.T @ through) / AREA
    return rates, (*state, LITRES_A_MINUTE * through[2])


class ExtendedKalmanFilter:
    """Its innovations, each in its own deviations. It knows the plant, and learns nothing."""

    suits_feedback = extrapolates = True

    def fit(self, training):
        return {"centre": training.centre, "scale": training.scale}

    def run(self, fitted, signals, state):
        logged, rows = signals * fitted["scale"] + fitted["centre"], np.empty((len(signals), 4))
        first, identity, noise = logged[0], np.eye(3), np.diag(NOISE**2)
        levels, doubt, pumps = state or (first[2:5], noise[:3, :3], first[:2])
        senses, drift = np.eye(4, 3), 2e-7 * identity
        for now, sample in enumerate(logged):
            heads = HEADS @ levels
            squares = heads**2 + LAMINAR**2
            through, slopes = PIPES * squares**-0.25 * (heads, 1 - heads**2 / squares / 2)
            senses[3, 1] = LITRES_A_MINUTE * slopes[2]
            innovation = sample[2:] - (*levels, LITRES_A_MINUTE * through[2])
            shared = senses @ doubt
            covariance = shared @ senses.T + noise
            gain = np.linalg.solve(covariance, shared).T
            rows[now] = innovation / covariance.diagonal() ** 0.5
            step = identity - DT / AREA * (HEADS.T * slopes) @ HEADS
            # A command takes effect one sample after it is logged.
            inflow = PUMP / 100 * INLETS @ pumps - HEADS.T @ through
            levels = levels + DT / AREA * inflow + step @ (gain @ innovation)
            doubt, pumps = step @ (doubt - gain @ shared) @ step.T + drift, sample[:2]
        return rows, (levels, doubt, pumps)


def loop_with(*commands):
    sensors = [
        Sensor(name, noise)
        for name, noise in zip(("h1", "h2", "h3", "outflow"), NOISE, strict=True)
    ]
    return Loop(three_tanks, DT, (0.4, 0.2, 0.3), commands, sensors, disturbances=(100,))


def by_hand(low, high):
    return loop_with(*(Command(name, Moves(low, high, hold=60)) for name in ("pump1", "pump2")))


HELD = loop_with(
    Command("pump1", Moves(0.5, 0.5), "h1", gain=150, reset=200),
    Command("pump2", Moves(0.25, 0.25), "h2", gain=150, reset=200),
)
#: How the plant runs in its healthy log, and later.
CASES = {
    "far outside the healthy range": (by_hand(15, 30), by_hand(50, 70)),
    "at fixed set points": (HELD, HELD),
}


def plant_for(case, seed):
    (before, after), rng = CASES[case], np.random.default_rng(seed)
    names = [each.name for each in (*after.commands, *after.sensors)]
    cases = [(at, kind) for at in range(len(names)) for kind in KINDS]
    records = run(after, len(cases), FAULTY_SAMPLES, rng, ordinary_damage(cases, SPREADS, rng))
    faults = [
        Fault(
            record[SHOWN],
            f"{kind}_{names[at]}",
            names[at],
            kind,
            ONSET - SHOWN.start,
            len(record[SHOWN]),
        )
        for record, (at, kind) in zip(records, cases, strict=True)
    ]
    train, held_out = list(run(before, 1, 4000, rng)), list(run(after, 3, 2000, rng))
    return Plant(DT, names[:2], names[2:], [], train, held_out, faults)


def score(plant: Plant, *, knowing: bool, faults=slice(None)) -> Card:
    options = {"generator": ExtendedKalmanFilter()} if knowing else {}
    model = fidiag.fit(plant.dataset(*plant.train), **options)
    return score_model(model, replace(plant, faults=plant.faults[faults]))


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.physics")
    parser.add_argument("--seed", type=int, default=0, help="tune on 100 and up, report below")
    seed = parser.parse_args().seed
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    rows = (
        row(f"{name}, {case}", [score(plant_for(case, seed), knowing=knowing)])
        for case in CASES
        for name, knowing in (("The defaults", False), ("The filter", True))
    )
    print_table(HEADER, rows)


if __name__ == "__main__":
    main()
