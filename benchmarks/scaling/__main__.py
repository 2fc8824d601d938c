"""Time and memory at the edges, beside the release, which is taken from git.

Run `python -m benchmarks.scaling [PART ...] [--quick]`. It needs 2 GB in the temporary folder.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.protocols import random_plant
from benchmarks.scaling.records import write
from benchmarks.scaling.versions import NEW, RELEASE, Cost, Version, release
from benchmarks.speed import CHANNELS, HORIZON, STATES, Row, hardware

SIDE_BY_SIDE = ("Work", "The release", "Now", "Times as fast", "In processor time", "Same answers")
# What `assess` tries by default on a narrow plant.
MANY_FAULTS = 60


def beside(work: str, old: Sequence[float], new: Sequence[float], same: str) -> Row:
    """Each version's seconds are those that passed, and then the processor's."""
    ratios = (f"{old[clock] / new[clock]:.1f}" for clock in (0, 1))
    return work, f"{old[0]:.1f} s", f"{new[0]:.1f} s", *ratios, same


def agree(one: list[Any], other: list[Any]) -> str:
    for ours, theirs in zip(map(np.array, one), map(np.array, other), strict=True):
        same = np.allclose if ours.dtype.kind == "f" else np.array_equal
        if ours.shape != theirs.shape or not same(ours, theirs, equal_nan=ours.dtype.kind == "f"):
            return "no"
    return "yes"


def growth(work: str, short: Cost, long: Cost) -> Row:
    cells = [text for cost in (short, long) for text in spelled(cost)]
    ratios = long.seconds / short.seconds, long.mebibytes / short.mebibytes
    return work, *cells, *(f"{ratio:.2f}×" for ratio in ratios)


def print_growth(short: int, long: int, rows: Iterator[Row] | list[Row]) -> None:
    sizes = [f"{what} at {count:,}" for count in (short, long) for what in ("Time", "Peak")]
    print_table(("Command", *sizes, "Time grows", "Peak grows"), rows)


def spelled(cost: Cost) -> tuple[str, str]:
    return f"{cost.seconds:.1f} s", f"{cost.mebibytes:,.0f} MiB"


@dataclass(frozen=True)
class Parts:
    folder: Path
    old: Version
    quick: bool

    def csv(self) -> None:
        """`fidiag diagnose` without -o, from a healthy CSV file. Each version fits its model."""
        short, long = (50_000, 500_000) if self.quick else (1_000_000, 10_000_000)
        logs = [self.folder / f"{name}.csv" for name in ("train", "short", "long")]
        for log, samples in zip(logs, (50_000, short, long), strict=True):
            options = write(log, samples, CHANNELS)
        models = {self.old: self.folder / "old.zarr", NEW: self.folder / "new.zarr"}
        for version, model in models.items():
            version.command("fit", logs[0], *options, "--horizon", HORIZON, "-o", model)
        few, _ = diagnosed(NEW, models[NEW], logs[1], short)
        (old, before), (new, now) = (diagnosed(*each, logs[2], long) for each in models.items())
        logs[2].unlink()
        same = agree(*([said["alarms"], len(said["episodes"])] for said in (before, now)))
        work = f"{long:,} samples of {CHANNELS} channels"
        print_table(SIDE_BY_SIDE, [beside(work, old, new, same)])
        print_growth(short, long, [growth("`diagnose` from CSV", few, new)])
        print(f"\nThe release's peak at {long:,} is {spelled(old)[1]}.")

    def length(self) -> None:
        """Whole commands on 12 channels at horizon 20. `diagnose` writes its result."""
        short, long = (20_000, 100_000) if self.quick else (400_000, 2_000_000)
        rows = [
            growth(f"`{command}` from {source}", few, many)
            for source, suffix in (("an archive", ".zarr"), ("CSV", ".csv"))
            for command, few, many in zip(
                ("fit", "diagnose -o"),
                *(self._costs(samples, suffix=suffix) for samples in (short, long)),
                strict=True,
            )
        ]
        print_growth(short, long, rows)

    def wide(self) -> None:
        """Library calls on many channels, with 20,000 samples to fit on and 20,000 to assess on."""
        channels = 12 if self.quick else 40
        path = self._records(channels, 20_000)
        defaults: dict[str, dict[str, int]] = {"unseen": {}, "fitted": {}}
        _, old = self.old.job("wide", path, json.dumps(defaults))
        faults = 2 if self.quick else MANY_FAULTS
        settings = defaults | {"samples": {"faults": 0}, "verdicts": {"faults": faults}}
        _, new = NEW.job("wide", path, json.dumps(settings))
        rows = [
            beside(
                f"{work}, {channels} channels",
                old["seconds"][was],
                new["seconds"][now],
                agree(old["answers"][was], new["answers"][now]),
            )
            for work, was, now in (
                ("`sensor_advice`", "advice", "advice"),
                ("`assess`", "unseen", "unseen"),
                ("`assess` of the fitted data", "fitted", "fitted"),
                ("`assess(faults=0)`, the release's work", "unseen", "samples"),
                (f"`assess(faults={faults})`", "unseen", "verdicts"),
            )
        ]
        print_table(SIDE_BY_SIDE, rows)

    def faults(self) -> None:
        """A fit on 20,000 samples of 12 channels, and 2,000 samples with three faults at once."""
        path = self._records(CHANNELS, 2000, "y1", "y2", "y3")
        print_table(SIDE_BY_SIDE, self._limit(path, max_faults=4 if self.quick else 10))

    def horizon(self) -> None:
        """A fit on 20,000 samples of 4 channels, and 3,000 samples with a fault."""
        both, longest = (100, 200) if self.quick else (250, 1000)
        path = self._records(4, 3000, "y1")
        print_table(SIDE_BY_SIDE, self._limit(path, horizon=both))
        cost, new = NEW.job("limit", path, json.dumps({"horizon": longest}))
        times = ", ".join(
            f"`{call}` takes {new['seconds'][call][0]:.0f} s" for call in new["seconds"]
        )
        print(f"\nAt horizon {longest:,}, {times}, and the peak is {spelled(cost)[1]}.")
        print("The release is not run there, as it takes many minutes.")

    def width(self) -> None:
        """Whole commands on 50,000 samples from an archive, as channels and horizon grow."""
        shapes = [(channels, HORIZON) for channels in (6, 12, 25, 50, 100)]
        shapes += [(CHANNELS, horizon) for horizon in (10, 40, 80)]
        samples, shapes = (10_000, shapes[:2]) if self.quick else (50_000, shapes)
        rows = (
            [*map(str, shape), *(x for cost in self._costs(samples, *shape) for x in spelled(cost))]
            for shape in shapes
        )
        print_table(("Channels", "Horizon", "`fit`", "Its peak", "`diagnose`", "Its peak"), rows)

    def _records(self, channels: int, samples: int, *faulty: str) -> Path:
        """What `jobs.records` reads. A third of the channels are inputs, and faults are white."""
        plant = random_plant(0, STATES, channels // 3, channels - channels // 3)
        run, faults = {"u": "white", "noise": 0.1**2}, [fidiag.Fault(at, "noise") for at in faulty]
        train = fidiag.simulate(plant, 20_000, seed=1, **run)
        other = fidiag.simulate(plant, samples, faults=faults, seed=2, **run)
        path = self.folder / "records.npz"
        np.savez(path, u=train["u"], y=train["y"], v=other["u"], z=other["y"])
        return path

    def _limit(self, path: Path, **options: int) -> Iterator[Row]:
        old, new = (each.job("limit", path, json.dumps(options))[1] for each in (self.old, NEW))
        said = ", ".join(f"`{name}={value}`" for name, value in options.items())
        for call in ("fit", "diagnose"):
            same = agree(old["answers"][call], new["answers"][call])
            yield beside(f"`{call}`, {said}", old["seconds"][call], new["seconds"][call], same)

    def _costs(
        self, samples: int, channels: int = CHANNELS, horizon: int = HORIZON, suffix: str = ".zarr"
    ) -> list[Cost]:
        """Those of `fit` and of `diagnose`."""
        with tempfile.TemporaryDirectory(dir=self.folder) as folder:
            data = Path(folder, f"data{suffix}")
            model, out = Path(folder, "model.zarr"), Path(folder, "out.zarr")
            options = write(data, samples, channels)
            fit, _ = NEW.command("fit", data, *options, "--horizon", horizon, "-o", model)
            return [fit, diagnosed(NEW, model, data, samples, "-o", out)[0]]


def diagnosed(
    version: Version, model: Path, data: Path, samples: int, *options: object
) -> tuple[Cost, dict[str, Any]]:
    cost, output = version.command("diagnose", model, data, "--json", *options)
    if (said := json.loads(output))["samples"] != samples:
        raise SystemExit(f"diagnose did not see all {samples} samples: {output}")
    return cost, said


def main() -> None:
    usual = ["csv", "length", "width", "wide", "faults", "horizon"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scaling")
    listed = ", ".join(usual)
    parser.add_argument("parts", nargs="*", default=usual, help=listed)
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the script")
    given = parser.parse_args()
    for name in set(given.parts) - set(usual):
        parser.error(f"no part {name!r}; choose from {listed}")
    print(f"{hardware()} The release is commit {RELEASE}.")
    with tempfile.TemporaryDirectory() as folder:
        parts = Parts(Path(folder), release(Path(folder, "release")), given.quick)
        for name in given.parts:
            part, start = getattr(parts, name), time.perf_counter()
            print(f"\n## {name}\n\n{part.__doc__}", flush=True)
            part()
            print(f"\nThis part took {time.perf_counter() - start:.0f} s.", flush=True)


if __name__ == "__main__":
    main()
