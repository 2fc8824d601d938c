"""The scoreboard's records as `fidiag.compare` marks them, for a model that is fitted already."""

from dataclasses import dataclass

import xarray as xr

import fidiag
from benchmarks.verdicts.plant import Fault, Plant
from fidiag._core.assessment.marks import Marks, known_delay
from fidiag._core.assessment.verdicts import Truth, Verdict


@dataclass(frozen=True)
class Judged:
    fault: Fault
    marks: Marks

    @property
    def verdict(self) -> Verdict:
        return self.marks.verdicts[0]

    @property
    def early(self) -> int:
        """The episodes of its record that do not overlap it."""
        return self.marks.false_episodes

    @property
    def delay(self) -> int | None:
        return known_delay(self.verdict)


@dataclass(frozen=True)
class Card:
    """One plant's score. The false episodes are those of its held-out healthy records."""

    faults: list[Judged]
    false_episodes: int
    healthy_samples: int

    @property
    def marks(self) -> list[Marks]:
        held_out = Marks((), self.false_episodes, self.healthy_samples)
        return [held_out, *(each.marks for each in self.faults)]


def score(plant: Plant, *, tune: bool = False, **options: object) -> Card:
    learn = fidiag.tune if tune else fidiag.fit
    return score_model(learn(plant.training(), trusted=plant.trusted, **options), plant)


def score_model(model: fidiag.Diagnoser, plant: Plant) -> Card:
    healthy = [Marks.of(model.diagnose(plant.dataset(record)), ()) for record in plant.healthy]
    return Card(
        [judge(model.diagnose(plant.dataset(fault.record)), fault) for fault in plant.faults],
        false_episodes=sum(each.false_episodes for each in healthy),
        healthy_samples=sum(each.healthy_samples for each in healthy),
    )


def judge(result: xr.Dataset, fault: Fault) -> Judged:
    truth = Truth(fault.channel, fault.start, fault.end, fault.kind)
    return Judged(fault, Marks.of(result, [truth]))
