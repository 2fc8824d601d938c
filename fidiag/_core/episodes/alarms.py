"""Group runs of alarms into episodes, by the verdicts of their single windows."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidiag._core.checks import whole_number
from fidiag._core.episodes.episode import Blame, Episode, Rows, verdict_of

_MOST_SIZES = 1024
_MOST_STRAYS = 4


def least_alarms(horizon: int) -> int:
    """A few more than one bad sample can raise."""
    return horizon + 5


def patience_with_dissent(horizon: int) -> int:
    """While one fault gives way to the next, horizon − 1 windows hold both."""
    return max(2 * horizon, 10)


def vote(rows: Rows, names: Sequence[str]) -> Episode:
    """These alarmed samples as one episode."""
    tally = _Tally(len(names))
    for explanation in _masks(rows["faulty"]):
        tally.vote(explanation)
    tally.add(rows, 0, len(rows["time"]))
    return tally.episode(names, ended=True)


class _Tally:
    """What the alarmed samples of one episode say, in bounded memory."""

    def __init__(self, channels: int) -> None:
        # Explanations are sets of channels, held as bit masks. The empty set is "unexplained".
        self.votes: Counter[int] = Counter()
        self.leader = 0
        self.voters = 0
        self.announced = False
        self.first: tuple[Any, int] = (None, 0)
        self.last: Any = None
        #: The running verdict at the latest sample that had one.
        self.bulletin: Rows = {}
        self.samples = self.explained = 0
        self.suspected, self.credit = np.zeros(channels), np.zeros(channels)
        self.sizes, self.stride = np.empty((0, channels)), 1

    def vote(self, explanation: int) -> None:
        self.votes[explanation] += 1
        self.voters += 1
        if self.votes[explanation] > self.votes[self.leader]:
            self.leader = explanation

    def add(self, rows: Rows, start: int, stop: int) -> None:
        if start == stop:
            return
        if self.samples == 0:
            self.first = (rows["time"][start], int(rows["record"][start]))
        self.last = rows["time"][stop - 1]
        if "episode" in rows and len(cased := np.flatnonzero(rows["episode"][start:stop])):
            self.bulletin = {name: values[start + cased[-1]] for name, values in rows.items()}
        blamed = rows["faulty"][start:stop].sum(axis=1)
        suspect = rows["suspect"][start:stop][blamed > 0]
        self.explained += len(suspect)
        self.suspected += suspect.sum(axis=0)
        self.credit += (blamed[blamed > 0] / suspect.sum(axis=1)) @ suspect
        kept = rows["size"][start + -self.samples % self.stride : stop : self.stride]
        self.sizes = np.concatenate([self.sizes, kept])
        while len(self.sizes) > _MOST_SIZES:
            self.sizes, self.stride = self.sizes[::2], 2 * self.stride
        self.samples += stop - start

    def episode(self, names: Sequence[str], *, ended: bool) -> Episode:
        # Scattered votes for several channels do not make "unexplained" the winner.
        ranked = sorted(self.votes, key=lambda explanation: (-self.votes[explanation], explanation))
        winner = next(filter(None, ranked)) if 2 * self.explained > self.samples else 0
        blamed = [index for index in range(len(names)) if winner >> index & 1]
        # If the winner was often ruled out, several brief faults have run together.
        steady = all(self.suspected[index] >= 0.8 * self.explained for index in blamed)
        least = self.explained * (0.5 if steady else 0.1)
        others = [
            names[index]
            for index in np.argsort(-self.suspected, kind="stable")
            if winner and index not in blamed and self.suspected[index] >= least
        ]
        blames = (
            Blame(names[at], float(self.credit[at] / self.samples), self._typical_size(at))
            for at in blamed
        )
        verdict: dict[str, Any] = {"blamed": tuple(blames), "other_suspects": tuple(others)}
        return Episode(
            start=self.first[0],
            end=self.last,
            **(verdict_of(self.bulletin, names) if self.bulletin else verdict),
            samples=self.samples,
            record=self.first[1],
            ended=ended,
        )

    def _typical_size(self, index: int) -> float:
        sizes = self.sizes[:, index][~np.isnan(self.sizes[:, index])]
        return float(np.copysign(np.median(np.abs(sizes)), sizes.sum())) if len(sizes) else np.nan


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
        on_delay: int | None = None,
        off_delay: int | None = None,
    ) -> None:
        self._channels = channels
        self._on = whole_number(
            least_alarms(horizon) if on_delay is None else on_delay, "on_delay", least=0
        )
        self._horizon, self._default_on = horizon, on_delay is None
        self._off = whole_number(
            2 * horizon if off_delay is None else off_delay, "off_delay", least=0
        )
        self._patience = max(self._on, patience_with_dissent(horizon))
        self._tally = _Tally(len(channels))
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
            for explanation in _masks(self._doubts["faulty"]):
                self._tally.vote(explanation)
            self._tally.add(self._doubts, 0, len(self._doubts["time"]))
            self._doubts = {}
        # A record can be too short to hold the on-delay. If it never was quiet, it counts.
        return self._close(1 if whole_record and self._default_on else self._on)

    def _close(self, least: int) -> list[Episode]:
        tally, self._tally = self._tally, _Tally(len(self._channels))
        if tally.samples < least:
            return []
        states = [True] if tally.announced else [False, True]
        return [tally.episode(self._channels, ended=ended) for ended in states]

    def _extend(self, rows: Rows) -> list[Episode]:
        if self._doubts:
            rows = {name: np.concatenate([self._doubts[name], rows[name]]) for name in rows}
        blamed, suspects = _masks(rows["faulty"]), _masks(rows["suspect"])
        waits = rows["wait"].tolist()
        news: list[Episode] = []
        # Rows before `added` are in the tally, and those before `settled` have voted.
        added = settled = 0
        for row, explanation in enumerate(blamed):
            strays = self._default_on and self._tally.voters <= _MOST_STRAYS
            if strays and waits[row] > self._horizon // 2:
                # A few false alarms some time before a fault must not date it back.
                self._tally, added = _Tally(len(self._channels)), row
            leader = self._tally.leader
            agrees = leader & ~suspects[row] == 0 and leader.bit_count() == explanation.bit_count()
            if not agrees and self._tally.voters >= max(self._on, 1):
                if row + 1 - settled < self._patience:
                    continue
                self._tally.add(rows, added, settled)
                news += self._close(self._on)
                added = settled
            for earlier in blamed[settled : row + 1]:
                self._tally.vote(earlier)
            settled = row + 1
            if not self._tally.announced and self._tally.voters >= self._on:
                self._tally.add(rows, added, settled)
                added, self._tally.announced = settled, True
                news.append(self._tally.episode(self._channels, ended=False))
        self._tally.add(rows, added, settled)
        unsettled = settled < len(blamed)
        self._doubts = (
            {name: values[settled:] for name, values in rows.items()} if unsettled else {}
        )
        return news


def _masks(flags: NDArray[np.bool_]) -> list[int]:
    packed = np.packbits(flags, axis=1, bitorder="little")
    data, width = packed.tobytes(), packed.shape[1]
    return [int.from_bytes(data[at : at + width], "little") for at in range(0, len(data), width)]
