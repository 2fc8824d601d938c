"""Time and peak memory of the command line, as the samples, the channels and the horizon grow.

Run `python -m benchmarks.scaling`. It needs about 5 GB in the temporary folder. Every time is of
one whole command, start-up included, and `diagnose` writes its result to an archive.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import xarray as xr

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.protocols import random_plant
from benchmarks.speed import CHANNELS, HORIZON, STATES, Row, hardware, is_quick
from fidiag._archive import StoreWriter

SAMPLES_PER_PIECE = 100_000
# Linux counts a parent's memory into its child's peak, so a small process starts the command.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "fidiag", *sys.argv[1:]], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    mebibytes: float

    def cells(self) -> tuple[str, str]:
        return f"{self.seconds:.1f} s", f"{self.mebibytes:,.0f} MiB"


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


def run(*arguments: object) -> tuple[Cost, str]:
    start = time.perf_counter()
    command = [sys.executable, "-c", LAUNCHER, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stderr)
    output, _, peak = done.stdout.strip().rpartition("\n")
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return Cost(time.perf_counter() - start, int(peak) / unit), output


def costs(
    samples: int, channels: int = CHANNELS, horizon: int = HORIZON, suffix: str = ".zarr"
) -> tuple[Cost, Cost]:
    """Those of `fit` and of `diagnose`."""
    with tempfile.TemporaryDirectory() as folder:
        data, model = Path(folder, f"data{suffix}"), Path(folder, "model.zarr")
        options = write(data, samples, channels)
        fit, _ = run("fit", data, *options, "--horizon", horizon, "-o", model)
        diagnose, output = run("diagnose", model, data, "-o", Path(folder, "out.zarr"), "--json")
    if json.loads(output)["samples"] != samples:
        raise SystemExit(f"diagnose did not see all {samples} samples: {output}")
    return fit, diagnose


def length_rows(short: int, long: int) -> Iterator[Row]:
    for source, suffix in (("an archive", ".zarr"), ("CSV", ".csv")):
        measured = (costs(samples, suffix=suffix) for samples in (short, long))
        for command, few, many in zip(("fit", "diagnose"), *measured, strict=True):
            ratios = (f"{more / less:.2f}×" for less, more in zip(few, many, strict=True))
            yield f"`{command}` from {source}", *few.cells(), *many.cells(), *ratios


def width_rows(samples: int, shapes: list[tuple[int, int]]) -> Iterator[Row]:
    for channels, horizon in shapes:
        fit, diagnose = costs(samples, channels, horizon)
        yield str(channels), str(horizon), *fit.cells(), *diagnose.cells()


def main() -> None:
    shapes = [(channels, HORIZON) for channels in (6, 12, 25, 50, 100)]
    shapes += [(CHANNELS, horizon) for horizon in (10, 40, 80)]
    short, long, samples = 1_000_000, 10_000_000, 200_000
    if is_quick(__doc__):
        short, long, samples, shapes = 20_000, 200_000, 10_000, [(25, HORIZON), (CHANNELS, 40)]
    print(hardware())
    print(f"\n{CHANNELS} channels, horizon {HORIZON}.")
    sizes = [f"{what} at {count:,}" for count in (short, long) for what in ("Time", "Peak")]
    print_table(("Command", *sizes, "Time grows", "Peak grows"), length_rows(short, long))
    print(f"\n{samples:,} samples from an archive.")
    header = ("Channels", "Horizon", "`fit`", "Its peak", "`diagnose`", "Its peak")
    print_table(header, width_rows(samples, shapes))


if __name__ == "__main__":
    main()
