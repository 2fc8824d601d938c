"""What a diagnosis comes to: its episodes in sentences, or why there are none."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fidiag._core.checks import Flags
from fidiag._core.episodes.episode import Episode
from fidiag._core.model.model import Model
from fidiag._errors import counted
from fidiag._words.episodes import Account, Teller
from fidiag._words.quantities import named, seconds_between, series
from fidiag.plot._overview import Overview

_MOST_NAMED, _MOST_SPANS = 3, 5
# Windows that fill at the start of a record are expected; a larger share belongs in the verdict.
_BLIND = 0.1
# Chance lifts the statistic a little over the threshold, not this many times.
_SPIKE = 10


@dataclass(frozen=True)
class Verdict:
    kind: Literal["fault", "brief", "healthy", "unjudged"]
    sentence: str


class Narrator:
    """Words an overview, whose episodes start and end at sample numbers."""

    def __init__(self, found: Overview, model: Model) -> None:
        self._found, self._model, line = found, model, found.timeline
        self._teller = Teller(
            units=found.units,
            inputs=model.layout.inputs,
            outputs=model.layout.outputs,
            timed=line.unit != "sample",
            utc=line.utc,
            per_second=model.layout.dt is not None,
            with_record=line.record is not None and not line.dated,
        )

    def moment(self, sample: int) -> str:
        line = self._found.timeline
        text = self._teller.time(line.stamps[sample])
        if self._teller.with_record and line.record is not None:
            return f"{text} in record {line.record[sample]}"
        return text

    def account(self, episode: Episode) -> Account:
        stamps = self._found.timeline.stamps
        dated = replace(episode, start=stamps[episode.start], end=stamps[episode.end])
        return self._teller.tell(dated, open_at=stamps[-1] if self._is_open(episode) else None)

    def by_urgency(self) -> list[Episode]:
        """Those that are still on, and then the longest."""
        return sorted(self._found.episodes, key=lambda e: (not self._is_open(e), e.start - e.end))

    def verdict(self, unseen: list[str]) -> Verdict:
        """`unseen` names the channels whose faults do not show."""
        found = self._found
        samples, valid, alarms = len(found.timeline.x), found.valid.sum(), found.alarms.sum()
        if found.episodes:
            return Verdict("fault", f"{counted(len(found.episodes), 'fault episode')}.")
        if valid == 0 and found.paused:
            return Verdict("unjudged", "Nothing was judged: the plant never ran for long.")
        if valid == 0:
            return Verdict(
                "unjudged",
                "Nothing could be judged: the data hold no "
                f"{counted(self._model.horizon, 'sample')} in a row without a gap or a missing "
                "value.",
            )
        told = [f"No fault was found in {counted(int(valid), 'sample')}."]
        if (blind := samples - int(valid) - found.paused) > _BLIND * samples:
            told.append(f"Another {blind:,} could not be judged.")
        spike = alarms and found.peak[0] > _SPIKE * found.threshold
        if spike:
            told.append(
                f"A brief alarm at {self.moment(found.peak[1])} is far beyond noise, and points to "
                f"{named(found.channels[found.peak[2]])}."
            )
        if unseen:
            names = series(list(map(named, unseen)), "or", most=_MOST_NAMED)
            told.append(f"A fault of {names} may not show.")
        return Verdict("brief" if spike else "healthy", " ".join(told))

    def unjudged(self, valid: Flags) -> str:
        """The longest stretches without a verdict, each between the samples that had one."""
        edges = np.flatnonzero(np.diff(valid, prepend=True, append=True)).reshape(-1, 2)
        spans = [(max(first - 1, 0), min(stop, len(valid) - 1)) for first, stop in edges.tolist()]
        stamps = self._found.timeline.stamps
        longest = sorted(spans, key=lambda span: -abs(seconds_between(*stamps[list(span)])))
        told = [
            f"between {self.moment(a)} and {self.moment(b)}"
            for a, b in sorted(longest[:_MOST_SPANS])
        ]
        if len(spans) > _MOST_SPANS:
            told.append(f"in {len(spans) - _MOST_SPANS:,} more places, none longer")
        return f"Nothing was judged {'; '.join(told)}." if told else ""

    def _is_open(self, episode: Episode) -> bool:
        return any(episode is each for each in self._found.ongoing)
