"""Fit, diagnose, update and the monitor, beside the paper's formulas in NumPy.

Run `python -m benchmarks.speed [--quick]`. The rivals take turns in each of five runs, and every
run counts.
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

STATES, INPUTS, OUTPUTS, HORIZON = 10, 4, 8, 20
CHANNELS = INPUTS + OUTPUTS
# One episode in so many samples makes 300 in 200,000.
EPISODE_EVERY = 666
# BLAS's threads spin for a while after a product, which the next rival must not pay for.
PAUSE = 0.2

Task = Callable[[], object]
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


def in_turns(runs: int, *rivals: Task) -> Any:
    """rival × run, in seconds."""
    times = np.empty((runs, len(rivals)))
    for run, place in np.ndindex(times.shape):
        time.sleep(PAUSE)
        start = time.perf_counter()
        rivals[place]()
        times[run, place] = time.perf_counter() - start
    return times.T


def simulated(samples: int, seed: int, *faults: fidiag.Fault) -> xr.Dataset:
    """White inputs, and sensor noise of deviation 0.1."""
    plant = random_plant(0, STATES, INPUTS, OUTPUTS)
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


def require_the_same_answer(training: xr.Dataset, faulty: xr.Dataset) -> None:
    model, some = fidiag.fit(training, horizon=HORIZON), faulty.isel(time=slice(-5000, None))
    theirs, ours = paper_diagnose(*paper_fit(training), some).T, model.diagnose(some)["score"]
    for scores in (theirs, ours[HORIZON:].values):
        if np.mean(scores.argmax(axis=1) == model.channels.index("y2")) < 0.99:
            raise SystemExit("A rival misses the fault, so the times cannot be compared.")


def formula_rows(training: xr.Dataset, cases: dict[str, xr.Dataset], runs: int) -> Iterator[Row]:
    settings: list[dict[str, Any]] = [{}, {"support": (), "kinds": ()}]
    fits = [partial(fidiag.fit, training, horizon=HORIZON, **each) for each in settings]
    formulas, models = paper_fit(training), [fit() for fit in fits]
    tasks: dict[str, list[Task]] = {"`fit`": [partial(paper_fit, training), *fits]}
    for name, data in cases.items():
        ours = [partial(model.diagnose, data) for model in models]
        tasks[f"`diagnose`, {name}"] = [partial(paper_diagnose, *formulas, data), *ours]
    for model in models:
        model.monitor()  # Its detectors are calibrated at the first use.
    for name, rivals in tasks.items():
        paper, *others = in_turns(runs, *rivals)
        cells = (
            (f"{np.median(own):.2f} s", f"{min(paper / own):.1f}–{max(paper / own):.1f}")
            for own in others
        )
        yield name, f"{np.median(paper):.2f} s", *(cell for pair in cells for cell in pair)


def monitored(model: fidiag.Diagnoser, data: xr.Dataset) -> None:
    monitor = model.monitor()
    for u, y in zip(data["u"].values, data["y"].values, strict=True):
        monitor.step(u, y)


def cost_rows(training: xr.Dataset, healthy: xr.Dataset, runs: int) -> Iterator[Row]:
    """Each piece of work, beside the one that it should not cost much more than."""
    samples, fit = training.sizes["time"], partial(fidiag.fit, training, horizon=HORIZON)
    model, starts = fit(), range(EPISODE_EVERY // 2, samples - EPISODE_EVERY // 2, EPISODE_EVERY)
    biases = [
        fidiag.Fault(model.channels[at % CHANNELS], "bias", start=x, stop=x + EPISODE_EVERY // 3)
        for at, x in enumerate(starts)
    ]
    busy, tenth, found = simulated(samples, 4, *biases), simulated(samples // 10, 5), []
    usual, sequential = partial(model.diagnose, healthy), fit(classifier="sequential")
    pairs: dict[str, tuple[Task, str, Task, int]] = {
        "`update` with a tenth more": (partial(model.update, tenth), "`fit`", fit, runs),
        "`fit` and a first `monitor()`": (lambda: fit().monitor(), "`fit`", fit, runs),
        "`sequential`": (partial(sequential.diagnose, healthy), "The default", usual, runs),
        "The monitor, a tenth of the log": (
            partial(monitored, model, tenth),
            "`diagnose`, all",
            usual,
            runs,
        ),
        f"`diagnose`, {len(biases)} biases": (
            lambda: found.append(len(fidiag.events(model.diagnose(busy)))),
            "A healthy log",
            usual,
            1,
        ),
    }
    for name, (task, other, rival, count) in pairs.items():
        own, theirs = np.median(in_turns(count, task, rival), axis=1)
        told = f", {found[0]} episodes" if found else ""
        yield name + told, f"{own:.2f} s", other, f"{own / theirs:.1f}"


def start_rows(rounds: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        fidiag.save(fidiag.fit(simulated(20_000, 1), horizon=HORIZON), Path(folder, "model.zarr"))
        fidiag.save(simulated(1000, 3, fidiag.Fault("y2", "noise")), Path(folder, "data.zarr"))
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
        times = in_turns(rounds, *(partial(run, [sys.executable, *x]) for x in commands.values()))
    return zip(commands, (f"{seconds:.2f} s" for seconds in times.min(axis=1)), strict=True)


def main() -> None:
    samples, runs = (20_000, 1) if is_quick(__doc__) else (200_000, 5)
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    print(f"{samples:,} samples, {INPUTS} inputs, {OUTPUTS} outputs, horizon {HORIZON}.")
    print(f"Times are medians of {runs} run(s). {hardware()}")
    training, fault = simulated(samples, 1), fidiag.Fault("y2", "noise", start=samples // 4)
    cases = {"healthy": simulated(samples, 2), "one fault": simulated(samples, 3, fault)}
    require_the_same_answer(training, cases["one fault"])
    header = ("Task", "The formulas", "Defaults", "Times as fast", "`support=(), kinds=()`")
    print_table((*header, "Times as fast"), formula_rows(training, cases, runs))
    header = ("Work", "Time", "Beside", "Times as long")
    print_table(header, cost_rows(training, cases["healthy"], runs))
    print_table(("Start-up", "Time"), start_rows(min(runs, 3)))


if __name__ == "__main__":
    main()
