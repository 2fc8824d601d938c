"""Time and peak memory of `fit` beside SIPPY and nfoursid, each in a process of its own.

    pip install -r benchmarks/requirements.txt
    python -m benchmarks.peers

The peers identify a model, which is the step that their users need before any diagnosis. They are
told the true order. `fit` finds a residual generator and calibrates its threshold.
"""

import json
import resource
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

STATES, INPUTS, OUTPUTS, HORIZON = 5, 2, 4, 15
# A tool that is quick runs several times, and its least time counts.
MOST_ROUNDS, MOST_SECONDS = 5, 5.0
WARM_UP = 300

# Each tool is imported only in its own process, so that its memory is its own.


def with_fidiag(u: Any, y: Any) -> Callable[[], Any]:
    from fidiag import dataset, fit

    return lambda: fit(dataset(u, y), horizon=HORIZON).order


def with_sippy(u: Any, y: Any, method: str) -> Callable[[], Any]:
    from sippy_unipi import system_identification

    settings = {"SS_f": HORIZON, "SS_p": HORIZON, "SS_fixed_order": STATES}
    return lambda: system_identification(y.T, u.T, method, **settings).A


def with_nfoursid(u: Any, y: Any) -> Callable[[], Any]:
    import pandas as pd
    from nfoursid.nfoursid import NFourSID

    def identify() -> Any:
        table = pd.DataFrame(np.hstack([u, y])).rename(columns=str)
        inputs, outputs = list(table.columns[:INPUTS]), list(table.columns[INPUTS:])
        tool = NFourSID(table, outputs, inputs, num_block_rows=HORIZON)
        tool.subspace_identification()
        return tool.system_identification(rank=STATES)[0].a

    return identify


# The distribution, the task, and what prepares it.
TOOLS = (
    ("fidiag", "`fit`", with_fidiag),
    ("sippy-unipi", "SIPPY, N4SID", partial(with_sippy, method="N4SID")),
    ("sippy-unipi", "SIPPY, MOESP", partial(with_sippy, method="MOESP")),
    ("nfoursid", "N4SID", with_nfoursid),
)


def peak_bytes() -> int:
    """Linux carries ru_maxrss over from the parent process, but not VmHWM."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])


def measure(tool: int, path: str) -> None:
    with np.load(path) as arrays:
        u, y, poles = arrays["u"], arrays["y"], arrays["poles"]
    prepare = TOOLS[tool][2]
    # A small run first, since some imports wait until they are needed.
    with warnings.catch_warnings(action="ignore"):
        prepare(u[:WARM_UP], y[:WARM_UP])()
    work, before, times = prepare(u, y), peak_bytes(), []
    while len(times) < MOST_ROUNDS and sum(times) < MOST_SECONDS:
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    # The answer shows that the tool did its job.
    if np.ndim(answer):
        error = np.abs(poles[:, None] - np.linalg.eigvals(answer)).min(axis=1).max()
        found = f"poles within {error:.1g}"
    else:
        found = f"order {answer} of {STATES}"
    print(json.dumps([min(times), before, peak_bytes(), found]))


def main() -> None:
    import subprocess
    import tempfile

    import fidiag
    from benchmarks.accuracy import print_table
    from benchmarks.protocols import random_plant
    from benchmarks.speed import hardware, is_quick

    samples = 2000 if is_quick(__doc__) else 20_000
    try:
        names = [f"{package} {version(package)}: {task}" for package, task, _ in TOOLS]
    except PackageNotFoundError as error:
        raise SystemExit(f"{error}. Run: pip install -r benchmarks/requirements.txt") from error
    plant = random_plant(0, STATES, INPUTS, OUTPUTS)
    data = fidiag.simulate(plant, samples, u="white", noise=0.1**2, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "data.npz"))
        np.savez(path, u=data["u"].values, y=data["y"].values, poles=plant.poles())
        results = []
        for tool in range(len(TOOLS)):
            code = f"from benchmarks.peers import measure; measure({tool}, {path!r})"
            output = subprocess.check_output([sys.executable, "-c", code], text=True)
            results.append(json.loads(output.splitlines()[-1]))

    print(f"{samples:,} samples, {INPUTS} inputs, {OUTPUTS} outputs, horizon {HORIZON}.")
    print(hardware())
    header = ("Tool", "Time", "Over fidiag's", "Peak memory", "Beyond the imports", "Found")
    rows = [
        [name, f"{seconds:.3f} s", f"{seconds / results[0][0]:.1f}×"]
        + [f"{size / 2**20:,.0f} MiB" for size in (peak, peak - before)]
        + [found]
        for name, (seconds, before, peak, found) in zip(names, results, strict=True)
    ]
    print_table(header, rows)
    print("\nThe peers identify a model, the step that their users need before any diagnosis.")


if __name__ == "__main__":
    main()
