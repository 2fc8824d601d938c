"""Fit on a plant's healthy records, diagnose the others, and judge what was said."""

from dataclasses import dataclass

import xarray as xr

import fidiag
from benchmarks.verdicts.plant import Fault, Plant
from fidiag._core.assessment.verdicts import Truth, Verdict, told_by


@dataclass(frozen=True)
class Judged:
    """`early` counts the episodes that ended before the fault."""

    fault: Fault
    verdict: Verdict
    early: int

    @property
    def delay(self) -> int | None:
        """Unknown if the onset precedes the record."""
        return self.verdict.delay if self.fault.start else None


@dataclass(frozen=True)
class Card:
    """One plant's score. The false episodes are those of its held-out healthy records."""

    faults: list[Judged]
    false_episodes: int
    healthy_samples: int


def score(plant: Plant, *, tune: bool = False, **options: object) -> Card:
    learn = fidiag.tune if tune else fidiag.fit
    return score_model(learn(plant.dataset(*plant.train), trusted=plant.trusted, **options), plant)


def score_model(model: fidiag.Diagnoser, plant: Plant) -> Card:
    healthy = (model.diagnose(plant.dataset(record)) for record in plant.healthy)
    return Card(
        [judge(model.diagnose(plant.dataset(fault.record)), fault) for fault in plant.faults],
        false_episodes=sum(len(told_by(result)) for result in healthy),
        healthy_samples=sum(len(record) for record in plant.healthy),
    )


def judge(result: xr.Dataset, fault: Fault) -> Judged:
    told, truth = told_by(result), Truth(fault.channel, fault.start, fault.end, fault.kind)
    early = sum(each.episode.end < fault.start for each in told)
    return Judged(fault, Verdict.of(truth, told), early)
