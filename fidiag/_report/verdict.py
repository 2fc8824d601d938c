"""What a diagnosis comes to, in one sentence."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fidiag._core.episodes import Episode
from fidiag.plot._overview import Overview

_MOST_NAMED = 5
# Windows that fill at the start of a record are expected; a larger share belongs in the verdict.
_BLIND = 0.1


@dataclass(frozen=True)
class Verdict:
    kind: Literal["fault", "brief", "healthy", "unjudged"]
    sentence: str


def verdict(found: Overview, horizon: int, false_alarm_rate: float | None) -> Verdict:
    """`false_alarm_rate` is None for a model of noise-free data, which expects no alarm."""
    samples, valid, alarms = len(found.timeline.x), int(found.valid.sum()), int(found.alarms.sum())
    if valid == 0:
        return Verdict(
            "unjudged",
            f"Nothing could be judged: the data hold no {horizon} samples in a row without a gap "
            "or a missing value.",
        )
    blind = ""
    if samples - valid > _BLIND * samples:
        blind = f"; {samples - valid:,} of the {samples:,} samples could not be judged"
    if found.episodes:
        return Verdict("fault", f"{_faults(found)}{blind}.")
    if alarms == 0:
        return Verdict("healthy", f"No fault was detected in {counted(valid, 'sample')}{blind}.")
    expected = "none" if false_alarm_rate is None else f"about {percent(false_alarm_rate)}"
    return Verdict(
        "brief",
        f"No lasting fault was detected, only brief alarms: on {alarms:,} of "
        f"{counted(valid, 'sample')} ({percent(alarms / valid)}), where a healthy plant gives "
        f"{expected}{blind}.",
    )


def _faults(found: Overview) -> str:
    episodes = found.episodes
    first, last = episodes[0].start, episodes[-1].end
    ongoing = last == len(found.timeline.x) - 1
    start, end = moment(found, first), "the end of the data" if ongoing else moment(found, last)
    clauses = []
    if isolated := [episode for episode in episodes if episode.verdict == "isolated"]:
        blamed = _ranked(isolated, "channels")
        clauses.append(f"{_names(blamed, 'and')} {'is' if len(blamed) == 1 else 'are'} faulty")
    if ambiguous := [episode for episode in episodes if episode.verdict == "ambiguous"]:
        blamed = _ranked(ambiguous, "channels")
        others = [name for name in _ranked(ambiguous, "other_suspects") if name not in blamed]
        doubt = (
            f"{_names(others, 'and')} cannot be ruled out"
            if others
            else "they cannot be told apart"
        )
        faults = "a fault is" if len(ambiguous) == 1 else "faults are"
        clauses.append(f"{faults} best explained by {_names(blamed, 'or')}, but {doubt}")
    if any(not episode.channels for episode in episodes):
        clauses.append("the plant departs from its healthy behaviour in a way no channel explains")
    if len(episodes) == 1:
        return f"From {start} to {end}, {clauses[0]}"
    return f"In {len(episodes):,} episodes from {start} to {end}, {'; at times '.join(clauses)}"


def _ranked(episodes: Iterable[Episode], field: str) -> list[str]:
    weights: Counter[str] = Counter()
    for episode in episodes:
        weights.update(dict.fromkeys(getattr(episode, field), episode.samples))
    return [name for name, _ in weights.most_common()]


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
        return str(stamp.astype(f"M8[{unit}]")).replace("T", " ")
    number = np.format_float_positional(stamp, precision=13, fractional=False, trim="-")
    return f"sample {number}" if line.unit == "sample" else f"{number} s"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    return f"{np.format_float_positional(100 * share, 2, fractional=False, trim='-')} %"
