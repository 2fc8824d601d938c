"""Resample a live log with the functions that `fidiag.read` has for a whole one."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fidiag._cli.live.pace import begins_record, goes_on
from fidiag._cli.live.rows import Rows
from fidiag._cli.live.troubles import Troubles
from fidiag._core.checks import Floats
from fidiag._core.data.layout import Layout, time_steps, typical_step
from fidiag._errors import FidiagError
from fidiag._readers.lines import Sample
from fidiag._readers.time import resampling, sampling
from fidiag._readers.time.pieces import Piece
from fidiag._readers.types import TypedMeans

# The log's own step is judged once it spans so many samples and two horizons, or so many rows.
_SAMPLES_FOR_STEP, _MOST_ROWS = 32, 20_000
_KEPT = (
    *("first", "newest", "filled", "given", "lead", "labels", "record", "count"),
    *("words", "worded", "discrete", "utc"),
)


class Resampler:
    """It keeps the rows that a sample to come may rest on, and resamples those again."""

    def __init__(self, rows: Rows, layout: Layout, horizon: int, troubles: Troubles) -> None:
        assert rows.options.resample
        self._rows, self._options, self._troubles = rows, rows.options, troubles
        self._period, self._hold = rows.options.resample, rows.options.hold
        self._span = (_SAMPLES_FOR_STEP + 2 * horizon) * self._period
        self._means = TypedMeans(layout)
        self._waiting: Piece | None = None
        #: The first time of all, which fixes the grid, and the newest with its known values.
        self._first: Any = None
        self._newest: Any = None
        self._filled: Any = None
        #: The time of this record's latest sample.
        self._given: Any = None
        self._lead: float | None = 0.0 if self._hold else None
        #: The steps of the rows that the file held when the first one was read.
        self._ahead: Floats | None = None
        self._labels: list[str] = []
        self._record = self._count = 0
        #: A condition's words travel as their places here. `worded` says which columns hold words.
        self._words, self._utc = [""], False
        self._worded: dict[str, bool] = {}
        self._discrete: Any = None

    def mark(self) -> dict[str, Any]:
        mark = {name: getattr(self, f"_{name}") for name in _KEPT}
        waiting = None if self._waiting is None else vars(self._waiting)
        return mark | {"grid": (self._period, self._hold), "waiting": waiting}

    def resume(self, mark: dict[str, Any]) -> None:
        if mark.get("grid") == (self._period, self._hold):
            vars(self).update({f"_{name}": mark[name] for name in _KEPT})
            self._waiting = mark["waiting"] and Piece(**mark["waiting"])

    def mended(self, samples: Iterable[Sample | None]) -> Iterator[Sample | None]:
        """The samples that these rows complete. A change of `record` begins a record."""
        rows: list[tuple[Any, Any, bool]] = []
        for sample in samples:
            self._count += 1
            if sample is None:
                continue
            stamp = self._stamp(sample)
            if isinstance(stamp, np.datetime64) != isinstance(self._newest, np.datetime64):
                self._keep(rows)
                yield from self.rest()
                rows, self._first, self._newest = [], None, None
            rows += self._in_order(sample, stamp)
        self._keep(rows)
        yield from self._resampled(last=False) if rows else ()

    def rest(self) -> Iterator[Sample]:
        return self._resampled(last=True)

    def _stamp(self, sample: Sample) -> Any:
        if sample.time is None and not self._options.dt:
            raise FidiagError("There is no time to resample by. Pass time= or dt=.")
        return (self._count - 1) * (self._options.dt or 1) if sample.time is None else sample.time

    def _in_order(self, sample: Sample, stamp: Any) -> Iterator[tuple[Any, Any, bool]]:
        """Rows of one time are one sample, if no signal has a value in two of them."""
        self._worded = {name: isinstance(x, str) for name, x in sample.states.items()}
        self._discrete, self._utc = self._rows.discrete, sample.utc
        values = np.append(sample.values, [self._coded(x) for x in sample.states.values()])
        fresh = begins_record(self._labels, sample.record) or self._newest is None
        filled = ~np.isnan(values)
        if not fresh and stamp == self._newest and not (filled & self._filled).any():
            filled |= self._filled
        elif not fresh and stamp <= self._newest:
            if not goes_on(self._newest, stamp, sample.utc, self._options, self._troubles):
                return
            fresh = True
        self._first = stamp if self._first is None else self._first
        self._newest, self._filled = stamp, filled
        yield stamp, values, fresh

    def _coded(self, state: float | str) -> float:
        if not isinstance(state, str):
            return state
        self._words += [state] * (state not in self._words)
        return self._words.index(state) or np.nan

    def _keep(self, rows: list[tuple[Any, Any, bool]]) -> None:
        if rows:
            new = Piece(np.zeros(len(rows), np.intp), *map(np.array, zip(*rows, strict=True)))
            self._waiting = new if self._waiting is None else Piece.joined([self._waiting, new])

    def _resampled(self, *, last: bool) -> Iterator[Sample]:
        if (waiting := self._waiting) is None or not self._knows_step(waiting, last=last):
            return
        self._waiting = None
        parts = np.split(np.arange(len(waiting)), np.flatnonzero(waiting.fresh[1:]) + 1)
        for part in parts:
            rows = waiting[part]
            if rows.fresh[0]:
                self._record, self._given = self._record + 1, None
            rows = replace(rows, rows=np.arange(len(rows)), fresh=np.zeros(len(rows), bool))
            made = self._on_grid(rows)
            if part is parts[-1] and not last:
                made, self._waiting = self._parted(made, rows)
            yield from self._samples(
                made if self._given is None else made[made.stamps > self._given]
            )

    def _knows_step(self, waiting: Piece, *, last: bool) -> bool:
        """By the rows that the file already holds, as `read` would, or else by its first ones."""
        if self._lead is not None:
            return True
        if self._ahead is None:
            self._ahead = self._rows.first_steps()
        steps = self._ahead
        if steps.sum() < self._span and len(steps) < _MOST_ROWS - 1:
            spans = np.cumsum(np.where(waiting.fresh[1:], 0, time_steps(waiting.stamps)))
            count = min(int(np.searchsorted(spans, self._span)) + 2, _MOST_ROWS)
            if count > len(waiting) and not last:
                return False
            signals = len(self._discrete) - len(self._worded)
            steps = sampling.first_steps([waiting[:count]], signals)[0]
        dt = self._options.dt or typical_step(steps)
        self._lead = resampling.lead_for(self._period, dt, steps)
        return True

    def _on_grid(self, rows: Piece) -> Piece:
        """The first row of all comes before them as a record of its own, to set the grid."""
        first = Piece(np.array([-1]), np.array([self._first]), rows.values[:1], np.array([True]))
        pieces = [first, replace(rows, fresh=rows.rows == 0)]
        made = (
            resampling.held(pieces, self._period, self._hold)
            if self._hold
            else resampling.averaged(
                pieces, self._period, self._lead or 0.0, self._discrete, self._means
            )
        )
        return Piece.joined([rows[:0], *(each for each in made if each.rows[0] >= 0)])

    def _parted(self, made: Piece, rows: Piece) -> tuple[Piece, Piece]:
        """The samples that no later row can change, and the rows that the others rest on."""
        if not self._hold:
            return made[:-1], rows[made.rows[-1] :]
        latest = np.where(np.isnan(rows.values), -1, rows.rows[:, None]).max(axis=0)
        age = np.append(np.cumsum(time_steps(rows.stamps)[::-1])[::-1], 0)
        needed = np.isin(rows.rows, [*latest, len(rows) - 1]) & (age <= self._hold + self._period)
        return made[made.stamps < rows.stamps[-1]], rows[needed]

    def _samples(self, made: Piece) -> Iterator[Sample]:
        signals = made.values.shape[1] - len(self._worded)
        for self._given, values in zip(made.stamps, made.values, strict=True):
            states = {
                name: self._words[int(np.nan_to_num(value))] if worded else float(value)
                for (name, worded), value in zip(
                    self._worded.items(), values[signals:], strict=True
                )
            }
            yield Sample(self._given, values[:signals], str(self._record), self._utc, states)
