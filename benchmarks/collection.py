"""How the time of an append and of a pick grows with a collection.

Run: python -m benchmarks.collection [--records N] [--samples N] [--batch N] [--zip]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

import fidiag
from benchmarks.accuracy import print_table

# Each figure is the mean of so many calls.
CALLS = 10


def record(at: int, samples: int) -> xr.Dataset:
    rng = np.random.default_rng(at)
    healthy = fidiag.dataset(rng.random((samples, 2)), rng.random((samples, 4)), dt=1)
    fault = fidiag.Fault(f"y{at % 4 + 1}", ("bias", "drift")[at % 2], at, start=samples // 4)
    return fidiag.inject(healthy, fault).assign_attrs(seed=at, operator="ABC"[at % 3])


def seconds(work: Callable[..., object], *given: object, **options: object) -> np.ndarray:
    """On the clock, and on the processor."""
    began = np.array([time.perf_counter(), time.process_time()])
    work(*given, **options)
    return np.array([time.perf_counter(), time.process_time()]) - began


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.collection")
    parser.add_argument("--records", type=int, default=1000)
    parser.add_argument("--samples", type=int, default=1000, help="in each record")
    parser.add_argument(
        "--batch", type=int, default=1, help="records in an append that is not timed"
    )
    parser.add_argument("--zip", action="store_true", help="keep the store in one file")
    given, rows, count = parser.parse_args(), [], 1
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "runs.zip" if given.zip else "runs.zarr")
        fidiag.save(record(0, given.samples), path)
        for size in [x for x in (20, 100, 300) if x + CALLS <= given.records] + [given.records]:
            for first in range(count, size - CALLS, given.batch):
                batch = range(first, min(first + given.batch, size - CALLS))
                fidiag.append(fidiag.read([record(at, given.samples) for at in batch]), path)
            last, count = range(max(size - CALLS, count), size), size
            appends = [seconds(fidiag.append, record(at, given.samples), path) for at in last]
            chosen = np.linspace(0, size - 1, CALLS).astype(int)
            picks = [seconds(fidiag.load, path, records=at) for at in chosen]
            times = np.mean(appends, 0), np.mean(picks, 0), seconds(fidiag.catalog, path)
            rows.append([f"{size:,}", *(f"{1e3 * a:.0f} ({1e3 * b:.0f})" for a, b in times)])
        assert fidiag.catalog(path)["seed"].tolist() == list(range(given.records))
    print_table(["Records", "Append, ms (processor)", "Pick", "Catalog"], rows)


if __name__ == "__main__":
    main()
