"""Read episodes off a result, whole or as its pieces arrive."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidiag._core.episodes.alarms import AlarmTracker
from fidiag._core.episodes.episode import (
    KINDS,
    MOST_AGE,
    Blame,
    Episode,
    Rows,
    patience_with_blanks,
    verdict_of,
)
from fidiag._core.tape import Tape

_MISSING = KINDS.index("missing")


class EpisodeTracker:
    """Any way of cutting a result into pieces gives the same episodes.

    They are those of the result's running verdict. Where it has none, or where a delay is given,
    they are runs of alarms. With `revisions`, each change of a verdict is told as well.
    """

    def __init__(
        self,
        channels: Sequence[str],
        horizon: int,
        *,
        on_delay: int | None = None,
        off_delay: int | None = None,
        revisions: bool = False,
    ) -> None:
        self._channels, self._horizon, self._revisions = channels, horizon, revisions
        self._runs = AlarmTracker(channels, horizon, on_delay=on_delay, off_delay=off_delay)
        self._by_runs = on_delay is not None or off_delay is not None
        self._tape = Tape(MOST_AGE + patience_with_blanks(horizon))
        self._record: Any = None
        self._record_start = self._alarms = self._number = self._opened = 0
        self._open: Episode | None = None
        #: When it began, and the number of alarms before that.
        self._start: tuple[Any, int] = (None, 0)
        self._missing: dict[int, Episode] = {}
        self._all_alarms = True

    def feed(self, piece: Rows) -> list[Episode]:
        """Take the next samples, with the variables that `table.tracked` names.

        Gives the episodes that began (`ended` is False) or ended in them, in order.
        """
        if "episode" not in piece:
            self._by_runs = True
            return self._runs.feed(piece)
        if len(piece["time"]) == 0:
            return []
        missing = piece["episode_kind"] == _MISSING
        watched = [piece["record"], piece["episode"], missing]
        if piece["episode"].any():
            onsets = (np.arange(len(missing)) - piece["episode_age"]) * (piece["episode"] > 0)
            watched += [piece["episode_rank"], piece["episode_kind"], onsets]
        cuts = {0, len(missing), *(at for values in watched for at in _changes(values))}
        news = []
        for start, stop in pairwise(sorted(cuts)):
            news += self._take({name: values[start:stop] for name, values in piece.items()})
        return news

    def finish(self) -> list[Episode]:
        """End the open episodes."""
        news = self._runs.finish() if self._by_runs or self._all_alarms else []
        news += self._close() + [replace(each, ended=True) for each in self._missing.values()]
        self._missing = {}
        return news

    def _take(self, rows: Rows) -> list[Episode]:
        """Samples of one record, with one verdict."""
        news = []
        if rows["record"][0] != self._record:
            news += self.finish()
            self._record, self._record_start = rows["record"][0], self._tape.stop
            if not (self._by_runs or self._all_alarms):
                self._runs = AlarmTracker(self._channels, self._horizon)
            self._all_alarms = True
        first, counts = self._tape.stop, self._alarms + np.cumsum(rows["alarm"])
        self._tape.extend(
            time=rows["time"], alarm=rows["alarm"], alarms=counts, heard=rows["episode_heard"]
        )
        self._alarms = int(counts[-1])
        if self._by_runs:
            news += self._runs.feed(_as_alarms(rows))
        else:
            self._follow_short_record(rows)
            news += self._follow_verdict(rows, first)
        return news + self._follow_blanks(rows, first)

    def _follow_short_record(self, rows: Rows) -> None:
        """A record can be too short for an episode to begin. If it never was quiet, it counts."""
        if self._all_alarms:
            quiet = (rows["valid"] & ~rows["alarm"]).any() or rows["episode"][0]
            self._all_alarms = (
                not quiet and self._tape.stop - self._record_start < 2 * self._horizon + 4
            )
            if self._all_alarms:
                self._runs.feed(rows)

    def _follow_verdict(self, rows: Rows, first: int) -> list[Episode]:
        number, news = int(rows["episode"][0]), []
        onset = max(first - int(rows["episode_age"][0]), self._record_start)
        if number != self._number:
            if number and self._open:
                # The last episode was still thought to go on, while this one had begun.
                since = max(first - MOST_AGE, self._opened)
                self._open = self._heard_in(self._open, since, max(onset, since))
            news, self._number, self._opened = self._close(), number, onset
        if not number:
            return news
        before = self._open
        if before is None or onset >= first - MOST_AGE:
            onset = max(onset, first - MOST_AGE)
            self._start = (
                self._at("time", onset),
                int(self._at("alarms", onset) - self._at("alarm", onset)),
            )
        for at in (0, len(rows["time"]) - 1):
            row = {name: values[at] for name, values in rows.items()}
            episode = Episode(
                start=self._start[0],
                end=self._open.end if self._open else row["time"],
                samples=self._open.samples if self._open else 0,
                record=int(self._record),
                ended=False,
                **verdict_of(row, self._channels),
            )
            self._open = self._heard_in(episode, first, first + at + 1)
            if before is None:
                news.append(self._open)
            elif self._revisions and _gist(before) != _gist(episode):
                news.append(replace(self._open, revised=True))
            before = self._open
        return news

    def _heard_in(self, episode: Episode, start: int, stop: int) -> Episode:
        """The episode, ending at the last of these samples at which it was heard, if any."""
        heard = np.flatnonzero(self._tape.get("heard", start, stop))
        if not len(heard):
            return episode
        last = start + int(heard[-1])
        samples = max(int(self._at("alarms", last)) - self._start[1], 0)
        return replace(episode, end=self._at("time", last), samples=samples)

    def _follow_blanks(self, rows: Rows, first: int) -> list[Episode]:
        blank = np.flatnonzero(rows["episode_kind"][0] == _MISSING).tolist()
        back = [channel for channel in self._missing if channel not in blank]
        news = [replace(self._missing.pop(channel), ended=True) for channel in back]
        for channel in blank:
            if channel not in self._missing:
                onset = max(first + 1 - patience_with_blanks(self._horizon), self._record_start)
                self._missing[channel] = Episode(
                    start=self._at("time", onset),
                    end=rows["time"][0],
                    blamed=(Blame(self._channels[channel], 1.0, math.nan, "missing"),),
                    other_suspects=(),
                    samples=0,
                    record=int(self._record),
                    ended=False,
                )
                news.append(self._missing[channel])
            self._missing[channel] = replace(self._missing[channel], end=rows["time"][-1])
        return news

    def _close(self) -> list[Episode]:
        episode, self._open = self._open, None
        return [replace(episode, ended=True)] if episode else []

    def _at(self, name: str, sample: int) -> Any:
        return self._tape.get(name, sample, sample + 1)[0]


def _changes(values: NDArray[Any]) -> list[int]:
    changed = np.flatnonzero(values[1:] != values[:-1]) // values[0].size
    return list(map(int, np.unique(changed) + 1))


def _gist(episode: Episode) -> Any:
    return [(blame.channel, blame.kind) for blame in episode.blamed], episode.verdict


def _as_alarms(rows: Rows) -> Rows:
    """Sustained evidence as further alarms, under the running verdict."""
    if not rows["episode"][0]:
        return rows
    alarm = rows["alarm"][:, None]
    return {
        **rows,
        "alarm": rows["alarm"] | rows["episode_heard"],
        "faulty": np.where(alarm, rows["faulty"], rows["episode_rank"] == 1),
        "suspect": rows["suspect"] | ~alarm,
    }
