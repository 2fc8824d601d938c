"""Ordinary sensor faults, injected into held-out healthy records of published plants.

No controller answers an injected fault, so it proves less than one that acts inside the loop.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.verdicts.plant import Fault, Floats, Plant, load
from fidiag.plants._loop import SENSOR_KINDS as KINDS


def spoilt(
    signal: Floats, kind: str, mean: float, spread: float, rng: np.random.Generator
) -> Floats:
    """The protocol's own faults, which owe nothing to the kinds that are being scored."""
    sign = rng.choice([-1, 1])
    match kind:
        case "bias":
            return signal + sign * spread
        case "drift":
            return signal + sign * np.linspace(0, 2 * spread, len(signal))
        case "gain":
            return mean + (signal - mean) / 2
        case "frozen":
            holes = np.isnan(signal)
            return np.where(holes, np.nan, signal[holes.argmin()])
    return signal + 0.5 * spread * rng.standard_normal(len(signal))


def with_faults(
    plant: Plant, sensors: Sequence[str], seed: int, *, samples: int | None = None
) -> Plant:
    """Each kind on each sensor, from a quarter of the way into a held-out record.

    The seed draws the record, the sign and the noise. `samples` cuts the record short.
    """
    rng = np.random.default_rng([seed, 7])
    train, faults = np.concatenate(plant.train), []
    for sensor, kind in product(sensors, KINDS):
        record = plant.healthy[rng.integers(len(plant.healthy))][:samples].copy()
        start, column = len(record) // 4, len(plant.inputs) + plant.outputs.index(sensor)
        mean, spread = train[:, column].mean(), train[:, column].std()
        record[start:, column] = spoilt(record[start:, column], kind, mean, spread, rng)
        faults.append(Fault(record, f"{kind}_{sensor}", sensor, kind, start, len(record)))
    return replace(plant, faults=faults)


def mirror(folder: Path, seed: int) -> Plant:
    """A piezo steering mirror (Floren et al., ISMA-USD 2024): each realisation's first period."""

    def records(part: str) -> list[Floats]:
        sides = [np.load(folder / "mirror" / f"{side}_100mV_{part}.npy")[..., 0] for side in "uy"]
        return list(np.moveaxis(np.concatenate(sides, axis=1, dtype=float), 2, 0))

    inputs, outputs = ["u1", "u2", "u3"], ["y1", "y2", "y3"]
    plant = Plant(1 / 6400, inputs, outputs, [], records("train"), records("test"), [])
    return with_faults(plant, outputs, seed, samples=1000)


def eastman(folder: Path, seed: int) -> Plant:
    """Tennessee Eastman (Downs and Vogel; Russell, Chiang and Braatz): every fourth sensor."""
    plant = load(folder / "field", "eastman")
    return with_faults(plant, plant.outputs[::4], seed)


def wing(folder: Path, seed: int) -> Plant:
    """A flying wing (Bronz, Baskaya, Delahaye and Puech-Morel, DASC 2020)."""
    plant = load(folder / "field", "wing")
    return with_faults(plant, plant.outputs, seed)


INJECTED = {"mirror_injected": mirror, "eastman_injected": eastman, "wing_injected": wing}
