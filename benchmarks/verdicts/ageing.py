"""Simulated plants in service: they go through a season, wear, and are given new set points."""

from dataclasses import replace

import numpy as np

from benchmarks.verdicts.injected import KINDS
from benchmarks.verdicts.plant import Floats, Plant
from fidiag._core.assessment.verdicts import Truth
from fidiag.plants._loop import HEALTHY_SAMPLES, TRAIN_RECORDS, Loop, Moves, run

RECORDS, SAMPLES = 3, 8400
# The disturbances swing by so many deviations, and the first actuator loses this share in all.
SEASON, WEAR = 2.5, 0.1
# In the last record the set points move up by this share of their range.
RAISED = 0.3
FAULT, APART = 400, 1600


def aged(loop: Loop, record: int) -> Loop:
    """Its state gains an age, which runs from 0 to 1 over all the records."""

    def physics(state: Floats, position: Floats, disturbance: Floats):
        age, worn = state[-1], position.copy()
        worn[0] *= 1 - WEAR * age
        rates, readings = loop.physics(
            state[:-1], worn, disturbance + SEASON * np.sin(2 * np.pi * age)
        )
        return (*rates, np.full(len(age), 1 / (RECORDS * SAMPLES * loop.dt))), readings

    def moved(target: Moves) -> Moves:
        shift = RAISED * (target.high - target.low) * (record == RECORDS - 1)
        return replace(target, low=target.low + shift, high=target.high + shift)

    commands = [replace(each, target=moved(each.target)) for each in loop.commands]
    return replace(loop, physics=physics, state=(*loop.state, record / RECORDS), commands=commands)


def in_service(loop: Loop, seed: int) -> tuple[Plant, list[list[Truth]]]:
    """The plant, and one run with each kind of fault on three of its sensors."""
    rng, commands = np.random.default_rng(seed), [each.name for each in loop.commands]
    names = commands + [each.name for each in loop.sensors]
    trusted = [each.name for each in loop.sensors if each.trusted]
    outputs = [each.name for each in loop.sensors if not each.trusted]
    order = [names.index(name) for name in commands + trusted + outputs]
    train = [each[:, order] for each in run(loop, TRAIN_RECORDS, HEALTHY_SAMPLES, rng)]
    later = [run(aged(loop, at), 1, SAMPLES, rng)[0][:, order] for at in range(RECORDS)]
    cases = [(name, kind) for kind in KINDS for name in outputs[:3]]
    starts = [SAMPLES * (n // 5) + APART * (n % 5 + 1) - FAULT for n in range(len(cases))]
    faults = [Truth(x, at, at + FAULT, kind) for (x, kind), at in zip(cases, starts, strict=True)]
    return Plant(loop.dt, commands + trusted, outputs, trusted, train, later, []), [faults]
