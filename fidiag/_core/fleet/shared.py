"""Find the episodes that begin together in many plants, by a scan statistic over their onsets.

A window counts if more plants have an onset in it than a Poisson process would put there, at the
rate of all the onsets. The least likely window is taken first.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.episodes.episode import Episode

# Windows, in samples. None is longer than this share of the period, but for the first two.
_WIDTHS, _LONGEST = (8, 32, 64, 128, 256, 512, 1024, 4096), 0.1
# The chance that a period without a common cause has a shared event.
_CHANCE = 0.05
# A plant is alone with a named fault that lasts this many times as long as the event.
_OUTLASTS = 3
_OWN_KINDS = ("missing", "frozen")


@dataclass(frozen=True)
class Onset:
    """An episode on a clock that all the plants share."""

    plant: int
    start: float
    end: float
    #: False if it was there when the data began.
    seen: bool
    ongoing: bool
    episode: Episode


def shared_events(
    onsets: Sequence[Onset], plants: int, period: float, step: float
) -> list[list[int]]:
    """The places in `onsets` of each event's episodes. `step` is the time of a sample."""
    # Three faults may well begin together, unless that is half of the fleet.
    least = max(3 + (plants > 6), int(np.ceil(np.sqrt(plants) / 2)))
    # Faults of any age all seem to begin with the data.
    early = _alike(onsets, [at for at, each in enumerate(onsets) if not each.seen])
    events = [early] if _plants(onsets, early) >= max(least, plants / 3) else []
    unseen = [at for at, x in enumerate(onsets) if not (x.seen or (events and at in early))]
    left = sorted((at for at, x in enumerate(onsets) if x.seen), key=lambda at: onsets[at].start)
    widths = [w * step for at, w in enumerate(_WIDTHS) if at < 2 or w * step <= _LONGEST * period]
    while window := _densest(onsets, left, widths, period, least):
        members = _alike(onsets, window)
        taken = set(window)
        if _plants(onsets, members) >= least:
            members += _stragglers(onsets, members, [x for x in (*unseen, *left) if x not in taken])
            events.append(members)
            taken.update(members)
        unseen, left = ([at for at in each if at not in taken] for each in (unseen, left))
    return sorted(events, key=lambda event: min(onsets[at].start for at in event))


def _plants(onsets: Sequence[Onset], places: Sequence[int]) -> int:
    return len({onsets[at].plant for at in places})


def _densest(
    onsets: Sequence[Onset], left: list[int], widths: list[float], period: float, least: int
) -> list[int]:
    from scipy.stats import poisson

    if len(left) < least:
        return []
    starts = np.array([onsets[at].start for at in left])
    plants = np.array([onsets[at].plant for at in left])
    best, window = np.log(_CHANCE), []
    for width in widths:
        stops = np.searchsorted(starts, starts + width, "right")
        counts = _distinct(plants, stops)
        first = int(counts.argmax())
        # Each onset opens a window, in which the others fall by chance.
        expected = (len(left) - 1) * min(width / max(period, width), 1)
        chance = np.log(len(left)) + poisson.logsf(counts[first] - 2, expected)
        # Those must not make up the number, or a large fleet's few like faults would be an event.
        if counts[first] >= least + int(expected) and chance < best:
            best, window = chance, left[first : stops[first]]
    return window


def _distinct(plants: Indices, stops: Indices) -> Floats:
    """The number of plants from each place up to its stop."""
    inside, counts, stop = dict[int, int](), np.zeros(len(plants)), 0
    numbers = plants.tolist()
    for at, plant in enumerate(numbers):
        for other in numbers[stop : (stop := stops[at])]:
            inside[other] = inside.get(other, 0) + 1
        counts[at] = len(inside)
        inside[plant] -= 1
        if not inside[plant]:
            del inside[plant]
    return counts


def shown_in(episode: Episode) -> list[str]:
    """The channels that are blamed, or else those that depart."""
    departing = [x[0] for x in episode.symptoms] + [x[0] for x in episode.outside]
    return list(episode.channels) or departing


def _signs(episode: Episode) -> set[tuple[str, str]]:
    """Weather freezes no sensor, so such a fault is like its own kind alone."""
    if own := {(x.channel, x.kind) for x in episode.blamed if x.kind in _OWN_KINDS}:
        return own
    return {(name, "") for name in shown_in(episode)}


def _common_signs(onsets: Sequence[Onset], places: list[int]) -> set[tuple[str, str]]:
    shown: dict[tuple[str, str], set[int]] = {}
    for at in places:
        for sign in _signs(onsets[at].episode):
            shown.setdefault(sign, set()).add(onsets[at].plant)
    least = max(2, _plants(onsets, places) / 10)
    return {sign for sign, plants in shown.items() if len(plants) >= least}


def _alike(onsets: Sequence[Onset], window: list[int]) -> list[int]:
    """Less the faults that only happen to begin then: unlike the rest, or outlasting them."""
    if not window:
        return []
    common = _common_signs(onsets, window)
    usual = np.quantile([onsets[at].end - onsets[at].start for at in window], 0.6)

    def is_own(onset: Onset) -> bool:
        if not onset.episode.blamed:
            return False
        outlasts = onset.ongoing and onset.end - onset.start > _OUTLASTS * usual
        return not _signs(onset.episode) & common or (
            bool(outlasts) and onset.episode.verdict == "isolated"
        )

    return [at for at in window if not is_own(onsets[at])]


def _stragglers(onsets: Sequence[Onset], members: list[int], others: list[int]) -> list[int]:
    """Plants that felt the event sooner or later: alike, and over when it was."""
    first = min(onsets[at].start for at in members)
    ends = [np.inf if onsets[at].ongoing else onsets[at].end for at in members]
    if np.isinf(last := np.quantile(ends, 0.5, method="lower")):
        return []
    common, margin = _common_signs(onsets, members), (last - first) / 2
    return [
        at
        for at in others
        if first - margin <= onsets[at].start <= last
        and onsets[at].end <= last + margin
        and not onsets[at].ongoing
        and (not onsets[at].episode.blamed or _signs(onsets[at].episode) & common)
    ]
