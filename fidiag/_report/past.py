"""What a watch has told, for the page: what is still on first, and then the latest."""

import os
from typing import NamedTuple

from fidiag._api.history import BLIND, Event, last_events
from fidiag._errors import counted
from fidiag._words.quantities import series

_MOST_ENTRIES = 200


class Entry(NamedTuple):
    id: int | None
    verdict: str
    ongoing: bool
    text: str


class Past(NamedTuple):
    summary: str
    entries: list[Entry]


def past_of(path: str | os.PathLike[str]) -> Past:
    entries = sorted(map(_entry, last_events(path)[::-1]), key=lambda each: not each.ongoing)
    if not entries:
        return Past("The watch has told of nothing.", [])
    spells = sum(each.id is None for each in entries)
    summary = f"The watch has told of {counted(len(entries) - spells, 'episode')}"
    summary += f" and {counted(spells, 'blind spell')}" * bool(spells)
    summary += ". What is still on comes first, and then the latest."
    summary += f" Only {_MOST_ENTRIES} are shown." * (len(entries) > _MOST_ENTRIES)
    return Past(summary, entries[:_MOST_ENTRIES])


def _entry(event: Event) -> Entry:
    first = event[0]
    number, ongoing = first.get("id"), bool(first.get("ongoing"))
    # What `watch --json` printed has no sentences.
    faults = [f"{x['channel']} ({x.get('kind')})" for x in event if x.get("channel")]
    span = f"since {first['start']}" if ongoing else f"from {first['start']} to {first.get('end')}"
    text = first.get("text") or f"{series(faults) or first.get('cause', 'no channel')} {span}."
    return Entry(number, BLIND if number is None else str(first.get("verdict")), ongoing, str(text))
