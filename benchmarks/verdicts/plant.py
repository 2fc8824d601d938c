"""A measured plant's records in a pair of files."""

import json
from pathlib import Path

import numpy as np

from fidiag._core.checks import Floats
from fidiag.plants._runs import Fault, Plant


def load(folder: Path, name: str) -> Plant:
    """Read NAME.json, which describes the plant and refers to the arrays of NAME.npz."""
    about = json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))
    with np.load(folder / f"{name}.npz") as arrays:
        return Plant(
            *(about[key] for key in ("dt", "inputs", "outputs", "trusted")),
            train=[arrays[key] for key in about["train"]],
            healthy=[arrays[key] for key in about["healthy"]],
            faults=[Fault(**each | {"record": arrays[each["record"]]}) for each in about["faults"]],
        )


def save(plant: Plant, folder: Path, name: str) -> None:
    """Write what `load` reads."""

    def numbered(part: str, records: list[Floats]) -> dict[str, Floats]:
        return {f"{part}{index}": record for index, record in enumerate(records)}

    train, healthy = numbered("train", plant.train), numbered("healthy", plant.healthy)
    faulty = numbered("fault", [fault.record for fault in plant.faults])
    faults = [vars(each) | {"record": key} for key, each in zip(faulty, plant.faults, strict=True)]
    about = vars(plant) | {"train": list(train), "healthy": list(healthy), "faults": faults}
    np.savez_compressed(folder / f"{name}.npz", **train, **healthy, **faulty)
    (folder / f"{name}.json").write_text(json.dumps(about, indent=1), encoding="utf-8")
