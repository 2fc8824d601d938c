"""Fit on a plant's healthy records, diagnose the others, and judge what was said."""

from bisect import bisect_left
from dataclasses import dataclass

import xarray as xr

import fidiag
from benchmarks.verdicts.outcome import Episode, episodes, outcome, overlapping
from benchmarks.verdicts.plant import Fault, Plant


@dataclass(frozen=True)
class Judged:
    """`heard` are the episodes that overlap the fault, most first. `early` ones ended before it."""

    fault: Fault
    heard: list[Episode]
    early: int
    delay: int | None

    @property
    def outcome(self) -> str | None:
        """None for a process fault, which has no channel to name."""
        return None if self.fault.channel is None else outcome(self.heard, self.fault.channel)

    @property
    def right_kind(self) -> bool | None:
        """None unless the fault was named, and has a kind."""
        if self.outcome != "named" or self.fault.kind is None:
            return None
        return self.heard[0].kinds.get(self.fault.channel) == self.fault.kind


@dataclass(frozen=True)
class Card:
    """One plant's score. The false episodes are those of its held-out healthy records."""

    faults: list[Judged]
    false_episodes: int
    healthy_samples: int


def score(plant: Plant) -> Card:
    model = fidiag.fit(plant.dataset(*plant.train), trusted=plant.trusted)
    healthy = (model.diagnose(plant.dataset(record)) for record in plant.healthy)
    return Card(
        [judge(model.diagnose(plant.dataset(f.record)), f, plant.dt) for f in plant.faults],
        false_episodes=sum(len(episodes(fidiag.events(result), plant.dt)) for result in healthy),
        healthy_samples=sum(len(record) for record in plant.healthy),
    )


def judge(result: xr.Dataset, fault: Fault, dt: float) -> Judged:
    found = episodes(fidiag.events(result), dt)
    heard = overlapping(found, fault.start, fault.end)
    early = sum(episode.end <= fault.start for episode in found)
    return Judged(fault, heard, early, _delay(result, fault, heard, dt))


def _delay(result: xr.Dataset, fault: Fault, heard: list[Episode], dt: float) -> int | None:
    """The samples from the fault's onset until there is an episode to show for it.

    An episode is dated from before it was raised, so the result is cut short to find that moment.
    The delay is unknown if the onset precedes the record, or if the episode was raised already.
    """
    if not heard or fault.start == 0:
        return None
    since = min(fault.start, *(episode.start for episode in heard))

    def raised(now: int) -> bool:
        so_far = episodes(fidiag.events(result.isel(time=slice(now + 1))), dt)
        return bool(overlapping(so_far, since, fault.end))

    if raised(fault.start - 1):
        return None
    return bisect_left(range(fault.start, result.sizes["time"]), True, key=raised)
