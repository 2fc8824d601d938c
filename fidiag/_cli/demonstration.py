"""The work of `fidiag demo`."""

import hashlib
import os
import shlex
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import fidiag
from fidiag import paper, plot
from fidiag._archive.disk import inherit_access
from fidiag._cli import terminal
from fidiag._cli.demo_tank import FAULTS, OUTPUTS, tank_logs
from fidiag._cli.outcome import Outcome
from fidiag._cli.wording import percent
from fidiag._errors import FidiagError, counted, listing
from fidiag._words.quantities import series

_FILES = {
    "healthy.csv": "two healthy days of the tank",
    "today.csv": "its day with three faults",
    "diagnosis.png": "the diagnosis of the first run of the paper's plant",
    "paper-healthy.csv": "that run's healthy log",
    "paper-faulty.csv": "its log with a fault on each channel in turn",
    "data.zarr": "the same as an archive, with the true faults",
    "model.zarr": "its fitted model",
    "result.zarr": "its diagnosis",
}
# The digests of what the demo wrote. It replaces nothing else.
_LEDGER = ".fidiag-demo"


def demonstrate(out: str, runs: int) -> None:
    folder = Path(os.path.expanduser(out))  # noqa: PTH111, as Path raises on an unknown user
    _require_own(folder)
    folder.mkdir(parents=True, exist_ok=True)
    terminal.say(
        "Scenario 2 of Sheikhi et al. (2025): a simulated noisy plant with one actuator and three "
        "sensors, which fail in turn. Accuracy is the share of faulty samples whose top score is "
        "the faulty channel."
    )
    terminal.line()
    _print_accuracy(runs)

    healthy, faulty = paper.scenario2(0)
    model = fidiag.fit(healthy, horizon=paper.SCENARIO2_HORIZON)
    result = model.diagnose(faulty)
    _print_outcome(model, faulty, result)

    terminal.line()
    terminal.say(
        "Now a nonlinear plant: a simulated tank, learnt from two healthy days. On the next day, "
        f"{series(FAULTS)}."
    )
    logs = tank_logs()
    with terminal.progress("Fitting"):
        learnt, today = (fidiag.read(log, inputs="valve", outputs=OUTPUTS) for log in logs.values())
        tank = fidiag.fit(learnt)
    _print_outcome(tank, today, tank.diagnose(today))

    with tempfile.TemporaryDirectory(prefix=f"{_LEDGER}-", dir=folder) as name:
        draft = Path(name)
        figure = Figure(figsize=(9, 7.5), layout="constrained")
        plot.diagnosis(result, faulty, ax=figure.add_subplot())
        figure.savefig(draft / "diagnosis.png", dpi=120)
        for file, table in logs.items():
            table.to_csv(draft / file, index=False)
        for file, log in (("paper-healthy.csv", healthy), ("paper-faulty.csv", faulty)):
            fidiag.to_csv(log[["u", "y"]], draft / file)
        for file, thing in (("data.zarr", faulty), ("model.zarr", model), ("result.zarr", result)):
            fidiag.save(thing, draft / file)
        _publish(draft, folder)

    terminal.line()
    terminal.line(f"Wrote to the folder {out}", "bold")
    terminal.fields(_FILES.items())
    terminal.line()
    terminal.line("Now try", "bold")
    terminal.line(f"  cd {shlex.quote(str(folder))}")
    terminal.line(
        f"  fidiag fit healthy.csv --inputs valve --outputs {','.join(OUTPUTS)} -o tank.zarr"
    )
    terminal.line("  fidiag diagnose tank.zarr today.csv")
    terminal.line("  fidiag report tank.zarr today.csv -o report.html")


def _print_outcome(model: fidiag.Diagnoser, data: xr.Dataset, result: xr.Dataset) -> None:
    terminal.line()
    outcome = Outcome(result, model._model)
    outcome.add(result)
    outcome.finish()
    outcome.consult(model, model._signals(data))
    outcome.print()


def _print_accuracy(runs: int) -> None:
    methods: dict[str, dict[str, Any]] = {
        "the paper's settings": {"generator": fidiag.generator("nullspace", order=4, whiten=False)},
        "fidiag's defaults": {},
        "--classifier sequential": {"classifier": "sequential"},
    }
    found = np.empty((runs, len(methods)))
    with terminal.progress("Simulating") as show:
        for seed in range(runs):
            healthy, faulty = paper.scenario2(seed)
            for column, settings in enumerate(methods.values()):
                model = fidiag.fit(healthy, horizon=paper.SCENARIO2_HORIZON, **settings)
                found[seed, column] = fidiag.score(model.diagnose(faulty), faulty)["accuracy"]
            show(seed + 1, runs)
    rows = [["published in the paper", percent(paper.PUBLISHED_ACCURACY, 2), ""]]
    for method, accuracy in zip(methods, found.mean(axis=0), strict=True):
        rows.append([method, percent(accuracy, 2), f"mean of {counted(runs, 'run')}"])
    terminal.table(["method", "accuracy", ""], rows)
    terminal.say("The paper does not give its faults, so these runs use a schedule of their own.")


def _require_own(folder: Path) -> None:
    ledger = folder / _LEDGER
    written = ledger.read_bytes().split() if ledger.is_file() else []
    present = [folder / name for name in _FILES if os.path.lexists(folder / name)]
    if foreign := [path.name for path in present if _digest(path) not in written]:
        raise FidiagError(
            f"{folder} holds {listing(foreign)}, which the demo did not write or which was changed "
            "since. Move that away, or give another folder with -o."
        )


def _publish(draft: Path, folder: Path) -> None:
    _require_own(folder)
    # The ledger comes first, so that a run that is cut short does not block the next.
    with (folder / _LEDGER).open("ab") as ledger:
        ledger.writelines(_digest(draft / name) + b"\n" for name in _FILES)
    for name in _FILES:
        inherit_access(folder / name, draft / name)
        if (folder / name).is_dir():
            shutil.move(folder / name, draft / f"old-{name}")
        (draft / name).replace(folder / name)


def _digest(path: Path) -> bytes:
    digest = hashlib.sha256()
    for file in sorted([path, *path.rglob("*")]):
        digest.update(os.fsencode(file.relative_to(path.parent)))
        digest.update(file.read_bytes() if file.is_file() else b"")
    return digest.hexdigest().encode()
