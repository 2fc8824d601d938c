"""How often fidiag is right, on simulated protocols and measured records.

Run: python -m benchmarks.accuracy [--runs N] [--data FOLDER]
"""

import argparse
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import fidiag
from benchmarks import protocols
from fidiag import paper

Protocol = Callable[[int], tuple[xr.Dataset, xr.Dataset]]
HORIZON = paper.SCENARIO2_HORIZON


def fit(healthy: xr.Dataset, **options: Any) -> fidiag.Diagnoser:
    """Single samples owe nothing to the episodes, whose tests would take most of the time."""
    return fidiag.fit(healthy, support=(), detectors=(), **options)


def paper_settings(order: int | None) -> dict[str, Any]:
    return {"generator": fidiag.generator("nullspace", order=order, whiten=False)}


def scored(protocol: Protocol, seeds: Iterable[int], **options: Any) -> xr.Dataset:
    """`fidiag.score` of each run, along the dimension `run`."""
    runs = []
    for seed in seeds:
        healthy, test = protocol(seed)
        runs.append(fidiag.score(fit(healthy, **options).diagnose(test), test))
    return xr.concat(runs, "run")


def settled_accuracy(seed: int, variation: str) -> float:
    """Noise-free accuracy from each fault's fifth sample on."""
    healthy, test = protocols.noise_free(seed, variation)
    settled = test["fault"] & test["fault"].shift(time=4, fill_value=False)
    result = fit(healthy).diagnose(test)
    return float(fidiag.score(result, test.assign(fault=settled))["accuracy"])


def exact_set_share(seed: int) -> float:
    """Of the samples with a whole window, those where `faulty` is the true set of one or two."""
    healthy, test = protocols.two_faults(seed)
    result = fit(healthy, horizon=10, max_faults=2).diagnose(test)
    counted = test.assign(fault=test["fault"] & result["valid"])
    return float(fidiag.score(result, counted)["set_accuracy"])


def fresh_alarm_rate(seed: int) -> float:
    model = fit(protocols.weak_faults(seed).healthy, horizon=HORIZON, false_alarm_rate=0.01)
    fresh = protocols.fresh_healthy(seed)
    return float(fidiag.score(model.diagnose(fresh), fresh)["false_alarm_rate"])


def suspects_under_alarm(seeds: Iterable[int]) -> tuple[float, float]:
    """Over all alarmed samples of weak faults: how often the suspects hold the truth, how many."""
    runs = scored(partial(protocols.weak_faults, size=0.15), seeds, horizon=HORIZON)
    pooled = runs[["coverage", "suspects"]].weighted(runs["detection_rate"]).mean()
    return float(pooled["coverage"]), float(pooled["suspects"])


def injected_accuracy(model: fidiag.Diagnoser, trial: protocols.Trial, size: float) -> float:
    tests = (data for _, data in protocols.injected(*trial, size))
    return float(np.mean([fidiag.score(model.diagnose(data), data)["accuracy"] for data in tests]))


def percent(shares: Any) -> str:
    """The mean, with its standard error if there are several."""
    shares = 100 * np.atleast_1d(shares)
    error = f" ± {shares.std(ddof=1) / len(shares) ** 0.5:.1f}" if len(shares) > 1 else ""
    return f"{shares.mean():.1f}{error} %"


def print_table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    header = list(header)
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def arguments() -> tuple[range, Path]:
    parser = argparse.ArgumentParser()
    parser.add_argument("--runs", type=int, default=100, help="seeds 0 to this, for each protocol")
    parser.add_argument("--data", type=Path, default=os.getenv("FIDIAG_DATA", "../shared/data"))
    given = parser.parse_args()
    if not given.data.is_dir():
        parser.error(f"no measured records in {given.data}; give their folder as --data")
    return range(given.runs), given.data


