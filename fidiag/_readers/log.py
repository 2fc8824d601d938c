"""Read one table as samples of the wanted channels, a piece at a time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.layout import Layout, time_steps, typical_step
from fidiag._errors import FidiagError, listing
from fidiag._readers.flags import INVALID, find_flags
from fidiag._readers.formats.grid import require_same_names
from fidiag._readers.missing import SignalNumbers
from fidiag._readers.names import channels
from fidiag._readers.numbers import OTHER_WORDS, Numbers, has_unknown_unit, unit_of_column
from fidiag._readers.options import Options
from fidiag._readers.states import States, selectors
from fidiag._readers.table import Batch, Notes, Table, is_text, shown
from fidiag._readers.time import aligning, resampling, sampling
from fidiag._readers.time.clock import Clock, Times
from fidiag._readers.time.column import (
    counts_rows,
    find_time,
    head_numbers,
    holds_numbers,
    is_own_clock,
    is_timing,
    is_twin,
)
from fidiag._readers.time.names import names_time, unit_in
from fidiag._readers.time.pieces import Piece, without_bystanders
from fidiag._readers.time.sampling import spelled
from fidiag._readers.time.stretch import Stretch
from fidiag._readers.types import TypedMeans, with_types

# A given dt may differ this much from a log's own, as a logger's loop runs a little slow.
_DT_TOLERANCE = 0.05
# The columns in which `to_csv` writes the known faults.
_TRUTHS = ("fault: ", "fault_signal: ")


def record_column(table: Table) -> int | None:
    """The column that numbers the records, as `to_csv` writes it; not a logger's row counter."""
    for number, column in enumerate(table.columns):
        if column.name == "record" and len(values := head_numbers(table, number)):
            steady = 2 * np.count_nonzero(np.diff(values)) < len(values)
            if steady and (values == np.round(values)).all():
                return number
    return None


