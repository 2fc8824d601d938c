"""What a diagnosis comes to: its episodes in sentences, or why there are none."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.stand_in import stand_ins_at
from fidiag._core.data.signals import Signals
from fidiag._core.episodes.episode import Episode
from fidiag._errors import counted
from fidiag._words.episodes import Account, Teller
from fidiag._words.importance import by_importance
from fidiag._words.quantities import named, series
from fidiag._words.unchecked import SPIKE, Unjudged, mostly_unjudged, nothing_found, spike
from fidiag.plot._overview import Overview

_MOST_NAMED = 3


@dataclass(frozen=True)
class Verdict:
    kind: Literal["fault", "brief", "healthy", "unjudged"]
    #: With episodes, only what must be said before them.
    sentence: str


class Narrator:
    """Words an overview, whose episodes start and end at sample numbers."""

    def __init__(self, found: Overview, diagnoser: Diagnoser, signals: Signals) -> None:
        model, line = diagnoser._model, found.timeline
        self._found, self._model = found, model
        self._diagnoser, self._signals = diagnoser, signals
        self._records = line.record or np.broadcast_to(0, line.samples)
        self._teller = Teller(
            units=found.units,
            inputs=model.layout.inputs,
            outputs=model.layout.outputs,
            kinds={each.recipe.name: each.component for each in model.kinds},
            taught=model.lessons.novel,
            timed=line.unit != "sample",
            utc=line.utc,
            per_second=model.layout.dt is not None,
            with_record=line.record is not None and not line.dated,
        )

    def moment(self, sample: int) -> str:
        return self._teller.moment(self._found.timeline.stamps[sample], self._records[sample])

    def account(self, episode: Episode) -> Account:
        stamps = self._found.timeline.stamps
        return self._teller.tell(
            replace(episode, start=stamps[episode.start], end=stamps[episode.end]),
            open_at=stamps[-1] if self._is_open(episode) else None,
            stand_ins=stand_ins_at(self._diagnoser, self._signals, episode, episode.end),
        )

    def by_urgency(self) -> list[Episode]:
        model, found = self._model, self._found
        spreads = dict(zip(model.channels, model.scale, strict=False))
        return by_importance(found.episodes, {each.id for each in found.ongoing}, spreads, 1)

    def verdict(self, unseen: list[str]) -> Verdict:
        """`unseen` names the channels whose faults do not show."""
        found = self._found
        samples, valid, alarms = found.timeline.samples, found.valid.sum(), found.alarms.sum()
        valid += found.partly.sum()
        blind = mostly_unjudged(samples, int(valid), found.paused, self._model.horizon)
        if found.episodes:
            faulty = any(each.verdict != "unfamiliar" for each in found.episodes)
            return Verdict("fault" if faulty else "brief", blind)
        if valid == 0 and found.paused:
            return Verdict("unjudged", "Nothing was judged: the plant never ran for long.")
        if valid == 0:
            return Verdict(
                "unjudged",
                "Nothing could be judged: the data hold no "
                f"{counted(self._model.horizon, 'sample')} in a row without a gap or a missing "
                "value.",
            )
        if blind:
            return Verdict("unjudged", blind)
        told = [nothing_found(int(valid), samples)]
        spiked = alarms and found.peak[0] > SPIKE * found.threshold
        if spiked:
            told.append(spike(self.moment(found.peak[1]), found.channels[found.peak[2]]))
        if unseen:
            names = series(list(map(named, unseen)), "or", most=_MOST_NAMED)
            told.append(f"A fault of {names} may not show.")
        return Verdict("brief" if spiked else "healthy", " ".join(told))

    def unjudged(self, result: xr.Dataset) -> str:
        stretches, line = Unjudged(), self._found.timeline
        for rows, piece in line.pieces(result[[x for x in ("valid", "judged") if x in result]]):
            judged = (piece["valid"] | piece.get("judged", False)).values
            stretches.add(judged, line.stamps[rows], self._records[rows])
        return stretches.sentence(self._teller)

    def _is_open(self, episode: Episode) -> bool:
        return any(episode is each for each in self._found.ongoing)
