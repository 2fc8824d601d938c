"""The `nonlinear` generator beside the defaults, and the time that `tune` takes.

Run `python -m benchmarks.nonlinear [speed] [memory] [tune]`. Times are processor seconds.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.protocols import random_plant
from benchmarks.speed import STATES, hardware

SAMPLES, LONGER, RUNS = 25_000, (200_000, 800_000), 3


def bent(samples: int, seed: int) -> xr.Dataset:
    """Six channels. One valve saturates, and the other's effect grows with the first state."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-2, 2, (samples // 5, 2)), 5, axis=0)
    first = lfilter([0, 0.3], [1, -0.7], np.clip(u[:, 0], -1, 1))
    second = lfilter([0, 0.2], [1, -0.8], u[:, 1] * (1 + 0.5 * first))
    y = np.column_stack([first, second, first + second, np.tanh(first - second)])
    return fidiag.dataset(u, y + 0.02 * rng.standard_normal(y.shape))


def seconds(task: Callable[[], object]) -> float:
    start = time.process_time()
    task()
    return time.process_time() - start


def peak(task: Callable[[], object]) -> float:
    """In MiB, beyond the data themselves."""
    tracemalloc.start()
    task()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 2**20


def speed() -> None:
    healthy, today = bent(SAMPLES, 0), bent(SAMPLES, 1)
    fits = [partial(fidiag.fit, healthy, **given) for given in ({}, {"generator": "nonlinear"})]
    diagnoses = [partial(fit().diagnose, today) for fit in fits]
    rows = []
    for name, tasks in (("`fit`", fits), ("`diagnose`", diagnoses)):
        times = np.array([[seconds(task) for task in tasks] for _ in range(RUNS)])
        ratios = ", ".join(f"{ours / usual:.1f}" for usual, ours in times)
        rows.append([name, *(f"{each:.2f} s" for each in np.median(times, axis=0)), ratios])
    print_table((f"{SAMPLES:,} samples", "Defaults", "`nonlinear`", "Ratio in each run"), rows)


def memory() -> None:
    model = fidiag.fit(bent(SAMPLES, 0), generator="nonlinear")
    tasks = {
        "`fit`": partial(fidiag.fit, generator="nonlinear"),
        "`diagnose_in_pieces`": lambda data: sum(1 for _ in fidiag.diagnose_in_pieces(model, data)),
    }
    rows = (
        [name, *(f"{peak(partial(task, bent(samples, 1))):.0f} MiB" for samples in LONGER)]
        for name, task in tasks.items()
    )
    print_table(("`nonlinear`", *(f"Peak at {samples:,}" for samples in LONGER)), rows)


def tune() -> None:
    wide = fidiag.simulate(random_plant(0, STATES, 13, 27), 20_000, u="white", noise=0.01, seed=1)
    rows = (
        [name, *(f"{seconds(partial(learn, data)):.1f} s" for learn in (fidiag.fit, fidiag.tune))]
        for name, data in ((f"{SAMPLES:,} × 6", bent(SAMPLES, 0)), ("20,000 × 40", wide))
    )
    print_table(("Samples × channels", "`fit`", "`tune`"), rows)


def main() -> None:
    parts = {part.__name__: part for part in (speed, memory, tune)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.nonlinear")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    asked = parser.parse_args().parts
    for name in set(asked) - set(parts):
        parser.error(f"no part {name!r}; choose from {', '.join(parts)}")
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    print(hardware())
    for name in asked:
        parts[name]()


if __name__ == "__main__":
    main()
