"""Does a better generator give better verdicts? The observer of three nonlinear tanks.

Run: python -m benchmarks.physics [TRIAL ...] [--seed N]. The trials `held` and `held-defaults` run
under PI loops at fixed set points, and the others far outside the healthy range.
"""

import argparse
import warnings
from dataclasses import replace

import control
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

DT, AREA, PUMP = 5.0, 0.0154, 1e-6
PUMPS, SENSORS = ("pump1", "pump2"), ("h1", "h2", "h3", "outflow")
# From tank 1 to 3, from 3 to 2, out of 2, and out of a hole in 3: flow = coefficient·√head.
PIPES = ("pipe13", "pipe32", "outlet")
PARAMS = dict(zip(PIPES, (1.0e-4, 1.0e-4, 1.35e-4), strict=True)) | {"leak": 0.0}
LITRES_A_MINUTE, LAMINAR = 6e4, 1e-3
NOISE = np.array([0.002, 0.002, 0.002, 0.04])
# What the faults are sized by: percent, metres and litres a minute.
SPREADS = np.array([8, 8, 0.04, 0.04, 0.04, 0.8])
KINDS = ("bias", "drift", "gain", "noise")
SHOWN = slice(ONSET - 300, ONSET + 700)


def flow(head, coefficient):
    return coefficient * head / (head * head + LAMINAR**2) ** 0.25


def rates(levels, pumps, params):
    """Of the levels, with the pumps in percent. Each is a number, or one for each of many runs."""
    h1, h2, h3 = levels
    first, second = flow(h1 - h3, params["pipe13"]), flow(h3 - h2, params["pipe32"])
    return (
        (PUMP * pumps[0] - first) / AREA,
        (PUMP * pumps[1] + second - flow(h2, params["outlet"])) / AREA,
        (first - second - flow(h3, params["leak"])) / AREA,
    )


def readings(levels, params):
    return (*levels, LITRES_A_MINUTE * flow(levels[1], params["outlet"]))


def three_tanks(state, position, disturbance):
    return rates(state, 100 * position, PARAMS), readings(state, PARAMS)


def update(t, x, u, params):
    """A command takes effect one sample after it is logged, so the last ones are states."""
    *levels, pump1, pump2 = x.tolist()
    changes = rates(levels, (pump1, pump2), params)
    return [level + DT * rate for level, rate in zip(levels, changes, strict=True)] + u.tolist()


def tanks(**params):
    return control.nlsys(
        update,
        lambda t, x, u, params: readings(x.tolist()[:3], params),
        inputs=PUMPS,
        outputs=SENSORS,
        states=5,
        dt=DT,
        params=PARAMS | params,
    )


def loop_with(*commands):
    sensors = [Sensor(name, noise) for name, noise in zip(SENSORS, NOISE, strict=True)]
    return Loop(three_tanks, DT, (0.4, 0.2, 0.3), commands, sensors, disturbances=(100,))


def by_hand(low, high):
    return loop_with(*(Command(name, Moves(low, high, hold=60)) for name in PUMPS))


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


def leaking(plant, seed):
    """With leaks of the middle tank, and as many biases of its level sensor, far out of range."""
    rng, faults, samples = np.random.default_rng(seed), [], SHOWN.stop - SHOWN.start
    cases = [("leak", size * PARAMS["outlet"]) for size in (0.02, 0.05, 0.1, 0.2)]
    for name, size in cases + [("h3", size) for size in (-0.005, -0.01, -0.02, -0.05)]:
        data = fidiag.simulate(
            tanks(),
            u=np.column_stack([Moves(50, 70, hold=60).draw(2 * samples, rng) for _ in PUMPS]),
            noise=NOISE**2,
            initial_state=(1.5, 0.8, 1.15, 60, 60),
            faults=fidiag.Fault(name, "bias", size, start=samples + 300),
            seed=rng,
        )
        record = np.hstack([data["u"], data["y"]])[samples:]
        faults.append(Fault(record, f"{name} {size:.2g}", name, "bias", 300, samples))
    return replace(plant, faults=faults, healthy=plant.healthy[:1])


def observer(error=0.0, **settings):
    """With the pipes' coefficients off by this share, in turn too high and too low."""
    wrong = {name: PARAMS[name] * (1 + error * (-1) ** at) for at, name in enumerate(PIPES)}
    return fidiag.generator("observer", plant=tanks(**wrong), **settings)


def score(plant: Plant, generator, faults=slice(None)) -> Card:
    model = fidiag.fit(plant.dataset(*plant.train), generator=generator)
    return score_model(model, replace(plant, faults=plant.faults[faults]))


def trials(seed):
    """By name: the plant, and the generator."""
    far, held = (plant_for(case, seed) for case in CASES)
    return {
        "defaults": (far, "nullspace"),
        "observer": (far, observer()),
        "leaks": (leaking(far, seed), observer(process_faults={"leak": "up"})),
        "off": (far, observer(0.1)),
        "fitted": (far, observer(0.1, parameters=PIPES)),
        "held-defaults": (held, "nullspace"),
        "held": (held, observer()),
    }


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.physics")
    parser.add_argument("names", nargs="*", help="the trials to run, by default all")
    parser.add_argument("--seed", type=int, default=0, help="tune on 100 and up, report below")
    options = parser.parse_args()
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    every = trials(options.seed)
    print_table(HEADER, (row(name, [score(*every[name])]) for name in options.names or every))


if __name__ == "__main__":
    main()
