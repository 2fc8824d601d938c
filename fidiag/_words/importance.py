"""Which episodes matter most, and how many of them to tell in full."""

import math
from collections.abc import Collection, Mapping, Sequence

from fidiag._core.episodes.episode import Episode
from fidiag._errors import counted
from fidiag._words.quantities import seconds_between

_SURENESS = {"isolated": 1.0, "ambiguous": 0.8, "unexplained": 0.5, "unfamiliar": 0.01}
_MISSING, _STILL_ON = 0.2, 1.5
# In spreads: the least and the most that a size counts for.
_SIZES = (0.25, 8.0)
NUISANCE = (
    "If an episode is only normal running, make the model accept it: "
    "fidiag update MODEL DATA --episode ID -o NEW."
)


def by_importance(
    episodes: Sequence[Episode], ongoing: Collection[int], spreads: Mapping[str, float], step: float
) -> list[Episode]:
    """`step` is a sample's time."""
    return sorted(
        episodes, key=lambda each: importance(each, each.id in ongoing, spreads, step), reverse=True
    )


def importance(episode: Episode, ongoing: bool, spreads: Mapping[str, float], step: float) -> float:
    """Sureness × size × the logarithm of the length."""
    samples = abs(seconds_between(episode.start, episode.end)) / step + 1
    sizes = [abs(x.size) / spreads.get(x.channel, math.nan) for x in episode.blamed]
    # Where no size is known, the share of single samples that alarm stands in for it.
    size = max(filter(math.isfinite, sizes), default=1 + 3 * min(episode.samples / samples, 1))
    sureness = _MISSING if episode.is_missing else _SURENESS[episode.verdict]
    weight = sureness * (_STILL_ON if ongoing else 1)
    return weight * min(max(size, _SIZES[0]), _SIZES[1]) * math.log2(2 + samples / 32)


def tally(episodes: Sequence[Episode]) -> str:
    """Such as "2 fault episodes and 1 of unfamiliar running"."""
    strange = sum(each.verdict == "unfamiliar" for each in episodes)
    if strange == len(episodes):
        return f"No fault, and {counted(strange, 'episode')} of unfamiliar running"
    faults = counted(len(episodes) - strange, "fault episode")
    return faults + f" and {strange} of unfamiliar running" * bool(strange)
