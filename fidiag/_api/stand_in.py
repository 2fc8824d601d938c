"""Find in a dataset what the other signals say of a sensor that is frozen or missing."""

from collections.abc import Iterator, Sequence

import numpy as np

from fidiag._api.diagnoser import Diagnoser
from fidiag._core.data.signals import Signals
from fidiag._core.diagnosis.stand_in import StandIn, lost_sensors, stand_ins
from fidiag._core.episodes.episode import Episode


def stand_ins_at(
    diagnoser: Diagnoser, signals: Signals, episode: Episode, last: int
) -> dict[str, StandIn]:
    """`last` is the number of the episode's last sample."""
    if not lost_sensors(diagnoser._model, episode):
        return {}
    expecter = diagnoser._expecter
    return stand_ins(expecter, episode, signals.block(last + 1 - expecter.lead, last + 1))


def stand_ins_of(
    diagnoser: Diagnoser, signals: Signals, episodes: Sequence[Episode]
) -> Iterator[tuple[Episode, dict[str, StandIn]]]:
    """For the episodes with a lost sensor that end at a time of these signals.

    Long data keep their times on disk, so those are read once.
    """
    wanted = {at: each for at, each in enumerate(episodes) if lost_sensors(diagnoser._model, each)}
    variables = signals.data.variables
    for start, stop in signals.spans():
        if not wanted:
            break
        times = variables["time"][start:stop].values
        records = variables["record"][start:stop].values if "record" in variables else None
        for at, episode in list(wanted.items()):
            here = (times == episode.end) & (records is None or records == episode.end_record)
            if here.any():
                last = start + int(np.argmax(here))
                yield episode, stand_ins_at(diagnoser, signals, wanted.pop(at), last)
