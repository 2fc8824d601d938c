"""How the time of an append and of a pick grows with a collection.

Run: python -m benchmarks.collection [--records N] [--samples N] [--zip]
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

# Each figure is the mean of so many calls, which takes in short and long last chunks alike.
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
    parser.add_argument("--zip", action="store_true", help="keep the store in one file")
    given, rows, appends = parser.parse_args(), [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "runs.zip" if given.zip else "runs.zarr")
        fidiag.save(record(0, given.samples), path)
        for count in range(2, given.records + 1):
            appends.append(seconds(fidiag.append, record(count - 1, given.samples), path))
            if count in (20, 100, 300, given.records):
                chosen = np.linspace(0, count - 1, CALLS).astype(int)
                picks = [seconds(fidiag.load, path, records=at) for at in chosen]
                times = (
                    np.mean(appends[-CALLS:], 0),
                    np.mean(picks, 0),
                    seconds(fidiag.catalog, path),
                )
                rows.append([f"{count:,}", *(f"{1e3 * a:.0f} ({1e3 * b:.0f})" for a, b in times)])
        assert fidiag.catalog(path)["seed"].tolist() == list(range(given.records))
    print_table(["Records", "Append, ms (processor)", "Pick", "Catalog"], rows)


if __name__ == "__main__":
    main()
