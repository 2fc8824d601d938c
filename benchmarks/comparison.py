"""The paper's method, PCA contributions and fidiag, side by side on the same data.

Run: python -m benchmarks.comparison [--runs N] [--data FOLDER]. It needs BibMon.
"""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import bibmon
import numpy as np
import pandas as pd
import xarray as xr

import fidiag
from benchmarks import protocols
from benchmarks.accuracy import (
    HORIZON,
    arguments,
    fit,
    paper_settings,
    percent,
    print_table,
    real_faults,
)
from fidiag import paper

# Each trial is healthy data and the labelled records to diagnose with them.
Trials = list[tuple[xr.Dataset, list[xr.Dataset]]]
Method = Callable[[xr.Dataset], xr.Dataset]


def pca_contributions(healthy: xr.Dataset, like: Method) -> Method:
    """BibMon's PCA at its defaults. Its contributions to the SPE are put in place of the scores."""

    def table(data: xr.Dataset) -> pd.DataFrame:
        values = np.hstack([data["u"], data["y"]])
        return pd.DataFrame(values, columns=[*data["input"].values, *data["output"].values])

    pca = bibmon.PCA()
    pca.fit(table(healthy))

    def diagnose(data: xr.Dataset) -> xr.Dataset:
        pca.predict(table(data))
        result = like(data)
        contributions = pca.SPE_contrib_test.reindex(columns=result["channel"].values)
        return result.assign(score=(("time", "channel"), contributions.to_numpy()))

    return diagnose


def methods(healthy: xr.Dataset, horizon: int | None, order: int | None) -> dict[str, Method]:
    def ours(**options: Any) -> Method:
        return fit(healthy, horizon=horizon, **options).diagnose

    default = ours()
    return {
        "The paper's": ours(**paper_settings(order)),
        "PCA contributions": pca_contributions(healthy, default),
        "fidiag": default,
        "fidiag, `innovation` and `sequential`": ours(
            generator="innovation", classifier="sequential"
        ),
    }


def work(seeds: range, folder: Path) -> Iterator[tuple[str, Trials, int | None, int | None]]:
    """A name, the trials, the horizon, and the order where it is known."""
    for name, protocol, order in (
        ("Scenario 2", paper.scenario2, 4),
        ("Weak faults", protocols.weak_faults, 5),
        ("Closed loop", protocols.closed_loop, 4),
    ):
        yield name, [(healthy, [test]) for healthy, test in map(protocol, seeds)], HORIZON, order
    for name, trial in (
        ("Mirror", protocols.mirror(folder)),
        ("Eastman", (protocols.eastman(folder), protocols.eastman(folder, "d00_te"))),
        (
            "Air handler",
            (protocols.air_handler(folder, (20, 21, 23)), protocols.air_handler(folder, 24)),
        ),
    ):
        tests = [data for _, data in protocols.injected(*trial, 0.5)]
        yield f"{name}, injected at size 0.5", [(trial[0], tests)], None, None
    for name, healthy, test in real_faults(folder):
        yield name, [(healthy, [test])], None, None


def main() -> None:
    seeds, folder = arguments()
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    rows = []
    for name, trials, horizon, order in work(seeds, folder):
        accuracies: dict[str, list[float]] = {}
        for healthy, tests in trials:
            for label, diagnose in methods(healthy, horizon, order).items():
                found = (float(fidiag.score(diagnose(test), test)["accuracy"]) for test in tests)
                accuracies.setdefault(label, []).extend(found)
        rows.append([name, *(percent(np.mean(found)) for found in accuracies.values())])
    print_table(["Work", *accuracies], rows)


if __name__ == "__main__":
    main()
