"""Healthy records of any length, written a piece at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import xarray as xr

import fidiag
from benchmarks.protocols import random_plant
from benchmarks.speed import STATES
from fidiag._archive import StoreWriter

SAMPLES_PER_PIECE = 100_000


def pieces(samples: int, channels: int) -> Iterator[xr.Dataset]:
    """One unbroken healthy record, a third of whose channels are inputs, a piece at a time."""
    inputs, rng = channels // 3, np.random.default_rng(1)
    plant = random_plant(0, STATES, inputs, channels - inputs)
    # The plant forgets within this many samples, so each piece can run in from the last inputs.
    past = np.zeros((400, inputs))
    for start in range(0, samples, SAMPLES_PER_PIECE):
        length = min(SAMPLES_PER_PIECE, samples - start)
        u = np.vstack([past, rng.standard_normal((length, inputs))])
        y = fidiag.simulate(plant, u=u, noise=0.1**2, seed=rng)["y"].values
        past, stamps = u[-len(past) :], np.arange(start, start + length, dtype=float)
        yield fidiag.dataset(u[-length:], y[-length:], dt=1.0, time=stamps)


def write(path: Path, samples: int, channels: int) -> list[str]:
    """Write the record as an archive or as CSV, and give the options that `fit` needs for it."""
    if path.suffix == ".zarr":
        with StoreWriter(path, "dataset") as writer:
            for piece in pieces(samples, channels):
                writer.write(piece)
        return []
    with path.open("wb") as file:
        for piece in pieces(samples, channels):
            inputs, outputs = (piece[side].values.tolist() for side in ("input", "output"))
            # Loggers write about six decimals.
            columns = [piece["time"].values, *np.hstack([piece["u"], piece["y"]]).round(6).T]
            options = pyarrow.csv.WriteOptions(include_header=file.tell() == 0)
            pyarrow.csv.write_csv(pa.table(columns, ["time", *inputs, *outputs]), file, options)
    return ["--inputs", ",".join(inputs), "--outputs", ",".join(outputs)]
