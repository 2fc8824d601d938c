"""What a diagnosis comes to, in one sentence."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fidiag._core.episodes.episode import Episode
from fidiag._core.model.model import Model
from fidiag._errors import counted
from fidiag.plot._overview import Overview

_MOST_NAMED = 4
# Windows that fill at the start of a record are expected; a larger share belongs in the verdict.
_BLIND = 0.1
# Chance lifts the statistic a little over the threshold, not this many times.
_SPIKE = 10


@dataclass(frozen=True)
class Verdict:
    kind: Literal["fault", "brief", "healthy", "unjudged"]
    sentence: str


def verdict(found: Overview, model: Model, unseen: list[str]) -> Verdict:
    """`unseen` names the channels whose faults do not show."""
    samples, valid, alarms = len(found.timeline.x), int(found.valid.sum()), int(found.alarms.sum())
    if valid == 0:
        return Verdict(
            "unjudged",
            f"Nothing could be judged: the data hold no {counted(model.horizon, 'sample')} in a "
            "row without a gap or a missing value.",
        )
    caveats = ""
    if samples - valid > _BLIND * samples:
        caveats = f"; {samples - valid:,} of the {samples:,} samples could not be judged"
    if found.episodes:
        return Verdict("fault", f"{_faults(found)}{caveats}.")
    if unseen:
        caveats += f"; a fault of {_names(unseen, 'or')} may not show"
    if alarms == 0:
        return Verdict("healthy", f"No fault was detected in {counted(valid, 'sample')}{caveats}.")
    expected = "none" if model.exact else f"about {percent(model.false_alarm_rate)}"
    height, sample = found.peak[0] / found.threshold, found.peak[1]
    if height > _SPIKE:
        caveats = f"; the strongest, at {moment(found, sample)}, is far beyond noise{caveats}"
    return Verdict(
        "brief",
        f"There were only brief alarms, on {alarms:,} of {counted(valid, 'sample')} "
        f"({percent(alarms / valid)}, where a healthy plant gives {expected}){caveats}.",
    )


def _faults(found: Overview) -> str:
    episodes = found.episodes
    first, last = episodes[0].start, episodes[-1].end
    ongoing = last == len(found.timeline.x) - 1
    start, end = moment(found, first), "the last sample" if ongoing else moment(found, last)
    kinds = _ranked([(episode.verdict,) for episode in episodes], episodes)
    groups = [[episode for episode in episodes if episode.verdict == kind] for kind in kinds]
    span = f"from {start} to {end}"
    opening = f"F{span[1:]}" if len(episodes) == 1 else f"In {len(episodes):,} episodes {span}"
    if len(groups) == 1:
        return f"{opening}, {_clause(episodes)}"
    # A few stray samples must not read like the main finding.
    total = sum(episode.samples for episode in episodes)
    shares = [percent(sum(episode.samples for episode in group) / total) for group in groups]
    lesser = [
        f"; for {share} of that time {_clause(group)}"
        for group, share in zip(groups[1:], shares[1:], strict=True)
    ]
    return f"{opening}, {_clause(groups[0])}{''.join(lesser)}"


def _clause(episodes: list[Episode]) -> str:
    """What episodes of one kind say."""
    blamed = _ranked([episode.channels for episode in episodes], episodes)
    others = _ranked([episode.other_suspects for episode in episodes], episodes)
    if not blamed:
        return "the plant departs from its healthy behaviour in a way that no channel explains"
    if not others:
        faults = "a fault" if len(blamed) == 1 else "faults"
        return f"the data point to {faults} of {_names(blamed, 'and')}"
    others = [name for name in others if name not in blamed]
    doubt = (
        f"{_names(others, 'and')} cannot be ruled out" if others else "they cannot be told apart"
    )
    joint = "and" if len({episode.channels for episode in episodes}) == 1 else "or"
    return f"there is a fault that {_names(blamed, joint)} would explain best, but {doubt}"


def _ranked(labels: list[tuple[str, ...]], episodes: list[Episode]) -> list[str]:
    """The labels of the episodes, those with the most alarms first."""
    weights: Counter[str] = Counter()
    for own, episode in zip(labels, episodes, strict=True):
        weights.update(dict.fromkeys(own, episode.samples))
    return [label for label, _ in weights.most_common()]


def _names(names: list[str], joint: str) -> str:
    quoted = [f"“{name}”" for name in names]
    if len(quoted) > _MOST_NAMED:
        quoted[_MOST_NAMED - 1 :] = [f"{len(quoted) - _MOST_NAMED + 1} more"]
    return f" {joint} ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))


def moment(found: Overview, sample: int) -> str:
    """The time of a sample, as finely as the sample time calls for."""
    line = found.timeline
    stamp = line.stamps[sample]
    if line.dated:
        near = line.stamps[max(sample - 1, 0) : sample + 2]
        unit = next((u for u in ("m", "s", "ms") if (near.astype(f"M8[{u}]") == near).all()), "us")
        return str(stamp.astype(f"M8[{unit}]")).replace("T", " ") + " UTC" * line.utc
    number = np.format_float_positional(stamp, precision=13, fractional=False, trim="-")
    time = f"sample {number}" if line.unit == "sample" else f"{number} s"
    # Each record may have a clock of its own.
    if line.squeezed and line.record is not None:
        return f"{time} in record {line.record[sample]}"
    return time


def percent(share: float) -> str:
    return f"{np.format_float_positional(100 * share, 2, fractional=False, trim='-')} %"
