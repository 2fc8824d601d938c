"""Fit, diagnose and the monitor, beside the paper's formulas in NumPy and beside the release.

Run `python -m benchmarks.speed` in a clone, since the release is taken from git. The rivals take
turns in each of five runs, and every run counts.
"""

import argparse
import io
import os
import pickle
import platform
import subprocess
import sys
import tempfile
import time
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_info

import fidiag
from benchmarks import timed
from benchmarks.accuracy import print_table
from benchmarks.protocols import random_plant

STATES, INPUTS, OUTPUTS, HORIZON = 8, 4, 8, 20
CHANNELS = INPUTS + OUTPUTS
RELEASE = "4b94953"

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


@contextmanager
def release(*arguments: Any) -> Iterator[Callable[[str], float]]:
    """What times one of `timed.tasks(*arguments)` on the release, in a process of its own."""
    command = ["git", "archive", "--format=zip", RELEASE, "fidiag", "plugins"]
    packed = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if packed.returncode:
        raise SystemExit(f"The release, commit {RELEASE}, is not in this clone's history.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        zipfile.ZipFile(io.BytesIO(packed.stdout)).extractall(folder)
        (folder / "tasks").write_bytes(pickle.dumps(arguments))
        with subprocess.Popen(
            [sys.executable, "-P", timed.__file__, folder / "tasks"],
            env=os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{folder / 'plugins'}"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process:
            if not process.stdout.readline().startswith(str(folder)):
                raise SystemExit("The release did not start.")

            def seconds(task: str) -> float:
                print(task, file=process.stdin, flush=True)
                return float(process.stdout.readline())

            yield seconds


def paper_tasks(
    training: xr.Dataset, cases: dict[str, xr.Dataset]
) -> dict[str, Callable[[], object]]:
    formulas, model = paper_fit(training), fidiag.fit(training, horizon=HORIZON)
    some = cases["one fault"].isel(time=slice(5000))
    for scores in (
        paper_diagnose(*formulas, some).T,
        model.diagnose(some)["score"][HORIZON:].values,
    ):
        if np.mean(scores.argmax(axis=1) == model.channels.index("y2")) < 0.99:
            raise SystemExit("A rival misses the fault, so the times cannot be compared.")
    return {"fit": partial(paper_fit, training)} | {
        f"diagnose {name}": partial(paper_diagnose, *formulas, data) for name, data in cases.items()
    }


def each(ratios: Any, digits: int) -> str:
    return ", ".join(f"{ratio:.{digits}f}" for ratio in ratios)


def defaults(training: xr.Dataset, cases: dict[str, xr.Dataset], steps: int, runs: int) -> float:
    """Print the tables for default settings. Gives the paper's time to diagnose."""
    arguments = (HORIZON, steps, training, cases)
    ours, papers = timed.tasks(*arguments), paper_tasks(training, cases)
    times = {task: np.full((3, runs), np.nan) for task in ours}
    with release(*arguments) as released:
        for run in range(runs):
            for task, (new, old, paper) in times.items():
                new[run], old[run] = timed.seconds(ours[task]), released(task)
                if task in papers:
                    paper[run] = timed.seconds(papers[task])

    def batch_row(task: str) -> Row:
        new, old, paper = times[task]
        medians = (f"{median:.2f} s" for median in np.median(times[task], axis=1))
        ratios = each(paper / new, 1), f"{min(paper / new):.1f}×", f"{np.median(paper / old):.1f}×"
        return "`{}`, {}".format(*task.partition(" ")[::2]).rstrip(", "), *medians, *ratios

    def monitor_row(name: str) -> Row:
        new, old, _ = steps / times[f"monitor {name}"]
        rates = f"{np.median(new):,.0f}", f"{np.median(old):,.0f}"
        return name.capitalize(), *rates, each(new / old, 2), f"{min(new / old):.2f}"

    header = ("Task", "fidiag", "Release", "Paper's formulas", "Speed-up in each run", "Least")
    print_table((*header, "Release's speed-up"), map(batch_row, papers))
    header = ("Monitor, steps a second", "fidiag", "Release", "Share in each run", "Least")
    print_table(header, map(monitor_row, cases))
    return float(np.median(times["diagnose healthy"][2]))


def setting_rows(
    training: xr.Dataset, cases: dict[str, xr.Dataset], steps: int, paper: float
) -> Iterator[Row]:
    """One run each. The paper's formulas take as long whatever the data."""
    two = {"two faults": simulated(training.sizes["time"], 4, "u1", "y2")}
    for label, options, tried in (
        ("`sequential`", {"classifier": "sequential"}, cases),
        ("`max_faults=2`", {"max_faults": 2}, cases | two),
    ):
        model = fidiag.fit(training, horizon=HORIZON, **options)
        for name, data in tried.items():
            batch = timed.seconds(partial(model.diagnose, data))
            live = timed.seconds(partial(timed.monitored, model, data.isel(time=slice(steps))))
            yield (
                f"{label}, {name}",
                f"{batch:.2f} s",
                f"{paper / batch:.1f}×",
                f"{steps / live:,.0f}",
            )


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
    samples, steps, runs = (20_000, 1000, 1) if is_quick(__doc__) else (200_000, 10_000, 5)
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    print(f"{samples:,} samples, {INPUTS} inputs, {OUTPUTS} outputs, horizon {HORIZON}.")
    print(f"The monitor takes {steps:,} steps. Times are medians of {runs} run(s).")
    print(hardware())
    training = simulated(samples, 1)
    cases = {"healthy": simulated(samples, 2), "one fault": simulated(samples, 3, "y2")}
    paper = defaults(training, cases, steps, runs)
    header = ("Setting", "`diagnose`", "Speed-up", "Monitor, steps a second")
    print_table(header, setting_rows(training, cases, steps, paper))
    print_table(("Start-up", "Time"), start_rows(min(runs, 3)))


if __name__ == "__main__":
    main()
