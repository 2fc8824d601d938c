"""Fit and diagnose beside the paper's formulas in NumPy, and beside the bare matrix products.

Run `python -m benchmarks.speed`. Rivals take turns, and each time is the least of several rounds.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_info

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.protocols import random_plant

STATES, INPUTS, OUTPUTS, HORIZON = 8, 4, 8, 20
CHANNELS = INPUTS + OUTPUTS
# At the default false alarm rate, a long record is calibrated on about this many windows.
CALIBRATION_WINDOWS = 10_000

Row = Iterable[str]


def is_quick(description: str | None) -> bool:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the script")
    return bool(parser.parse_args().quick)


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    blas = "".join(
        f", {pool['internal_api']} ({pool.get('architecture')}) on {pool['num_threads']} thread(s)"
        for pool in [pool for pool in threadpool_info() if pool["user_api"] == "blas"][:1]
    )
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB; "
        f"Python {platform.python_version()}, NumPy {np.__version__}{blas}."
    )


def least_times(rounds: int, *rivals: Callable[[], object]) -> list[float]:
    times = np.empty((rounds, len(rivals)))
    for turn, place in np.ndindex(times.shape):
        start = time.perf_counter()
        rivals[place]()
        times[turn, place] = time.perf_counter() - start
    return times.min(axis=0).tolist()


def simulated(samples: int, seed: int, *faulty: str) -> xr.Dataset:
    """White inputs and sensor noise of deviation 0.1, with unit white faults throughout."""
    plant = random_plant(0, STATES, INPUTS, OUTPUTS)
    faults = [fidiag.Fault(channel, "noise") for channel in faulty]
    return fidiag.simulate(plant, samples, u="white", noise=0.1**2, faults=faults, seed=seed)


def hankel(data: xr.Dataset) -> Any:
    """[U; Y], one window a column."""
    views = [sliding_window_view(data[side].values, HORIZON, axis=0) for side in "uy"]
    return np.concatenate([lag.T for view in views for lag in np.moveaxis(view, 2, 0)])


def paper_fit(data: xr.Dataset) -> tuple[Any, list[Any]]:
    """[Kᵘ Kʸ] and a projector a channel. It is told the order, forms no Q and sets no threshold."""
    lower, split = np.linalg.qr(hankel(data).T, mode="r").T, INPUTS * HORIZON
    k_y = np.linalg.svd(lower[split:, split:])[0][:, STATES:].T
    k_u = -k_y @ lower[split:, :split] @ np.linalg.inv(lower[:split, :split])
    dictionaries = [k_u[:, channel::INPUTS] for channel in range(INPUTS)]
    dictionaries += [k_y[:, channel::OUTPUTS] for channel in range(OUTPUTS)]
    return np.hstack([k_u, k_y]), [
        basis @ basis.T for basis in map(scipy.linalg.orth, dictionaries)
    ]


def paper_diagnose(kernel: Any, projectors: list[Any], data: xr.Dataset) -> Any:
    """cos θ = ‖P r‖ / ‖r‖, as channel × window. It gives no suspects and no sizes."""
    residuals = kernel @ hankel(data)
    energy, cosines = np.einsum("rt,rt->t", residuals, residuals), []
    for projector in projectors:
        projected = projector @ residuals
        cosines.append(np.sqrt(np.einsum("rt,rt->t", projected, projected) / energy))
    return np.array(cosines)


def floor(rounds: int, *products: tuple[int, int, int]) -> float:
    """The time of products of rows × inner × columns, on operands that never leave the cache."""
    rng, total = np.random.default_rng(0), 0.0
    for rows, inner, columns in products:
        per_row = []
        for block in (256, 512, 1024, 2048):
            left, right = rng.random((block, inner)), rng.random((inner, columns))
            multiply = partial(np.matmul, left, right, out=np.empty((block, columns)))
            per_row.append(least_times(10 * rounds, multiply)[0] / block)
        total += rows * min(per_row)
    return total


def batch_rows(samples: int, rounds: int) -> Iterator[Row]:
    def row(task: str, ours: float, paper: float, least: float) -> Row:
        ratios = (f"{paper / ours:.1f}×", f"{least:.3f} s", f"{ours / least:.2f}×")
        return task, f"{ours:.3f} s", f"{paper:.2f} s", *ratios

    healthy, width = simulated(samples, 1), HORIZON * CHANNELS
    fit = partial(fidiag.fit, healthy, horizon=HORIZON)
    model, formulas = fit(), paper_fit(healthy)
    residuals = model.kernel.sizes["residual"]
    # The lagged covariances take samples × channels × width operations, here in a shape that
    # suits BLAS. The factorisations, whose cost does not grow with the samples, are left out.
    lagged, calibration = (
        (samples // HORIZON, width, width),
        (CALIBRATION_WINDOWS, width, residuals),
    )
    ours, paper = least_times(rounds, fit, partial(paper_fit, healthy))
    yield row("`fit`", ours, paper, floor(rounds, lagged, calibration))

    cases = {"healthy": simulated(samples, 2), "one fault": simulated(samples, 3, "y2")}
    cases["two faults"] = simulated(samples, 4, "u1", "y2")
    for scores in (
        paper_diagnose(*formulas, cases["one fault"]).T,
        model.diagnose(cases["one fault"])["score"].values[HORIZON:],
    ):
        if np.mean(scores.argmax(axis=1) == model.channels.index("y2")) < 0.99:
            raise SystemExit("A rival misses the fault, so the times cannot be compared.")
    models = {"": model, ", `sequential`": fit(classifier="sequential")}
    models[", `max_faults=2`"] = fit(max_faults=2)
    for name, data in cases.items():
        rivals = {
            label: partial(each.diagnose, data)
            for label, each in models.items()
            if name != "two faults" or "max_faults" in label
        }
        paper, *times = least_times(
            rounds, partial(paper_diagnose, *formulas, data), *rivals.values()
        )
        least = floor(rounds, (samples, width, residuals), (samples, residuals, width))
        for label, ours in zip(rivals, times, strict=True):
            yield row(f"`diagnose`, {name}{label}", ours, paper, least)


def monitor_rows(steps: int, rounds: int) -> Iterator[Row]:
    def run(model: fidiag.Diagnoser, data: xr.Dataset) -> None:
        monitor = model.monitor()
        for u, y in zip(data["u"].values, data["y"].values, strict=True):
            monitor.step(u, y)

    healthy, cases = simulated(20_000, 1), (simulated(steps, 2), simulated(steps, 3, "y2"))
    settings: dict[str, dict[str, Any]] = {
        "`angle`": {},
        "`sequential`": {"classifier": "sequential"},
        "`angle`, `max_faults=2`": {"max_faults": 2},
    }
    for label, options in settings.items():
        model = fidiag.fit(healthy, horizon=HORIZON, **options)
        times = least_times(rounds, *(partial(run, model, data) for data in cases))
        yield label, *(f"{steps / seconds:,.0f}" for seconds in times)


def start_rows(rounds: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        fidiag.save(fidiag.fit(simulated(20_000, 1), horizon=HORIZON), Path(folder, "model.zarr"))
        fidiag.save(simulated(1000, 3, "y2"), Path(folder, "data.zarr"))
        commands = {
            "Python alone": ["-c", "pass"],
            "`import numpy, xarray, zarr`": ["-c", "import numpy, xarray, zarr"],
            "`import fidiag`": ["-c", "import fidiag"],
            "`fidiag --help`": ["-m", "fidiag", "--help"],
            "`fidiag diagnose`, 1,000 samples": [
                "-m",
                "fidiag",
                "diagnose",
                "model.zarr",
                "data.zarr",
            ],
        }
        run = partial(subprocess.run, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        times = least_times(
            rounds, *(partial(run, [sys.executable, *c]) for c in commands.values())
        )
    return zip(commands, (f"{seconds:.2f} s" for seconds in times), strict=True)


def main() -> None:
    samples, steps, rounds = (20_000, 1000, 1) if is_quick(__doc__) else (200_000, 10_000, 5)
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    print(f"{samples:,} samples, {INPUTS} inputs, {OUTPUTS} outputs, horizon {HORIZON}.")
    print(hardware())
    header = ("Task", "fidiag", "Paper's formulas", "Speed-up", "Floor", "Over the floor")
    print_table(header, batch_rows(samples, rounds))
    print_table(("Monitor, steps a second", "Healthy", "Under alarm"), monitor_rows(steps, rounds))
    print_table(("Start-up", "Time"), start_rows(rounds))


if __name__ == "__main__":
    main()
