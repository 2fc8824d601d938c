"""The latest samples of a watch, from which the other signals stand in for a lost sensor."""

from collections import deque
from itertools import repeat
from typing import Any

import numpy as np

from fidiag._api.diagnoser import Diagnoser
from fidiag._core.checks import Floats
from fidiag._core.data.signals import Block
from fidiag._core.diagnosis.stand_in import StandIn, lost_sensors, stand_ins
from fidiag._core.episodes.episode import Episode

# An end is announced some hundred samples after it came, and an estimate needs a run-up.
_KEPT = 2048


class Recent:
    def __init__(self, diagnoser: Diagnoser) -> None:
        self._diagnoser = diagnoser
        self._samples: deque[tuple[Floats, Any, int]] = deque(maxlen=_KEPT)

    def add(self, values: Floats, times: Any, record: int) -> None:
        self._samples.extend(zip(values, times, repeat(record)))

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
