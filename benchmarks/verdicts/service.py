"""Plants in service: fitted once on their early records, and then run over all the later ones.

Run: python -m benchmarks.verdicts.service [PLANT ...] [--kept-up] [--seed N] [--data FOLDER].
"""

import argparse
import json
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

import fidiag
from benchmarks.accuracy import print_table
from benchmarks.verdicts.ageing import in_service
from benchmarks.verdicts.injected import spoilt
from benchmarks.verdicts.plant import Floats, Plant
from fidiag._core.assessment.verdicts import OUTCOMES, Told, Truth, Verdict, told_by
from fidiag.plants._simulated import SIMULATED

MEASURED = ("gas_turbine", "heat_pump", "air_quality", "battery", "cobot")
# A new episode begins at most this many samples before its fault. A gain is about their mean.
LEAD = 200
PARTS = 5


@dataclass(frozen=True)
class Service:
    """`plant.healthy` are the later records. Each run lists faults, in samples through them all."""

    plant: Plant
    runs: list[list[Truth]]


@dataclass(frozen=True)
class Card:
    verdicts: list[Verdict]
    #: Of the unspoilt stream, those that are neither missing nor unfamiliar.
    episodes: list[Told]
    in_alarm: float

    @property
    def shares(self) -> Floats:
        return np.array([np.mean([x.outcome == name for x in self.verdicts]) for name in OUTCOMES])


def load(folder: Path, name: str) -> Service:
    about = json.loads((folder / "service" / f"{name}.json").read_text(encoding="utf-8"))
    with np.load(folder / "service" / f"{name}.npz") as arrays:
        train, later = ([arrays[key].astype(float) for key in about[x]] for x in ("train", "later"))
    plant = Plant(*(about[key] for key in ("dt", "inputs", "outputs", "trusted")), train, later, [])
    runs = [
        [Truth(x["channel"], x["start"], x["end"], x["kind"]) for x in r] for r in about["runs"]
    ]
    return Service(plant, runs)


def build(folder: Path, name: str, seed: int) -> Service:
    return Service(*in_service(SIMULATED[name], seed)) if name in SIMULATED else load(folder, name)


def with_faults(plant: Plant, faults: Sequence[Truth], rng: np.random.Generator) -> xr.Dataset:
    data, spreads = plant.dataset(*plant.healthy), np.nanstd(np.concatenate(plant.train), axis=0)
    for fault in faults:
        column = plant.outputs.index(fault.channel)
        signal, spread = data["y"].values[:, column], spreads[len(plant.inputs) + column]
        mean, part = np.nanmean(signal[: fault.start][-LEAD:]), signal[fault.start : fault.stop]
        part[:] = spoilt(part, fault.kind, mean, spread, rng)
    return data


def told(models: Sequence[fidiag.Diagnoser], data: xr.Dataset) -> list[Told]:
    """Each model takes its part of the stream in turn."""
    found = []
    for model, (start, stop) in zip(models, _parts(data, len(models)), strict=True):
        for each in told_by(model.diagnose(data.isel(time=slice(start, stop)))):
            episode = replace(
                each.episode, start=each.episode.start + start, end=each.episode.end + start
            )
            found += [Told(episode, each.raised + start)] * (not episode.is_missing)
    return found


def models_for(plant: Plant, *, kept_up: bool) -> list[fidiag.Diagnoser]:
    models, data = (
        [fidiag.fit(plant.dataset(*plant.train), trusted=plant.trusted)],
        plant.dataset(*plant.healthy),
    )
    for start, stop in _parts(data, PARTS)[:-1] if kept_up else ():
        models.append(models[-1].update(data.isel(time=slice(start, stop))))
    return models


def score(service: Service, models: Sequence[fidiag.Diagnoser], seed: int = 0) -> Card:
    plant, rng = service.plant, np.random.default_rng(seed)
    data = plant.dataset(*plant.healthy)
    unspoilt, alarm = told(models, data), np.zeros(data.sizes["time"], bool)
    for each in unspoilt:
        alarm[each.episode.start : each.episode.end + 1] = True
    known, verdicts = {(x.episode.start, x.episode.channels) for x in unspoilt}, []
    for faults in service.runs:
        found = told(models, with_faults(plant, faults, rng))
        new = [x for x in found if (x.episode.start, x.episode.channels) not in known]
        verdicts += [
            Verdict.of(fault, [x for x in new if x.episode.start >= fault.start - LEAD])
            for fault in faults
        ]
    return Card(verdicts, unspoilt, float(alarm.mean()))


def _parts(data: xr.Dataset, count: int) -> list[tuple[int, int]]:
    return list(pairwise(np.linspace(0, data.sizes["time"], count + 1).astype(int).tolist()))


def row(title: str, cards: Sequence[Card]) -> list[str]:
    shares = 100 * np.mean([card.shares for card in cards], axis=0)
    return [
        title,
        str(sum(len(card.verdicts) for card in cards)),
        *(f"{share:.0f}" for share in shares),
        f"{100 * np.mean([card.in_alarm for card in cards]):.0f}",
        f"{np.mean([len(card.episodes) for card in cards]):.3g}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.verdicts.service")
    parser.add_argument("names", nargs="*", choices=[*MEASURED, *SIMULATED, []])
    parser.add_argument("--kept-up", action="store_true", help="update after each fifth")
    parser.add_argument("--seed", type=int, default=0, help="tune on 100 and up, report below")
    parser.add_argument("--data", type=Path, default=os.getenv("FIDIAG_DATA", "../shared/data"))
    given = parser.parse_args()
    warnings.simplefilter("ignore", fidiag.FidiagWarning)

    def rows() -> Iterator[list[str]]:
        cards = []
        for name in given.names or MEASURED:
            service = build(given.data, name, given.seed)
            cards.append(
                score(service, models_for(service.plant, kept_up=given.kept_up), given.seed)
            )
            yield row(f"`{name}`", cards[-1:])
        yield row("**Mean**", cards)

    shares = (f"{name.capitalize()}, %" for name in OUTCOMES)
    print_table(["Plant", "Faults", *shares, "In alarm, %", "Episodes"], rows())


if __name__ == "__main__":
    main()