class Log:
    """The channels and the clock of a table. `pieces` settles `layout.dt`, and reads."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        self.notes, self.stretch, self.bytes_read = Notes(remedy=table.remedy), Stretch(options), 0
        self._timeless: list[int] = []
        inputs = channels(table, options.inputs, "u", options.columns)
        outputs = channels(table, options.outputs, "y", options.columns)
        signals = {number for _, number in inputs + outputs}
        time = find_time(table, options, signals, self.notes)
        self.clock = Clock(table, time, options) if time else None
        self.notes.remarks += [*table.remarks, *(self.clock.remarks if self.clock else ())]
        self.record = None if (record := record_column(table)) in signals else record
        flags = find_flags(table, signals, [n for n in range(len(table.columns)) if n not in time])
        if options.outputs is None:
            aside = {flag.number for flag in flags if flag.sure} | selectors(table, options)
            aside |= {
                n for n in range(len(table.columns)) if time and is_own_clock(table, n, time[-1])
            }
            others = self._other_signals({*signals, *time}, aside)
            outputs = channels(table, others, "y")
        self.columns = dict(inputs + outputs)
        self.flags = [flag for flag in flags if set(flag.signals) & set(self.columns.values())]
        self.layout = Layout(
            tuple(name for name, _ in inputs),
            tuple(name for name, _ in outputs),
            options.dt,
            {name: unit for name, n in self.columns.items() if (unit := unit_of_column(table, n))},
        )
        self.layout = with_types(self.layout, options.types)
        for number, count in Counter(self.columns.values()).items():
            if count > 1:
                names = listing(name for name in self.columns if self.columns[name] == number)
                raise FidiagError(f"{names} are all {table.label(number)}. Ask for it once.")
        self.parsers = {n: SignalNumbers(table, n, options) for n in self.columns.values()}
        #: In a piece, their values follow those of the channels.
        self.states = States(table, options, self.columns)

    @property
    def zoned(self) -> bool:
        """Whether the dates that were read so far have been turned into UTC."""
        return bool(self.clock and self.clock.zoned)

    def _other_signals(self, taken: set[int], aside: set[int]) -> list[int]:
        table = self.table
        others = [
            number
            for number, column in enumerate(table.columns)
            if number not in taken
            and number not in aside
            and number != self.record
            and not (column.spare or column.name.startswith(_TRUTHS) or names_time(column.name))
        ]
        numeric = {number: holds_numbers(table, number) for number in others}
        found = [n for n in others if numeric[n] and not counts_rows(table, n)]
        if unread := [n for n in others if not numeric[n] and has_unknown_unit(table.head[n])]:
            self.notes.remarks.append(
                f"Left out of the outputs: {', '.join(map(table.label, unread[:5]))}"
                f"{' and more' * (len(unread) > 5)}, whose numbers end in text that is no known "
                f"unit. Move it to the name, or pass encoding= if it is garbled."
            )
        lengths = table.lengths or [0] * len(table.columns)
        length = max((lengths[number] for number in taken or found), default=0)
        self.notes.remarks += [table.unread] * bool(table.unread)
        chosen = [number for number in found if lengths[number] == length]
        others = [n for n in found if n in table.clocks and lengths[n] != length]
        if others and self.clock:
            chosen += self._of_other_clocks(others, self.clock.numbers[0], length)
        return sorted(chosen)

    def _of_other_clocks(self, signals: list[int], main: int, length: int) -> list[int]:
        """Those that keep up with the sample time. A remark tells how to have the rest."""
        table, options = self.table, self.options
        assert table.lengths
        heads = {n: self._head_seconds(n) for n in {main, *(table.clocks[n] for n in signals)}}
        paces = {number: aligning.pace(head) or np.inf for number, head in heads.items()}

        def keeps_up(clock: int) -> bool:
            assert table.lengths
            if options.resample:
                return paces[clock] <= (options.hold or options.resample) * (1 + _DT_TOLERANCE)
            alike = paces[main] < np.inf and abs(paces[clock] / paces[main] - 1) < _DT_TOLERANCE
            return alike and table.lengths[clock] > 0.9 * length

        if slower := [number for number in signals if not keeps_up(table.clocks[number])]:
            steady = [heads[c] for c in {table.clocks[n] for n in slower} if paces[c] < np.inf]
            self.notes.remarks.append(
                f"{listing((table.columns[n].name for n in slower), limit=5)} are logged at other "
                "times, and are left out. To have them, name the outputs"
                + (f", or pass {aligning.resampling_for(steady)}." if steady else ".")
            )
        return [number for number in signals if keeps_up(table.clocks[number])]

    def _head_seconds(self, clock: int) -> Floats:
        cells, column = self.table.head[clock], self.table.columns[clock]
        if not is_text(cells) and cells.dtype.kind == "M":
            return aligning.seconds_of(cells.tz_localize(None).to_numpy())
        return head_numbers(self.table, clock) * (unit_in(column.name, column.unit) or 1.0)

    def in_order(self) -> Iterator[Piece]:
        """The rows as they are, before any sample time is settled."""
        if not self.clock:
            return self._parsed()
        unordered = self.options.unordered or ("split" if self.table.restarts else None)
        return sampling.in_order(self._parsed(), unordered, self.notes)

    def pieces(self) -> Iterator[Piece]:
        options, dt = self.options, self.options.dt
        if options.resample and not (dt or self.clock):
            raise FidiagError("There is no time to resample by. Pass time= or dt=.")
        pieces = self.in_order()
        steps, pieces = sampling.first_steps(pieces, len(self.columns))
        if self.clock:
            dt = self._sample_time(typical_step(steps))
            self._remark_on_other_clocks(self.clock.numbers, dt or np.inf)
            if dt and not options.resample:
                pieces = without_bystanders(pieces, dt, self._timeless, len(self.columns))
                pieces = sampling.punctual(pieces, dt)
        gaps = options.gaps
        if options.resample and options.hold:
            pieces = resampling.held(pieces, options.resample, options.hold)
        elif options.resample:
            lead = resampling.lead_for(options.resample, dt, steps)
            discrete, means = self.states.discrete, TypedMeans(self.layout)
            pieces = resampling.averaged(pieces, options.resample, lead, discrete, means)
        if options.resample:
            dt, gaps = options.resample, gaps or "split"
        self.layout = replace(self.layout, dt=dt)
        lost = [] if options.resample else self._timeless
        return sampling.with_gaps(pieces, dt, gaps, self.notes, lost) if dt else pieces

    def _sample_time(self, found: float | None) -> float | None:
        given = self.options.dt
        if self.clock and given and found and abs(found / given - 1) > _DT_TOLERANCE:
            raise FidiagError(
                f"dt is {given:g} s, but {self.table.label(self.clock.numbers[0])} steps by "
                f"{found:g} s. Pass time_unit= if it is not in seconds, time=False to ignore it, "
                "or resample= to change the sample time."
            )
        return given or found

    def values(self, batch: Batch) -> Floats:
        values = np.empty((len(batch.rows), len(self.parsers)))
        for index, (number, parser) in enumerate(self.parsers.items()):
            values[:, index] = parser.parse(batch.cells[number], batch.rows)
        return self.vouched(values, batch)

    def vouched(self, values: Floats, batch: Batch) -> Floats:
        """The values, with NaN for those that a flag in the batch calls invalid."""
        for flag in self.flags:
            invalid = flag.invalid(batch.cells[flag.number])
            values[np.ix_(invalid, np.isin(list(self.parsers), flag.signals))] = np.nan
            self.notes.count(INVALID, batch.rows[invalid])
            flag.note_doubts(batch.cells[flag.number], batch.rows, self.notes)
        return values

    def _parsed(self) -> Iterator[Piece]:
        wanted = [*self.parsers, *(self.clock.numbers if self.clock else [])]
        wanted += [] if self.record is None else [self.record]
        wanted += [flag.number for flag in self.flags] + [*self.states.columns.values()]
        counted, last_record = 0, None
        seen: Flags = np.zeros(len(self.parsers), bool)
        for batch in self.table.batches(wanted, self.notes):
            self.bytes_read = batch.bytes_read
            require_same_names(self.notes)
            if self.clock:
                batch, times = self._timed(batch, self.clock)
            else:
                axis = (counted + np.arange(len(batch.rows))) * (self.options.dt or 1.0)
                times, counted = Times(axis, axis), counted + len(axis)
            keep = self.stretch.holds(times.stamps, times.written, self.zoned)
            if not keep.any():
                continue
            batch = batch.where(keep)
            records = self._records(batch)
            fresh = records != np.r_[np.nan if last_record is None else last_record, records[:-1]]
            fresh |= self.stretch.begins
            last_record = records[-1]
            values = self.values(batch)
            seen |= ~np.isnan(values).all(axis=0)
            if self.states.columns:
                values = np.hstack([values, self.states.values(batch)])
            yield Piece(batch.rows, times.stamps[keep], values, fresh)
        self._remark_on_words()
        if last_record is not None and not seen.all():
            empty = listing(name for name, any in zip(self.columns, seen, strict=True) if not any)
            self.notes.remarks.append(f"There is no number at all in {empty}.")

    def _records(self, batch: Batch) -> Floats:
        if self.record is None:
            return np.zeros(len(batch.rows))
        cells = batch.cells[self.record]
        return np.nan_to_num(Numbers("", cells[:0], ".", None).parse(cells, batch.rows), nan=-1)

    def _timed(self, batch: Batch, clock: Clock) -> tuple[Batch, Times]:
        """The rows that have a time. The others are remarks, footers or repeated headers."""
        times = clock.parse(batch)
        timed = ~np.isnan(times.stamps)
        if timed.all():
            return batch, times
        rest = batch.where(~timed)
        texts = clock.text(rest)
        numbers = np.zeros(len(rest.rows), bool)
        for number in self.parsers:
            cells = rest.cells[number]
            numbers |= ~np.isnan(Numbers("", cells[:0], ".", None).parse(cells, rest.rows))
        for at in np.flatnonzero(numbers):
            if any(map(str.isdigit, text := shown(texts, at))) and "#" not in text:
                raise FidiagError(
                    f"Row {rest.rows[at]} has the time {text}, which cannot be read. Correct "
                    "it, or pass day_first=, date_format=, or time=False and dt=."
                )
        self.notes.count("without a time were skipped", rest.rows)
        self._timeless += rest.rows.tolist()
        return batch.where(timed), Times(times.stamps[timed], times.written[timed])

    def _remark_on_other_clocks(self, time: list[int], dt: float) -> None:
        """Some exports put a time beside each signal, and then a row need not be one moment."""
        last = len(self.table.columns) - 1
        after = min(time) > 0 and is_own_clock(self.table, last, time[-1])
        for name, signal in self.columns.items():
            own = min(signal + 1, last) if after else signal - 1
            if own <= max(time) + 1 or own in self.parsers or self.table.clocks:
                continue
            if not (is_timing(self.table, own) or is_twin(self.table, own, time[0])):
                continue
            try:
                stamps, common = self._head_stamps([own]), self._head_stamps(time)
            except FidiagError:
                continue
            if (stamps.dtype, len(stamps)) != (common.dtype, len(common)):
                continue
            apart = np.abs(stamps - common) / (
                np.timedelta64(1, "s") if stamps.dtype.kind == "M" else 1
            )
            if not (apart > dt / 2).any():
                continue
            step, at = typical_step(time_steps(stamps)) or dt, np.argmax(apart > dt / 2)
            if abs(step / dt - 1) > _DT_TOLERANCE and is_twin(self.table, own, time[0]):
                raise FidiagError(
                    f"{name!r} has times of its own in column {own}, which step by {step:g} s and "
                    f"not by {dt:g} s. Ask for signals of one sample time, or export them so."
                )
            self.notes.remarks.append(
                f"{name!r} has times of its own in column {own}, which are not used: its value of "
                f"{spelled(stamps[at])} is put at {spelled(common[at])}. Export the signals at "
                "common times."
            )
            return

    def _head_stamps(self, numbers: list[int]) -> Any:
        batch = self.table.first_rows(numbers)
        return Clock(self.table, numbers, self.options).parse(batch).stamps

    def _remark_on_words(self) -> None:
        words: Counter[str] = sum((parser.words for parser in self.parsers.values()), Counter())
        if words:
            usual = [pair for pair in words.most_common(6) if pair[0] != OTHER_WORDS][:5]
            kinds = ", ".join(f"{word!r} × {count}" for word, count in usual)
            names = listing(
                (name for name, number in self.columns.items() if self.parsers[number].words),
                limit=5,
            )
            self.notes.remarks.append(
                f"{words.total()} cell(s) of {names} are not numbers, and count as missing "
                f"({kinds}{', …' if len(words) > 5 else ''})."
            )
