"""The rule that turns what was said about a fault into one word."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

OUTCOMES = ("named", "listed", "vague", "missed", "wrong")


class Episode(NamedTuple):
    """From sample `start` to just before `end`. `kinds` is the kind of each blamed channel."""

    start: int
    end: int
    verdict: str
    suspects: tuple[str, ...]
    kinds: dict[str, str]


def episodes(events: pd.DataFrame, dt: float) -> list[Episode]:
    """Gather the rows of `fidiag.events`, for one record whose time starts at zero."""
    found = []
    for (first, last, verdict), rows in events.groupby(["start", "end", "verdict"], sort=False):
        blamed = rows.dropna(subset="channel")
        others = (name for names in rows["other_suspects"] for name in names)
        suspects = tuple(dict.fromkeys([*blamed["channel"], *others]))
        # The first release gives no kinds.
        kinds = blamed.set_index("channel")["kind"].to_dict() if "kind" in rows else {}
        found.append(Episode(round(first / dt), round(last / dt) + 1, verdict, suspects, kinds))
    return found


def overlapping(found: Sequence[Episode], start: int, end: int) -> list[Episode]:
    """The episodes that share a sample with this span, those that share the most first."""

    def shared(episode: Episode) -> int:
        return min(episode.end, end) - max(episode.start, start)

    return sorted((each for each in found if shared(each) > 0), key=shared, reverse=True)


def outcome(heard: Sequence[Episode], channel: str) -> str:
    """One of OUTCOMES for a fault on `channel`, given its episodes in `overlapping`'s order."""
    if not heard:
        return "missed"
    if any(
        each.verdict in ("isolated", "ambiguous") and channel not in each.suspects for each in heard
    ):
        return "wrong"
    if heard[0].verdict == "isolated":
        return "named"
    return "listed" if channel in heard[0].suspects[:3] else "vague"
