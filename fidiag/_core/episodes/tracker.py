"""Read episodes off a result, whole or as its pieces arrive."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from fidiag._core.episodes.alarms import AlarmTracker
from fidiag._core.episodes.bulletins import verdict_of
from fidiag._core.episodes.episode import KINDS, MOST_AGE, Episode, Rows
from fidiag._core.episodes.format2 import Format2Reader, changes_in
from fidiag._core.ring_buffer import RingBuffer

_MOST_REMEMBERED = 256
_MISSING, _UNFAMILIAR = KINDS.index("missing"), KINDS.index("unfamiliar")


class EpisodeTracker:
    """Any way of cutting a result into pieces gives the same episodes.

    They are those of the result's running verdicts. Where it has none, where a delay is given, or
    with `by_runs`, faults are runs of alarms. With `revisions`, changes of verdict are told too.
    An episode that returns is told again under its id, and its last telling holds.
    """

    def __init__(
        self,
        channels: Sequence[str],
        horizon: int,
        *,
        kinds: Sequence[str] = KINDS,
        on_delay: int | None = None,
        off_delay: int | None = None,
        by_runs: bool = False,
        revisions: bool = False,
    ) -> None:
        self._channels, self._horizon, self._kinds = channels, horizon, kinds
        self._runs = AlarmTracker(
            channels, horizon, kinds=kinds, on_delay=on_delay, off_delay=off_delay
        )
        self._delayed = on_delay is not None or off_delay is not None
        self._by_runs = by_runs or self._delayed
        self._reader: Any = _Reader(channels, kinds, revisions)
        self._format2 = Format2Reader(channels, horizon, revisions)
        self._record: Any = None
        self._short, self._unnumbered = 0, 0
        #: Of those that are open: by the missing channel, or else by whether it is a fault.
        self._ids: dict[str | bool, int] = {}

    def feed(self, piece: Rows) -> list[Episode]:
        """Take the next samples, with the variables that `table.tracked` names.

        Gives the episodes that began (`ended` is False) or ended in them, in order.
        """
        if "episode" not in piece:
            self._by_runs = True
            return self._numbered(self._runs.feed(piece))
        if "episode_id" not in piece:
            self._reader = self._format2
        news: list[Episode] = []
        for start, stop in pairwise(sorted({0, len(piece["time"]), *changes_in(piece["record"])})):
            rows = {name: values[start:stop] for name, values in piece.items()}
            if rows["record"][0] != self._record:
                news += self.finish()
                self._record, self._short = rows["record"][0], 0
                if not self._by_runs:
                    self._runs = AlarmTracker(self._channels, self._horizon, kinds=self._kinds)
            told = self._reader.feed(rows)
            if self._by_runs:
                told = self._runs.feed(_as_alarms(rows)) + self._beside_runs(told)
            else:
                self._follow_short_record(rows)
            news += self._numbered(told)
        return news

    def finish(self) -> list[Episode]:
        """End the open episodes."""
        runs, told = self._runs.finish(), self._reader.finish()
        if not self._by_runs:
            ended = [each for each in runs if each.ended and self._short >= 0]
            runs = [replace(each, ended=over) for each in ended for over in (False, True)]
        return self._numbered(runs + (self._beside_runs(told) if self._by_runs else told))

    def _beside_runs(self, told: list[Episode]) -> list[Episode]:
        """Those that are no faults. A delay asks for no word of unfamiliar running."""
        return [x for x in told if x.is_missing or not (x.is_fault or self._delayed)]

    def _follow_short_record(self, rows: Rows) -> None:
        """A record can be too short for an episode to begin. If it never was quiet, it counts."""
        if self._short >= 0:
            self._short += len(rows["time"])
            quiet = (rows["valid"] & ~rows["alarm"]).any() or rows["episode"].any()
            if quiet or self._short >= 2 * self._horizon + (
                4 if self._reader is self._format2 else 32
            ):
                self._short = -1
            else:
                self._runs.feed(rows)

    def _numbered(self, news: list[Episode]) -> list[Episode]:
        """Episodes that the result does not number are counted as they come.

        Beside those that it does number, they count down from −1.
        """
        sign = 1 if self._by_runs or self._reader is self._format2 else -1
        for at, each in enumerate(news):
            if not each.id or sign > 0:
                slot = each.channels[0] if each.is_missing else each.is_fault
                if slot not in self._ids:
                    self._ids[slot] = self._unnumbered = self._unnumbered + 1
                news[at] = replace(each, id=sign * self._ids[slot])
                if each.ended:
                    del self._ids[slot]
        return news


class _Reader:
    """Follows the bulletins of one record after another."""

    def __init__(self, channels: Sequence[str], kinds: Sequence[str], revisions: bool) -> None:
        self._channels, self._kinds, self._revisions = channels, kinds, revisions
        self._past, self._alarms, self._record_start = RingBuffer(MOST_AGE), 0, 0
        #: By id: the episode, when it was opened, and the alarms before its start.
        self._open: dict[int, tuple[Episode, int, int]] = {}
        self._ended: dict[int, Episode] = {}
        #: Those that still showed when they were last told of.
        self._heard: set[int] = set()

    def feed(self, rows: Rows) -> list[Episode]:
        first, counts = self._past.stop, self._alarms + np.cumsum(rows["alarm"])
        self._past.extend(time=rows["time"], alarm=rows["alarm"], alarms=counts)
        self._alarms, numbers, news = int(counts[-1]), rows["episode_id"], []
        for number in np.unique(numbers[numbers > 0]).tolist():
            own = np.flatnonzero(numbers == number)
            watched = [rows[f"episode_{name}"][own] for name in ("rank", "kind", "ended")]
            cuts = [
                at for each in (*watched, own - rows["episode_age"][own]) for at in changes_in(each)
            ]
            for at in own[sorted({0, *cuts, *(at - 1 for at in cuts), len(own) - 1})].tolist():
                row = {name: values[at] for name, values in rows.items()}
                news += [(at, each) for each in self._take(number, row, first + at)]
        return [each for _, each in sorted(news, key=lambda pair: pair[0])]

    def finish(self) -> list[Episode]:
        self._record_start = self._past.stop
        # Open episodes take turns, so the last sample tells of only one.
        for number in self._heard & self._open.keys():
            episode, opened, alarms = self._open[number]
            end = self._at("time", self._past.stop - 1)
            self._open[number] = replace(episode, end=end), opened, alarms
        return [self._end(number) for number in list(self._open)]

    def _take(self, number: int, row: Rows, now: int) -> list[Episode]:
        oldest, earlier = max(now - MOST_AGE, self._record_start), self._ended.get(number)
        onset, last = now - int(row["episode_age"]), now - int(row["episode_silence"])
        before, opened, alarms = self._open.get(number, (None, now, 0))
        if row["episode_ended"] and before is None:
            return []
        if (
            row["episode_ended"]
            and earlier
            and not opened - MOST_AGE <= onset <= last >= opened - 16
        ):
            # What seemed its return has turned out to be another fault.
            self._open[number] = earlier, opened, alarms
            return [self._end(number)]
        start = before.start if before else None
        if before is None or onset >= oldest:
            onset = min(max(onset, oldest), now)
            start, alarms = (
                self._at("time", onset),
                self._at("alarms", onset) - self._at("alarm", onset),
            )
        episode = Episode(
            id=number,
            start=earlier.start if earlier else start,
            end=before.end if before else row["time"],
            samples=before.samples if before else 0,
            record=earlier.record if earlier else int(row["record"]),
            last_record=int(row["record"]) if earlier else None,
            ended=False,
            **verdict_of(row, self._channels, self._kinds),
        )
        if last >= oldest:
            last = max(last, min(onset, now))
            count = max(int(self._at("alarms", last) - alarms), 0) + (
                earlier.samples if earlier else 0
            )
            episode = replace(episode, end=self._at("time", last), samples=count)
        self._open[number] = episode, opened, int(alarms)
        (self._heard.add if last == now else self._heard.discard)(number)
        if row["episode_ended"]:
            return [self._end(number)]
        if before is None:
            return [episode]
        revised = self._revisions and before.gist != episode.gist
        return [replace(episode, revised=True)] * revised

    def _end(self, number: int) -> Episode:
        self._ended.pop(number, None)
        self._heard.discard(number)
        episode = self._ended[number] = replace(self._open.pop(number)[0], ended=True)
        if len(self._ended) > _MOST_REMEMBERED:
            del self._ended[next(iter(self._ended))]
        return episode

    def _at(self, name: str, sample: int) -> Any:
        return self._past.get(name, sample, sample + 1)[0]


def _as_alarms(rows: Rows) -> Rows:
    """Sustained evidence as further alarms, under the running verdict."""
    own = rows["episode"] > 0
    if "episode_id" in rows:
        own = (rows["episode_id"] > 0) & ~np.isin(
            rows["episode_kind"], [_MISSING, _UNFAMILIAR]
        ).any(axis=1)
    plain = (rows["alarm"] | ~own)[:, None]
    return {
        **rows,
        "episode": own,
        "alarm": rows["alarm"] | (rows["episode_heard"] & own),
        "faulty": np.where(plain, rows["faulty"], rows["episode_rank"] == 1),
        "suspect": rows["suspect"] | ~plain,
    }
