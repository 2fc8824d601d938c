"""Group runs of alarms into episodes, by the verdicts of their single windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fidiag._core.checks import whole_number
from fidiag._core.episodes.bulletins import verdict_of
from fidiag._core.episodes.episode import KINDS, Episode, Rows
from fidiag._core.isolation.verdict import Blame
from fidiag._core.residuals.tally import Tally, masks

_MOST_STRAYS = 4


class _Run(Tally):
    """The alarmed samples of one episode."""

    def __init__(self, channels: int) -> None:
        super().__init__(channels)
        self.announced = False
        self._first: tuple[Any, int] = (None, 0)
        self._last: Any = None
        #: The running verdict at the latest sample that had one.
        self._bulletin: Rows = {}
        self._alarms_before = 0

    def extend(self, rows: Rows, start: int, stop: int) -> None:
        if start == stop:
            return
        if self.samples == 0:
            self._first = (rows["time"][start], int(rows["record"][start]))
        self._last = rows["time"][stop - 1]
        if "episode" in rows and len(told := np.flatnonzero(rows["episode"][start:stop])):
            self._bulletin = {name: values[start + told[-1]] for name, values in rows.items()}
            self._alarms_before = self.samples + int(told[-1])
        self.add(*(rows[name][start:stop] for name in ("faulty", "suspect", "size")))

    def episode(self, names: Sequence[str], kinds: Sequence[str], *, ended: bool) -> Episode:
        blamed, others, _ = self.votes()
        verdict: dict[str, Any] = {
            "blamed": tuple(Blame(names[at], *each) for at, each in blamed.items()),
            "other_suspects": tuple(names[at] for at in others),
        }
        # A verdict that ended early in this run was on the fault before it.
        stale = (
            self._bulletin.get("episode_ended", False) and 2 * self._alarms_before < self.samples
        )
        if self._bulletin and not stale:
            verdict = verdict_of(self._bulletin, names, kinds)
        return Episode(
            start=self._first[0],
            end=self._last,
            **verdict,
            samples=self.samples,
            record=self._first[1],
            ended=ended,
        )


class AlarmTracker:
    """Any way of cutting a result into pieces gives the same episodes.

    An episode counts once it holds `on_delay` alarms; by default a few more than one bad sample
    can raise. It ends after more than `off_delay` valid samples without one, with its record, or
    when its explanation has been ruled out for two horizons on end.
    """

    def __init__(
        self,
        channels: Sequence[str],
        horizon: int,
        *,
        kinds: Sequence[str] = KINDS,
        on_delay: int | None = None,
        off_delay: int | None = None,
    ) -> None:
        self._channels, self._kinds = channels, kinds
        self._on = whole_number(horizon + 5 if on_delay is None else on_delay, "on_delay", least=0)
        self._horizon, self._default_on = horizon, on_delay is None
        self._off = whole_number(
            2 * horizon if off_delay is None else off_delay, "off_delay", least=0
        )
        # While one fault gives way to the next, horizon − 1 windows hold both.
        self._patience = max(self._on, 2 * horizon, 10)
        self._tally = _Run(len(channels))
        # The latest alarms, if they contradict the episode: they may be the start of the next.
        self._doubts: Rows = {}
        # Valid samples without an alarm: since the last one, and in the whole record.
        self._quiet = self._calm = 0
        self._record: Any = None

    def feed(self, piece: Rows) -> list[Episode]:
        """Take the next samples: time, record, valid, alarm, faulty, suspect and size.

        Gives the episodes that began (`ended` is False) or ended in them, in order.
        """
        alarm, record = piece["alarm"], piece["record"]
        if len(alarm) == 0:
            return []
        quiet = piece["valid"] & ~alarm
        previous = record[0] if self._record is None else self._record
        records = np.cumsum(record != np.concatenate([[previous], record[:-1]]))
        where = np.flatnonzero(alarm)
        # The last sample joins the alarms, to tell whether the open episode is over.
        marks = np.append(where, len(alarm) - 1)
        pauses = np.diff(np.cumsum(quiet)[marks], prepend=-self._quiet)
        ends = np.flatnonzero((pauses > self._off) | (np.diff(records[marks], prepend=0) > 0))
        calm = np.bincount(records, quiet)
        calm[0] += self._calm
        self._quiet, self._calm, self._record = int(pauses[-1]), int(calm[-1]), record[-1]

        news: list[Episode] = []
        runs = zip(np.split(where, ends), np.split(pauses[:-1], ends), strict=True)
        for number, (run, waits) in enumerate(runs):
            if number:
                last = ends[number - 1] - 1
                news += self._end(whole_record=calm[records[marks[last]] if last >= 0 else 0] == 0)
            if len(run):
                news += self._extend({name: piece[name][run] for name in piece} | {"wait": waits})
        return news

    def finish(self) -> list[Episode]:
        """End the open episode, if there is one."""
        return self._end(whole_record=self._calm == 0)

    def _end(self, *, whole_record: bool) -> list[Episode]:
        if self._tally.voters == 0:
            return []
        if self._doubts:
            for explanation in masks(self._doubts["faulty"]):
                self._tally.vote(explanation)
            self._tally.extend(self._doubts, 0, len(self._doubts["time"]))
            self._doubts = {}
        # A record can be too short to hold the on-delay. If it never was quiet, it counts.
        return self._close(1 if whole_record and self._default_on else self._on)

    def _close(self, least: int) -> list[Episode]:
        tally, self._tally = self._tally, _Run(len(self._channels))
        if tally.samples < least:
            return []
        states = [True] if tally.announced else [False, True]
        return [tally.episode(self._channels, self._kinds, ended=ended) for ended in states]

    def _extend(self, rows: Rows) -> list[Episode]:
        if self._doubts:
            rows = {name: np.concatenate([self._doubts[name], rows[name]]) for name in rows}
        blamed, suspects = masks(rows["faulty"]), masks(rows["suspect"])
        waits = rows["wait"].tolist()
        news: list[Episode] = []
        # Rows before `added` are in the tally, and those before `settled` have voted.
        added = settled = 0
        for row, explanation in enumerate(blamed):
            strays = self._default_on and self._tally.voters <= _MOST_STRAYS
            if strays and waits[row] > self._horizon // 2:
                # A few false alarms some time before a fault must not date it back.
                self._tally, added = _Run(len(self._channels)), row
            leader = self._tally.leader
            agrees = leader & ~suspects[row] == 0 and leader.bit_count() == explanation.bit_count()
            if not agrees and self._tally.voters >= max(self._on, 1):
                if row + 1 - settled < self._patience:
                    continue
                self._tally.extend(rows, added, settled)
                news += self._close(self._on)
                added = settled
            for earlier in blamed[settled : row + 1]:
                self._tally.vote(earlier)
            settled = row + 1
            if not self._tally.announced and self._tally.voters >= self._on:
                self._tally.extend(rows, added, settled)
                added, self._tally.announced = settled, True
                news.append(self._tally.episode(self._channels, self._kinds, ended=False))
        self._tally.extend(rows, added, settled)
        unsettled = settled < len(blamed)
        self._doubts = (
            {name: values[settled:] for name, values in rows.items()} if unsettled else {}
        )
        return news
