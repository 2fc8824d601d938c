"""Verdicts, time and memory on linear plants with many channels."""

import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

import fidiag
from benchmarks.protocols import random_plant
from benchmarks.scaling.process import command
from benchmarks.speed import STATES, Row
from fidiag._core.assessment.marks import Marks
from fidiag._core.assessment.verdicts import OUTCOMES, Truth

HEADER = (
    *("Channels", "`fit`", "`diagnose`", "Model", "Notes", "/".join(OUTCOMES).capitalize()),
    *("False episodes", "Slowest step"),
)
HELD, FAULTY_SAMPLES, ONSET = 5, 1000, 500
#: The ordinary faults of a simulation, in spreads. A gain's is the share that is lost.
SIZES = {"bias": 0.5, "drift": 1.0, "gain": 0.15, "noise": 0.3, "held": 1.0}


def record(channels: int, samples: int, seed: int, *faults: fidiag.Fault) -> xr.Dataset:
    """A fifth of the channels are independent inputs, each value of which is held a while."""
    inputs, rng = channels // 5, np.random.default_rng(seed)
    u = rng.standard_normal((samples // HELD, inputs)).repeat(HELD, axis=0)
    plant = random_plant(seed // 100, STATES, inputs, channels - inputs)
    return fidiag.simulate(plant, u=u, noise=0.1**2, faults=faults, seed=rng)


def ordinary_faults(training: xr.Dataset, rng: np.random.Generator) -> list[fidiag.Fault]:
    """Each kind on an actuator and on a sensor, both drawn at random."""
    faults = []
    for side, names, held in (("u", "input", "stuck"), ("y", "output", "frozen")):
        for kind, size in SIZES.items():
            name = str(rng.choice(training[names].values))
            unit = 1 if kind in ("gain", "held") else float(training[side].sel({names: name}).std())
            faults.append(fidiag.Fault(name, kind.replace("held", held), size * unit, start=ONSET))
    return faults


def slowest_step(model: fidiag.Diagnoser, data: xr.Dataset) -> float:
    monitor, slowest = model.monitor(), 0.0
    for u, y in zip(data["u"].values, data["y"].values, strict=True):
        start = time.perf_counter()
        monitor.step(u, y)
        slowest = max(slowest, time.perf_counter() - start)
    if not monitor.events().equals(fidiag.events(model.diagnose(data))):
        raise SystemExit("The monitor and diagnose differ.")
    return slowest


def row(channels: int, samples: int, seed: int) -> Row:
    """Whole commands fit on so many samples, and diagnose as many healthy ones."""
    training, healthy = (record(channels, samples, 100 * seed + at) for at in (0, 1))
    with tempfile.TemporaryDirectory() as folder:
        first, second, stored, out = (Path(folder, f"{name}.zarr") for name in "abmr")
        fidiag.save(training, first)
        fidiag.save(healthy, second)
        costs = command("fit", first, "-o", stored), command("diagnose", stored, second, "-o", out)
        size = sum(path.stat().st_size for path in stored.rglob("*") if path.is_file())
        model, false = fidiag.load(stored), Marks.of(fidiag.load(out), ()).false_episodes
    outcomes: Counter[str] = Counter()
    for at, fault in enumerate(ordinary_faults(training, np.random.default_rng(seed))):
        data = record(channels, FAULTY_SAMPLES, 100 * seed + 2 + at, fault)
        truth = Truth(fault.channel, ONSET, FAULTY_SAMPLES, fault.kind)
        marks = Marks.of(model.diagnose(data), [truth])
        outcomes[marks.verdicts[0].outcome] += 1
        false += marks.false_episodes
    bias = record(
        channels, FAULTY_SAMPLES, 100 * seed + 99, fidiag.Fault("y1", "bias", start=ONSET)
    )
    return (
        *(str(channels), *map(str, costs), f"{size / 1e6:.0f} MB", str(len(model.notes))),
        "/".join(str(outcomes[name]) for name in OUTCOMES),
        *(str(false), f"{1e3 * slowest_step(model, bias):.0f} ms"),
    )
