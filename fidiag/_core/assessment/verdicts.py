"""The rule that turns what a user was told about a fault into one word."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.data.layout import labels
from fidiag._core.data.truth import labels_in
from fidiag._core.episodes.episode import KINDS, Episode
from fidiag._core.episodes.table import in_order, pieces, tracker_for

OUTCOMES = ("named", "listed", "vague", "missed", "wrong")
# A user looks at this many suspects.
_LISTED = 3


@dataclass(frozen=True)
class Truth:
    """A fault from sample `start` to just before `stop`. A process fault has no channel."""

    channel: str | None
    start: int
    stop: int
    kind: str | None = None


@dataclass(frozen=True)
class Told:
    """An episode whose times count samples, and the sample at which it was first announced."""

    episode: Episode
    raised: int

    @property
    def suspects(self) -> tuple[str, ...]:
        return (*self.episode.channels, *self.episode.other_suspects)

    def shared(self, truth: Truth) -> int:
        """How many samples it has in common with the fault."""
        first, stop = max(self.episode.start, truth.start), min(self.episode.end + 1, truth.stop)
        return max(int(stop - first), 0)

    def is_false(self, faults: Sequence[Truth], horizon: int) -> bool:
        """Whether none of its windows holds a fault."""
        return not any(self.shared(replace(x, stop=x.stop + horizon - 1)) for x in faults)


@dataclass(frozen=True)
class Verdict:
    truth: Truth
    #: The episodes that overlap the fault, those that overlap most first.
    told: tuple[Told, ...]

    @classmethod
    def of(cls, truth: Truth, told: Sequence[Told], others: Sequence[Truth] = ()) -> "Verdict":
        """An episode that rightly suspects one of the `others` alone says nothing of this fault."""
        own = [
            each
            for each in told
            if each.shared(truth)
            and (
                truth.channel in each.suspects
                or not any(other.channel in each.suspects for other in others if each.shared(other))
            )
        ]
        return cls(truth, tuple(sorted(own, key=lambda each: -each.shared(truth))))

    @property
    def outcome(self) -> str | None:
        """One of OUTCOMES, or None where there is no channel to name."""
        channel = self.truth.channel
        if channel is None:
            return None
        if not self.told:
            return "missed"
        if any(each.episode.blamed and channel not in each.suspects for each in self.told):
            return "wrong"
        if self.told[0].episode.verdict == "isolated":
            return "named"
        return "listed" if channel in self.told[0].suspects[:_LISTED] else "vague"

    @property
    def right_kind(self) -> bool | None:
        """None unless the fault was named, and its kind is known."""
        if self.outcome != "named" or self.truth.kind is None:
            return None
        kinds = {blame.channel: blame.kind for blame in self.told[0].episode.blamed}
        both = {kinds[str(self.truth.channel)], self.truth.kind}
        return len(both) == 1 or both == {"frozen", "stuck"}

    @property
    def delay(self) -> int | None:
        """Samples from the onset until an episode was announced. None if one was open already."""
        wait = min((each.raised - self.truth.start for each in self.told), default=-1)
        return wait if wait >= 0 else None


def truths(data: xr.Dataset, result: xr.Dataset) -> list[Truth]:
    """The labelled faults, each with a channel and a kind only if the result has words for them."""
    channels = result["channel"].values.tolist()
    kinds = result.attrs.get("kinds", KINDS) if "episode_kind" in result else ()
    return [
        Truth(
            each.channel if each.channel in channels else None,
            each.start,
            each.stop,
            kind if (kind := each.details.get("kind")) in kinds else None,
        )
        for each in labels_in(data)
    ]


def told_by(result: xr.Dataset) -> list[Told]:
    """The episodes that `events` lists, timed in samples, but for unfamiliar running."""
    counted = result.assign_coords(time=np.arange(result.sizes["time"]))
    tracker = tracker_for(counted)
    news = [episode for piece in pieces(counted) for episode in tracker.feed(piece)]
    raised: dict[int, int] = {}
    for episode in (news := [*news, *tracker.finish()]):
        if not episode.ended:
            raised.setdefault(episode.id, episode.end)
    return [
        Told(each, int(raised[each.id])) for each in in_order(news) if each.verdict != "unfamiliar"
    ]


def verdict_figures(
    verdicts: Sequence[Verdict], false_episodes: int, channels: Sequence[str]
) -> xr.Dataset:
    """The variables that `score` and `assess` have in common."""
    counts = np.zeros((len(channels), len(OUTCOMES)), np.int64)
    for each in verdicts:
        counts[channels.index(each.truth.channel), OUTCOMES.index(each.outcome)] += 1
    kinds = [each.right_kind for each in verdicts if each.right_kind is not None]
    delays = [each.delay for each in verdicts if each.delay is not None]
    figures: dict[str, Any] = {
        "verdicts": ("outcome", counts.sum(axis=0) / (len(verdicts) or math.nan)),
        "verdict_counts": (("channel", "outcome"), counts),
        "false_episodes": false_episodes,
        "episode_delay": ((), np.median(delays) if delays else math.nan, {"units": "samples"}),
        "right_kind": np.mean(kinds) if kinds else math.nan,
    }
    return xr.Dataset(figures, {"channel": labels(channels), "outcome": labels(OUTCOMES)})
