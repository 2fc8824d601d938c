"""All that was found in a fleet, with what to visit first on top."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from fidiag._api.fleet.examining import Examination, Found
from fidiag._api.fleet.roster import Member
from fidiag._core.data.layout import Layout
from fidiag._core.episodes.episode import Episode
from fidiag._core.episodes.table import episode_rows, episode_table
from fidiag._core.fleet.peers import Difference
from fidiag._core.fleet.shared import Onset, shared_events
from fidiag._core.isolation.verdict import Blame
from fidiag._words import fleet as words
from fidiag._words.episodes import Account
from fidiag._words.importance import importance
from fidiag._words.quantities import seconds_between

Standing = Literal["visit", "ended", "unjudged", "unfamiliar", "shared"]
_ORDER = ("visit", "ended", "unjudged", "unfamiliar", "shared")
# A log is stale if it ends this share of the period, and this many samples, before most others.
_STALE_SHARE, _STALE_SAMPLES = 0.1, 60


@dataclass(frozen=True, kw_only=True)
class Item:
    """An episode, a difference from the peers, or a plant that could not be judged."""

    plant: str
    standing: Standing
    verdict: str
    account: Account
    episode: Episode | None = None
    importance: float = 0.0
    new: bool = False
    ongoing: bool = True
    #: For a shared episode, its event's place in `Survey.events`.
    event: int | None = None


@dataclass(frozen=True)
class Event:
    """Episodes that began together."""

    plants: tuple[str, ...]
    began: str
    sentence: str


class Survey:
    def __init__(
        self,
        examined: Mapping[str, Examination],
        members: Mapping[str, Member],
        differences: Mapping[str, Difference],
    ) -> None:
        self.examined, self.events = examined, list[Event]()
        items, event_of = list[Item](), dict[tuple[str, int], int]()
        self._clocks: dict[Any, dict[str, Examination]] = {}
        for plant, each in examined.items():
            if each.teller is not None:
                clock = (each.end.dtype.kind in "mM" and each.end.dtype.kind, each.teller.timed)
                self._clocks.setdefault(clock, {})[plant] = each
        for plants in self._clocks.values():
            event_of |= self._grouped(plants)
            items += _stale(plants)
        for plant, each in examined.items():
            if each.problem:
                items.append(_unjudged(plant, each.problem))
            current = (x for x in each.found if x.episode.id not in each.past)
            items += [_item(plant, x, event_of.get((plant, x.episode.id))) for x in current]
            if plant in differences and (layout := members[plant].layout):
                items.append(_differing(plant, differences[plant], layout, members[plant], each))
        self.items = sorted(
            items, key=lambda x: (_ORDER.index(x.standing), x.event or 0, -x.importance, x.plant)
        )
        self._units = {name: x.layout.units for name, x in members.items() if x.layout}

    def of(self, standing: Standing) -> list[Item]:
        return [each for each in self.items if each.standing == standing]

    def by_plant(self, standing: Standing, *, new: bool = False) -> dict[str, list[Item]]:
        found: dict[str, list[Item]] = {}
        for each in self.of(standing):
            if each.new or not new:
                found.setdefault(each.plant, []).append(each)
        return found

    def headline(self) -> str:
        visits, blind = (len(self.by_plant(each)) for each in ("visit", "unjudged"))
        return words.headline(len(self.examined), visits, blind)

    def period(self) -> str:
        """Of the plants on the commonest kind of clock. Empty if none had data."""
        plants = max(self._clocks.values(), key=len, default={}).values()
        if not plants or (teller := next(iter(plants)).teller) is None:
            return ""
        start, end = min(each.start for each in plants), max(each.end for each in plants)
        return f"{teller.time(start)} to {teller.time(end)}"

    def weather(self) -> str:
        """All the shared events, in one sentence."""
        plants = {plant for event in self.events for plant in event.plants}
        return words.all_shared([event.began for event in self.events], len(plants))

    def table(self) -> pd.DataFrame:
        timed = [each for each in self.examined.values() if each.end is not None]
        kinds = {each.end.dtype.kind for each in timed}
        time = np.result_type(*{x.end.dtype for x in timed}) if len(kinds) == 1 else np.dtype(float)
        blank = episode_table([], xr.Dataset(coords={"time": np.zeros(0, time)}))
        types = {"plant": object, **blank.dtypes, "shared": bool, "ongoing": bool, "note": object}
        rows = [row for item in self.items for row in self._rows(item)]
        if len(kinds) > 1 and kinds & {"m", "M"}:
            types |= {"start": object, "end": object}
        elif time.kind in "iu" and any(row["start"] is None for row in rows):
            types |= {"start": float, "end": float}
        table = pd.DataFrame(rows, columns=list(types), dtype=object).astype(types)
        shared = (x for x in timed[0].time_attrs.items()) if timed else ()
        table.attrs = {k: v for k, v in shared if all(k in x.time_attrs for x in timed)}
        return table

    def _rows(self, item: Item) -> Iterator[dict[str, Any]]:
        found = self.examined[item.plant]
        episode = item.episode or _blank(found)
        note = str(item.account) if item.event is None else self.events[item.event].sentence
        for row in episode_rows(episode, found.units or self._units.get(item.plant, {})):
            yield row | {
                "plant": item.plant,
                "verdict": item.verdict,
                "shared": item.event is not None,
                "ongoing": item.ongoing,
                "note": note.strip(),
            }

    def _grouped(self, plants: Mapping[str, Examination]) -> dict[tuple[str, int], int]:
        """Add the events of plants that share a clock. Gives each shared episode's event."""
        names, origin = list(plants), min(each.first for each in plants.values())
        onsets = [
            Onset(
                at,
                seconds_between(origin, found.episode.start),
                seconds_between(origin, found.episode.end),
                seen=found.seen,
                ongoing=found.ongoing,
                episode=found.episode,
            )
            for at, each in enumerate(plants.values())
            for found in each.found
        ]
        period = float(np.median([seconds_between(x.first, x.end) for x in plants.values()]))
        step = float(np.median([each.step for each in plants.values()]))
        event_of: dict[tuple[str, int], int] = {}
        for places in shared_events(onsets, len(plants), period, step):
            pairs = [(names[onsets[at].plant], onsets[at].episode) for at in places]
            if all(episode.id in plants[name].past for name, episode in pairs):
                continue
            event_of |= {(name, episode.id): len(self.events) for name, episode in pairs}
            members = tuple(sorted({name for name, _ in pairs}))
            teller, lasting = plants[members[0]].teller, sum(onsets[at].ongoing for at in places)
            assert teller is not None
            began = teller.time(min(episode.start for _, episode in pairs))
            sentence = words.shared([x for _, x in pairs], len(members), lasting, teller)
            self.events.append(Event(members, began, sentence))
        return event_of


