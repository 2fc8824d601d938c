"""The tasks that `speed` times. It uses only what the release had, so that both can run it.

As a script, it reads the name of a task from each line of input, and answers with its seconds.
"""

import pickle
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import xarray as xr

import fidiag

# BLAS's threads spin for a while after a product, which the next rival must not pay for.
_PAUSE = 0.2


def seconds(task: Callable[[], object]) -> float:
    time.sleep(_PAUSE)
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def monitored(model: fidiag.Diagnoser, data: xr.Dataset) -> None:
    monitor = model.monitor()
    for u, y in zip(data["u"].values, data["y"].values, strict=True):
        monitor.step(u, y)


def tasks(
    horizon: int, steps: int, training: xr.Dataset, cases: dict[str, xr.Dataset]
) -> dict[str, Callable[[], object]]:
    """With default settings. All are tried once on a few samples, to load what they need."""
    fit = partial(fidiag.fit, training, horizon=horizon)
    model, found = fit(), {"fit": fit}
    for name, data in cases.items():
        model.diagnose(data.isel(time=slice(300)))
        found[f"diagnose {name}"] = partial(model.diagnose, data)
        found[f"monitor {name}"] = partial(monitored, model, data.isel(time=slice(steps)))
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    known = tasks(*pickle.loads(Path(sys.argv[1]).read_bytes()))
    print(fidiag.__file__, flush=True)
    for line in sys.stdin:
        print(seconds(known[line.strip()]), flush=True)