def simulated_rows(seeds: range) -> Iterator[tuple[str, str, str]]:
    least = min(settled_accuracy(seed, kind) for seed in seeds for kind in protocols.VARIATIONS)
    yield "Noise-free, the worst run of any variation", "defaults", percent(least)
    sequential = {"horizon": HORIZON, "classifier": "sequential"}
    for name, protocol, order in (
        ("Scenario 2", paper.scenario2, 4),
        ("Weak faults", protocols.weak_faults, 5),
        ("Closed loop", protocols.closed_loop, 4),
    ):
        settings = {
            "the paper's": {"horizon": HORIZON, **paper_settings(order)},
            "defaults": {"horizon": HORIZON},
            "defaults, horizon chosen": {},
            "`sequential`": sequential,
            "`innovation`, `sequential`": {"generator": "innovation", **sequential},
        }
        for label, options in settings.items():
            yield name, label, percent(scored(protocol, seeds, **options)["accuracy"])
    shares = [exact_set_share(seed) for seed in seeds]
    yield "One or two faults, the exact set", "`max_faults=2`", percent(shares)
    rates = [fresh_alarm_rate(seed) for seed in seeds]
    yield "Alarms on fresh healthy data", "`false_alarm_rate=0.01`", percent(rates)
    coverage, suspects = suspects_under_alarm(seeds)
    yield "Weak faults of size 0.15, truth among the suspects", "defaults", percent(coverage)
    yield "Weak faults of size 0.15, number of suspects", "defaults", f"{suspects:.2f}"


def measured_rows(folder: Path) -> Iterator[tuple[str, str, str]]:
    mirrors = [protocols.mirror(folder, realisation) for realisation in range(3)]
    models = {"defaults": fidiag.fit(mirrors[0].healthy), "tuned": fidiag.tune(mirrors[0].healthy)}
    for size in (0.5, 0.1):
        for label, model in models.items():
            accuracy = np.mean([injected_accuracy(model, trial, size) for trial in mirrors])
            yield f"Mirror, faults injected at size {size}", label, percent(accuracy)
    days = protocols.AIR_HANDLER_HEALTHY_DAYS
    held_out = {
        "Mirror": mirrors,
        "Eastman": [(protocols.eastman(folder), protocols.eastman(folder, "d00_te"))],
        "Air handler": [
            (
                protocols.air_handler(folder, tuple(other for other in days if other != day)),
                protocols.air_handler(folder, day),
            )
            for day in days
        ],
    }
    for name, pairs in held_out.items():
        results = [fidiag.fit(seen, false_alarm_rate=0.01).diagnose(new) for seen, new in pairs]
        worst = max(float(result["alarm"].sum() / result["valid"].sum()) for result in results)
        yield (
            f"{name}, alarms on the worst held-out stretch",
            "`false_alarm_rate=0.01`",
            percent(worst),
        )


def real_faults(folder: Path) -> Iterator[tuple[str, xr.Dataset, xr.Dataset]]:
    """The faults that were not injected: a name, healthy data and labelled test data."""
    for fault in (4, 14):
        test = protocols.eastman(folder, f"d{fault:02}_te")
        yield f"Eastman fault {fault}, XMV 10", protocols.eastman(folder), test
    healthy = protocols.air_handler(folder)
    for day, channel in protocols.AIR_HANDLER_FAULTS.items():
        yield f"Air handler day {day}, {channel}", healthy, protocols.air_handler(folder, day)


def real_fault_rows(folder: Path) -> Iterator[list[str]]:
    for name, healthy, test in real_faults(folder):
        result = fidiag.fit(healthy).diagnose(test)
        found, episodes = fidiag.score(result, test), fidiag.events(result)
        shares = [found[key] for key in ("accuracy", "detection_rate", "coverage")]
        verdicts = ", ".join(
            f"{n} {kind}" for kind, n in episodes["verdict"].value_counts().items()
        )
        yield [name, *("–" if np.isnan(s) else percent(s) for s in shares), verdicts or "none"]


def main() -> None:
    seeds, folder = arguments()
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    print_table(["Protocol", "Settings", "Result"], simulated_rows(seeds))
    print_table(["Record", "Settings", "Result"], measured_rows(folder))
    header = ["Fault", "Accuracy", "Alarms", "Truth among the suspects", "Episodes"]
    print_table(header, real_fault_rows(folder))


if __name__ == "__main__":
    main()
