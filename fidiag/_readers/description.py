"""What was understood of a log, for a person to check."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.data.layout import time_steps, typical_step
from fidiag._core.data.signals import GAP, Signals
from fidiag._errors import FidiagError
from fidiag._readers.datasets import table_of
from fidiag._readers.formats.opening import naming, open_table
from fidiag._readers.likely_codes import Extremes, LikelyCode, likely_codes, safe_codes
from fidiag._readers.missing import SignalNumbers
from fidiag._readers.options import Options, in_utc
from fidiag._readers.preparation import Preparation, prepare
from fidiag._readers.table import Batch, Notes, Table, is_text
from fidiag._readers.time.clock import Clock
from fidiag._readers.time.column import find_time, holds_stamps
from fidiag._readers.time.pieces import Piece
from fidiag._readers.time.sampling import SHORT, first_steps, in_order, punctual

_GAPS_LISTED = 100


@dataclass(frozen=True)
class ColumnSummary:
    """`kind` is "time", "number", "text" or "empty". `missing` counts the `words` too."""

    number: int
    name: str
    unit: str
    kind: str
    missing: int
    words: dict[str, int]
    constant: bool
    minimum: float | None
    maximum: float | None


@dataclass(frozen=True)
class Gap:
    """No sample came for `seconds` after the time `after`, until `row`."""

    row: int
    after: Any
    seconds: float


@dataclass(frozen=True)
class Description:
    """Times are seconds or datetime64. `gaps` lists the first 100 of `gap_count`.

    `problems` holds what `read` would refuse or warn of, each with the option that settles it.
    `likely_codes` holds the values that may have to be given as `missing`. `preparation` proposes
    a fit of a log.
    """

    format: str
    encoding: str | None
    separator: str | None
    decimal: str | None
    sheet: str | None
    header_row: int | None
    rows: int
    columns: tuple[ColumnSummary, ...]
    time_columns: tuple[int, ...] = ()
    dt: float | None = None
    start: Any = None
    end: Any = None
    utc: bool = False
    gap_count: int = 0
    gaps: tuple[Gap, ...] = ()
    problems: tuple[str, ...] = ()
    likely_codes: tuple[LikelyCode, ...] = ()
    preparation: Preparation = field(default_factory=Preparation, compare=False, repr=False)


class _Tally:
    def __init__(self, table: Table, number: int, options: Options, problems: list[str]) -> None:
        self._table, self._number, self._problems = table, number, problems
        self._options, self._parser = options, SignalNumbers(table, number, options)
        self._dated = holds_stamps(table, number)
        self.rows, self._known, self.extremes = 0, 0, Extremes()

    def add(self, batch: Batch) -> None:
        cells = batch.cells[self._number]
        self.rows += len(cells)
        if self._dated or not (is_text(cells) or cells.dtype.kind in "biuf"):
            self._known += len(cells)
            return
        try:
            values = self._parser.parse(cells, batch.rows)
        except FidiagError as error:
            self._problems.append(str(error))
            settled = replace(self._options, decimal=self._parser.mark or ".")
            self._parser = SignalNumbers(self._table, self._number, settled)
            values = self._parser.parse(cells, batch.rows)
        self._known += int(np.count_nonzero(~np.isnan(values)))
        self.extremes.add(values, batch.rows)

    def summary(self, is_time: bool) -> ColumnSummary:
        column, words = self._table.columns[self._number], dict(self._parser.words.most_common(5))
        values = self.extremes.values.tolist()
        kind = "number" if values else "text" if words or self._known else "empty"
        return ColumnSummary(
            self._number,
            column.name,
            column.unit,
            "time" if is_time else kind,
            self.rows - self._known,
            words,
            len(values) == 1,
            min(values, default=None),
            max(values, default=None),
        )


def _likely_codes(tallies: list[_Tally], time: Sequence[int]) -> tuple[LikelyCode, ...]:
    return likely_codes({at: tally.extremes for at, tally in enumerate(tallies) if at not in time})


def _of_dataset(data: xr.Dataset, options: Options) -> Description:
    """Its gaps are the breaks between its records, which are counted and not listed."""
    signals, breaks = Signals.of(data), -1
    table, time = table_of(signals.layout), signals.data.variables["time"]
    tallies = [_Tally(table, number, options, []) for number in range(len(table.columns))]
    for start, stop in signals.spans():
        block = signals.block(start, stop)
        breaks += int(block.fresh.sum())
        batch = Batch(np.arange(start, stop) + 1, dict(enumerate(block.values.T)))
        for tally in tallies:
            tally.add(batch)
    return Description(
        *(table.format, None, None, None, None, None, len(signals)),
        tuple(tally.summary(False) for tally in tallies),
        dt=signals.layout.dt,
        start=time[0].values[()],
        end=time[-1].values[()],
        utc=in_utc(data),
        gap_count=breaks,
        likely_codes=tuple(
            replace(code, time=time[code.row - 1].values[()]) for code in _likely_codes(tallies, ())
        ),
    )


def describe(source: Any, options: Options) -> Description:
    if isinstance(source, xr.Dataset):
        return _of_dataset(source, options)
    problems: list[str] = []
    notes = Notes()
    with naming(source):
        table = open_table(source, options)
        notes.remarks += [*table.remarks, *filter(None, [table.unread])]
        numbers = range(len(table.columns))
        tallies = [_Tally(table, number, options, problems) for number in numbers]
        lengths = table.lengths or [0] * len(numbers)
        # A reader may refuse an axis together with signals that do not all share it.
        sorts = [(lengths[number], table.columns[number].spare) for number in numbers]
        for length, spare in dict.fromkeys(sorts):
            part = [number for number in numbers if sorts[number] == (length, spare)]
            for batch in table.batches(part, Notes() if spare else notes):
                for number in part:
                    tallies[number].add(batch)
        time = find_time(table, options, (), notes)
        found = Description(
            table.format,
            table.encoding,
            table.separator,
            options.decimal or table.decimal,
            table.sheet,
            table.header_row,
            max(tally.rows for tally in tallies),
            tuple(tally.summary(number in time) for number, tally in enumerate(tallies)),
            tuple(time),
            options.dt,
            likely_codes=_likely_codes(tallies, time),
        )
        # Rows out of order are reported, and then passed over so that the rest can be shown.
        settled = replace(
            options, unordered=options.unordered or ("split" if table.restarts else None)
        )
        for attempt in (settled, replace(settled, unordered="split")) if time else ():
            try:
                found = _with_time(found, table, attempt, notes)
                break
            except FidiagError as error:
                problems.append(str(error))
        found = replace(found, problems=tuple(dict.fromkeys(problems + notes.messages())))
        codes = safe_codes(found.likely_codes)
        preparation = prepare([source], table, options, found.dt, bool(found.problems), codes)
    return replace(found, preparation=preparation)


def _with_time(found: Description, table: Table, options: Options, notes: Notes) -> Description:
    clock = Clock(table, list(found.time_columns), options)
    own, times = Notes(), dict.fromkeys(code.row for code in found.likely_codes)

    def pieces() -> Any:
        begun = False
        for batch in table.batches(clock.numbers, Notes()):
            stamps = clock.parse(batch).stamps
            timed = ~np.isnan(stamps)
            own.count("have no time that can be read", batch.rows[~timed])
            coded = timed & np.isin(batch.rows, list(times))
            times.update(zip(batch.rows[coded].tolist(), stamps[coded], strict=True))
            if count := int(timed.sum()):
                fresh = (np.arange(count) == 0) & (not begun)
                yield Piece(batch.rows[timed], stamps[timed], np.empty((count, 0)), fresh)
                begun = True

    first, ordered = first_steps(in_order(pieces(), options.unordered, own))
    dt = typical_step(first)
    start = end = None
    count, gaps = 0, list[Gap]()
    for piece in punctual(ordered, dt) if dt else ordered:
        start = piece.stamps[0] if start is None else start
        stamps = np.concatenate([[start if end is None else end], piece.stamps])
        steps, end = time_steps(stamps), stamps[-1]
        long = np.flatnonzero(steps >= GAP * (dt or np.inf))
        short = (steps > 0) & (steps < SHORT * (dt or 0) * (1 - 1e-6))
        own.count("come less than half a sample time after the one before", piece.rows[short])
        count += len(long)
        listed = long[: _GAPS_LISTED - len(gaps)]
        gaps += [Gap(int(piece.rows[at]), stamps[at], float(steps[at])) for at in listed]
    notes.remarks += [*clock.remarks, *own.messages()]
    codes = tuple(replace(code, time=times[code.row]) for code in found.likely_codes)
    found = replace(found, likely_codes=codes)
    return replace(
        found, dt=dt, start=start, end=end, utc=clock.zoned, gap_count=count, gaps=tuple(gaps)
    )
