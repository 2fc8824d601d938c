"""The latest samples of a watch.

From them the other signals stand in for a lost sensor, and a changed model takes up its work.
"""

from collections import deque
from collections.abc import Iterable
from itertools import groupby, repeat
from typing import Any

import numpy as np

from fidiag._api.diagnoser import Diagnoser
from fidiag._core.checks import Floats
from fidiag._core.data.signals import Block
from fidiag._core.diagnosis.stand_in import StandIn, lost_sensors, stand_ins
from fidiag._core.episodes.episode import Episode

# An end is announced some hundred samples after it came, and an estimate needs a run-up.
# A changed model must hear in them what is open.
_KEPT = 4096

#: The values and the times of consecutive samples, and their record.
Part = tuple[Floats, Any, int]


class Recent:
    def __init__(self, diagnoser: Diagnoser) -> None:
        self._diagnoser = diagnoser
        self._samples: deque[tuple[Floats, Any, int]] = deque(maxlen=_KEPT)

    def add(self, values: Floats, times: Any, record: int) -> None:
        self._samples.extend(zip(values, times, repeat(record)))

    def mark(self) -> list[Part]:
        return _parts(self._samples)

    def resume(self, parts: list[Part]) -> list[Part]:
        """Gives all their samples again, a part for each record."""
        samples = [each for part in parts for each in zip(part[0], part[1], repeat(part[2]))]
        self._samples.extend(samples)
        return _parts(samples)

    def stand_ins(self, episode: Episode) -> dict[str, StandIn]:
        if not lost_sensors(self._diagnoser._model, episode):
            return {}
        rows = [
            values
            for values, time, record in self._samples
            if record == episode.end_record and time <= episode.end
        ]
        if not rows:
            return {}
        expecter = self._diagnoser._expecter
        before = [np.full_like(rows[0], np.nan)] * expecter.lead
        values = np.array([*before, *rows][-expecter.lead :])
        return stand_ins(expecter, episode, Block(values, np.zeros(len(values), bool)))


def _parts(samples: Iterable[Part]) -> list[Part]:
    records = groupby(samples, key=lambda each: (each[2], each[1].dtype))
    columns = ((zip(*own, strict=True), record) for (record, _), own in records)
    return [(np.array(next(each)), np.array(next(each)), record) for each, record in columns]
