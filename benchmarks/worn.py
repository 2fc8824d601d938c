"""Worn valves, slow sensors and bad wiring: inside the loops of the nonlinear plants, or injected
into the plants in service.

Run: python -m benchmarks.worn [PLANT ...] [--each N] [--seed N] [--kinds KIND ...] [--data FOLDER].
The faults are the protocol's own, and owe nothing to the kinds that are being scored.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path

import numpy as np

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.verdicts import service
from benchmarks.verdicts.groups import GROUPS, build
from benchmarks.verdicts.plant import Floats, Plant
from fidiag._core.assessment.verdicts import OUTCOMES, Told, Truth, Verdict
from fidiag.plants._benchmark import LOOPS
from fidiag.plants._loop import FAULTY_SAMPLES, ONSET, run

OF_ACTUATORS, OF_SENSORS = ("backlash", "stiction"), ("lag", "clipped", "dropouts", "swapped")
# In spreads, in samples, as a share, and the share of a sensor's values that lie under its limit.
BAND, LAG, DROPOUTS, UNCLIPPED = 0.5, 15.0, 0.05, 0.6


@dataclass(frozen=True)
class Case:
    """`size` is the band, the time constant in samples, the limit or the share."""

    kind: str
    channel: str
    size: float
    other: str | None = None


#: Records, and the faults in them.
Trial = tuple[list[Floats], dict[Truth, Case]]


class Wear:
    """One case for each run. Signals are channel × run, as in `verdicts.loop`."""

    def __init__(self, cases: Sequence[Case], names: list[str], rng: np.random.Generator) -> None:
        self._cases, self._names, self._rng = cases, names, rng
        self._last: dict[int, float] = {}

    def apply(self, signal: Floats, before: Floats, channels: slice, age: int) -> Floats:
        names, given = self._names[channels], signal.copy()
        for each, case in enumerate(self._cases):
            if case.channel in names:
                at = names.index(case.channel)
                value, last = signal[at, each], self._last.get(each, before[at, each])
                if case.other:
                    pair = [at, names.index(case.other)]
                    given[pair, each] = signal[pair[::-1], each]
                elif not np.isnan(value):
                    last = value if np.isnan(last) else last
                    given[at, each] = self._last[each] = self._next(case, value, last)
        return given

    def _next(self, case: Case, value: float, last: float) -> float:
        match case.kind:
            case "backlash":
                return min(max(last, value - case.size / 2), value + case.size / 2)
            case "stiction":
                return value if abs(value - last) > case.size else last
            case "lag":
                return value + np.exp(-1 / case.size) * (last - value)
            case "clipped":
                return min(value, case.size)
        return value * (self._rng.random() >= case.size)


@dataclass(frozen=True)
class Judged:
    case: Case
    verdict: Verdict
    dt: float
    spread: float

    @property
    def right_kind(self) -> bool:
        if not self.verdict.right_kind:
            return False
        pair = {self.case.channel, self.case.other}
        return self.case.other is None or {*self.verdict.told[0].episode.channels} == pair

    @property
    def sized(self) -> bool:
        """Whether the amount is within a third: of itself, or of a spread for a limit."""
        case, blamed = self.case, self.verdict.told[0].episode.blamed
        true = case.size * (self.dt if case.kind == "lag" else 1)
        unit = self.spread if case.kind == "clipped" else true
        return case.other is not None or abs(blamed[0].amount - true) < unit / 3


def case_of(kind: str, channel: str, plant: Plant, values: Floats) -> Case:
    """A limit follows the sensor's own `values`. A swap is with the sensor of the nearest mean."""
    names, train = plant.inputs + plant.outputs, np.concatenate(plant.train)
    at, means = names.index(channel), np.nanmean(train, axis=0)
    if kind == "swapped":
        others = [name for name in plant.outputs if name != channel]
        return Case(
            kind, channel, 1, min(others, key=lambda x: abs(means[names.index(x)] - means[at]))
        )
    sizes = {"lag": LAG, "dropouts": DROPOUTS, "clipped": np.nanquantile(values[:, at], UNCLIPPED)}
    return Case(kind, channel, float(sizes.get(kind, BAND * np.nanstd(train[:, at]))))


