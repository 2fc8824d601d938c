"""Read the running verdict of a result of fidiag 0.2, in which one fault is open at a time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidiag._core.episodes.bulletins import verdict_of
from fidiag._core.episodes.episode import KINDS, MOST_AGE, Episode, Rows, patience_with_blanks
from fidiag._core.isolation.verdict import Blame
from fidiag._core.ring_buffer import RingBuffer

_MISSING = KINDS.index("missing")


class Format2Reader:
    def __init__(self, channels: Sequence[str], horizon: int, revisions: bool) -> None:
        self._channels, self._horizon, self._revisions = channels, horizon, revisions
        self._past = RingBuffer(MOST_AGE + patience_with_blanks(horizon))
        self._record_start = self._alarms = self._number = self._opened = 0
        self._open: Episode | None = None
        #: When it began, and the number of alarms before that.
        self._start: tuple[Any, int] = (None, 0)
        self._missing: dict[int, Episode] = {}

    def feed(self, piece: Rows) -> list[Episode]:
        """Samples of one record."""
        missing = piece["episode_kind"] == _MISSING
        watched = [piece["episode"], missing]
        if piece["episode"].any():
            onsets = (np.arange(len(missing)) - piece["episode_age"]) * (piece["episode"] > 0)
            watched += [piece["episode_rank"], piece["episode_kind"], onsets]
        cuts = {0, len(missing), *(at for values in watched for at in changes_in(values))}
        news = []
        for start, stop in pairwise(sorted(cuts)):
            rows = {name: values[start:stop] for name, values in piece.items()}
            first, counts = self._past.stop, self._alarms + np.cumsum(rows["alarm"])
            self._past.extend(
                time=rows["time"], alarm=rows["alarm"], alarms=counts, heard=rows["episode_heard"]
            )
            self._alarms = int(counts[-1])
            news += self._follow_verdict(rows, first) + self._follow_blanks(rows, first)
        return news

    def finish(self) -> list[Episode]:
        """End the record."""
        news = self._close() + [replace(each, ended=True) for each in self._missing.values()]
        self._missing, self._record_start = {}, self._past.stop
        return news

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
                record=int(rows["record"][0]),
                ended=False,
                **verdict_of(row, self._channels),
            )
            self._open = self._heard_in(episode, first, first + at + 1)
            if before is None:
                news.append(self._open)
            elif self._revisions and before.gist != episode.gist:
                news.append(replace(self._open, revised=True))
            before = self._open
        return news

    def _heard_in(self, episode: Episode, start: int, stop: int) -> Episode:
        """The episode, ending at the last of these samples at which it was heard, if any."""
        heard = np.flatnonzero(self._past.get("heard", start, stop))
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
                    record=int(rows["record"][0]),
                    ended=False,
                )
                news.append(self._missing[channel])
            self._missing[channel] = replace(self._missing[channel], end=rows["time"][-1])
        return news

    def _close(self) -> list[Episode]:
        episode, self._open = self._open, None
        return [replace(episode, ended=True)] if episode else []

    def _at(self, name: str, sample: int) -> Any:
        return self._past.get(name, sample, sample + 1)[0]


def changes_in(values: NDArray[Any]) -> list[int]:
    changed = np.flatnonzero(values[1:] != values[:-1]) // max(values[:1].size, 1)
    return list(map(int, np.unique(changed) + 1))