def _item(plant: str, found: Found, event: int | None) -> Item:
    episode = found.episode
    standing: Standing = "visit" if found.ongoing else "ended"
    if episode.verdict == "unfamiliar":
        standing = "unfamiliar"
    elif episode.is_missing and found.ongoing:
        standing = "unjudged"
    return Item(
        plant=plant,
        standing=standing if event is None else "shared",
        verdict=episode.verdict,
        account=found.account,
        episode=episode,
        importance=found.importance,
        new=found.new,
        ongoing=found.ongoing,
        event=event,
    )


def _unjudged(plant: str, problem: str) -> Item:
    account = Account(problem, (), "")
    return Item(
        plant=plant, standing="unjudged", verdict="unjudged", account=account, importance=np.inf
    )


def _stale(plants: Mapping[str, Examination]) -> Iterator[Item]:
    """A logger that has stopped must not pass for a plant without faults."""
    usual = sorted(each.end for each in plants.values())[len(plants) // 2]
    # Other clocks count from the start of each log.
    for plant, each in plants.items() if usual.dtype.kind == "M" else ():
        least = max(_STALE_SHARE * seconds_between(each.start, usual), _STALE_SAMPLES * each.step)
        if each.teller and not each.problem and seconds_between(each.end, usual) > least:
            yield _unjudged(plant, words.stale(each.teller.time(each.end), each.teller.time(usual)))


def _blank(found: Examination) -> Episode:
    """What stands for an episode in a row that is none. It spans the period, and has the id 0."""
    return Episode(
        start=found.start,
        end=found.end,
        blamed=(),
        other_suspects=(),
        samples=0,
        record=0,
        ended=True,
    )


def _differing(
    plant: str, difference: Difference, layout: Layout, member: Member, found: Examination
) -> Item:
    names, factor = layout.channels, difference.factor
    kind = "bias" if np.isnan(factor) else "gain"
    blame = Blame(names[difference.channel], difference.confidence, difference.size, kind, factor)
    way = "high" if difference.level > difference.usual else "low"
    episode = replace(
        _blank(found),
        blamed=(blame,),
        other_suspects=tuple(names[at] for at in difference.rivals),
        symptoms=((names[difference.sensor], way),) * difference.shifted,
    )
    # It has lasted through the healthy log at least.
    weighed = replace(episode, start=0, end=member.samples)
    spread = abs(difference.size) / difference.spreads if difference.spreads else np.inf
    return Item(
        plant=plant,
        standing="visit",
        verdict="differs",
        account=words.differing(difference, layout),
        episode=episode,
        importance=importance(weighed, True, {blame.channel: spread or 1e-100}, 1),
    )