def in_loop(
    name: str, plant: Plant, kinds: Sequence[str], each: int, rng: np.random.Generator
) -> Iterator[Trial]:
    """Each kind on `each` channels drawn at random, with a record for each."""
    loop, train = LOOPS[name], np.concatenate(plant.train)
    commands = [command.name for command in loop.commands]
    names = commands + [sensor.name for sensor in loop.sensors]
    cases = [
        case_of(kind, str(channel), plant, train)
        for kind in kinds
        for channel in rng.permutation(commands if kind in OF_ACTUATORS else plant.outputs)[:each]
    ]
    with np.errstate(all="ignore"):
        records = run(loop, len(cases), FAULTY_SAMPLES, rng, Wear(cases, names, rng))
    order = [names.index(name) for name in plant.inputs + plant.outputs]
    for case, record in zip(cases, records, strict=True):
        # A swap inside a loop can drive the equations past where they hold.
        logged = np.where(np.isfinite(record), record, np.nan)[:, order]
        yield [logged], {Truth(case.channel, ONSET, FAULTY_SAMPLES, case.kind): case}


def in_service(
    found: service.Service, kinds: Sequence[str], each: int, rng: np.random.Generator
) -> Iterator[Trial]:
    """The first `each` runs of the service protocol, with the sensors' kinds taking turns."""
    plant, turns = (
        found.plant,
        cycle(rng.permutation([x for x in kinds if x in OF_SENSORS]).tolist()),
    )
    for places in found.runs[:each]:
        later, cases = np.concatenate(plant.healthy), {}
        for place, kind in zip(places, turns, strict=False):
            case = case_of(kind, place.channel, plant, later[place.start : place.stop])
            wear, signals = Wear([case], plant.inputs + plant.outputs, rng), later[..., None]
            for now in range(place.start, place.stop):
                signals[now] = wear.apply(signals[now], signals[now - 1], slice(None), 0)
            cases[replace(place, kind=kind)] = case
        yield np.split(later, np.cumsum([*map(len, plant.healthy)])[:-1]), cases


def judge(
    model: fidiag.Diagnoser, plant: Plant, trial: Trial, known: Sequence[Told] | None = None
) -> Iterator[Judged]:
    """In service, episodes that are `known` from the unspoilt stream, or older, are set aside."""
    (records, cases), spreads = trial, np.nanstd(np.concatenate(plant.train), axis=0)
    old = {(x.episode.start, x.episode.channels) for x in known or ()}
    found = service.told([model], plant.dataset(*records))
    found = [x for x in found if (x.episode.start, x.episode.channels) not in old]
    for truth, case in cases.items():
        told = [x for x in found if known is None or x.episode.start >= truth.start - service.LEAD]
        at = (plant.inputs + plant.outputs).index(case.channel)
        yield Judged(case, Verdict.of(truth, told), plant.dt, float(spreads[at]))


def row(title: str, judged: Sequence[Judged]) -> list[str]:
    outcomes, right = [x.verdict.outcome for x in judged], [x for x in judged if x.right_kind]
    counts = [*map(outcomes.count, OUTCOMES), len(right), sum(x.sized for x in right)]
    return [title, str(len(judged)), *map(str, counts)]


def report(judged: Sequence[Judged]) -> None:
    kinds = dict.fromkeys(x.case.kind for x in judged)
    rows = [row(f"`{kind}`", [x for x in judged if x.case.kind == kind]) for kind in kinds]
    heads = ["Kind", "Faults", *map(str.capitalize, OUTCOMES), "Right kind", "Sized"]
    print_table(heads, [*rows, row("**All**", judged)])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.worn")
    parser.add_argument("names", nargs="*", choices=[*LOOPS, *service.MEASURED, []])
    parser.add_argument(
        "--each", type=int, default=99, help="channels for each kind, or runs in service"
    )
    parser.add_argument("--kinds", nargs="+", default=OF_ACTUATORS + OF_SENSORS)
    parser.add_argument("--seed", type=int, default=0, help="tune on 100 and up, report below")
    parser.add_argument("--data", type=Path, default=os.getenv("FIDIAG_DATA", "../shared/data"))
    given, judged = parser.parse_args(), []
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    for name in given.names or GROUPS["simulated"] + GROUPS["later"]:
        rng = np.random.default_rng([given.seed, *name.encode()])
        found = None if name in LOOPS else service.load(given.data, name)
        plant = found.plant if found else build(name, given.data, given.seed)
        model = fidiag.fit(plant.dataset(*plant.train), trusted=plant.trusted)
        if found:
            trials = in_service(found, given.kinds, given.each, rng)
            known = service.told([model], plant.dataset(*plant.healthy))
        else:
            trials, known = in_loop(name, plant, given.kinds, given.each, rng), None
        judged += (own := [x for trial in trials for x in judge(model, plant, trial, known)])
        print(*row(name, own), file=sys.stderr)
    report(judged)


if __name__ == "__main__":
    main()
