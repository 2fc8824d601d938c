"""What was understood of a log, for a person to check."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fidiag._core.data.layout import time_steps, typical_step
from fidiag._core.data.signals import GAP
from fidiag._errors import FidiagError
from fidiag._readers.formats.opening import naming, open_table
from fidiag._readers.numbers import Numbers
from fidiag._readers.options import Options
from fidiag._readers.table import Batch, Notes, Table, is_text
from fidiag._readers.time.clock import Clock
from fidiag._readers.time.column import find_time, holds_stamps
from fidiag._readers.time.sampling import SHORT, Piece, first_steps, in_order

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


class _Tally:
    def __init__(self, table: Table, number: int, options: Options, problems: list[str]) -> None:
        self._table, self._number, self._problems = table, number, problems
        self._parser = Numbers(
            table.label(number), table.head[number], options.decimal, table.decimal
        )
        self._dated = holds_stamps(table, number)
        self.rows, self._known, self._least, self._most = 0, 0, np.inf, -np.inf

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
            self._parser = Numbers("", cells[:0], self._parser.mark or ".", None)
            values = self._parser.parse(cells, batch.rows)
        values = values[~np.isnan(values)]
        self._known += len(values)
        self._least = values.min(initial=self._least)
        self._most = values.max(initial=self._most)

    def summary(self, is_time: bool) -> ColumnSummary:
        column, words = self._table.columns[self._number], dict(self._parser.words.most_common(5))
        numeric = bool(self._least <= self._most)
        kind = "number" if numeric else "text" if words or self._known else "empty"
        return ColumnSummary(
            self._number,
            column.name,
            column.unit,
            "time" if is_time else kind,
            self.rows - self._known,
            words,
            bool(self._least == self._most),
            float(self._least) if numeric else None,
            float(self._most) if numeric else None,
        )


def describe(source: Any, options: Options) -> Description:
    problems: list[str] = []
    notes = Notes()
    with naming(source):
        table = open_table(source, options)
        numbers = range(len(table.columns))
        tallies = [_Tally(table, number, options, problems) for number in numbers]
        lengths = table.lengths or [0] * len(numbers)
        for length in set(lengths):
            alike = [number for number in numbers if lengths[number] == length]
            # The first column of a LabVIEW file is its clock, which not every channel shares.
            for part in [alike[:1], alike[1:]] if table.format == "LabVIEW" else [alike]:
                for batch in table.batches(part, notes):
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
    return replace(found, problems=tuple(dict.fromkeys(problems + notes.messages())))


def _with_time(found: Description, table: Table, options: Options, notes: Notes) -> Description:
    clock = Clock(table, list(found.time_columns), options)
    own = Notes()

    def pieces() -> Any:
        begun = False
        for batch in table.batches(clock.numbers, Notes()):
            stamps = clock.parse(batch).stamps
            timed = ~np.isnan(stamps)
            own.count("have no time that can be read", batch.rows[~timed])
            if count := int(timed.sum()):
                fresh = (np.arange(count) == 0) & (not begun)
                yield Piece(batch.rows[timed], stamps[timed], np.empty((count, 0)), fresh)
                begun = True

    first, ordered = first_steps(in_order(pieces(), options.unordered, own))
    dt = typical_step(first)
    start = end = None
    count, gaps = 0, list[Gap]()
    for piece in ordered:
        start = piece.stamps[0] if start is None else start
        stamps = np.concatenate([[start if end is None else end], piece.stamps])
        steps, end = time_steps(stamps), stamps[-1]
        long = np.flatnonzero(steps >= GAP * (dt or np.inf))
        short = (steps > 0) & (steps < SHORT * (dt or 0) * (1 - 1e-6))
        own.count("come less than half a sample time after the one before", piece.rows[short])
        count += len(long)
        listed = long[: _GAPS_LISTED - len(gaps)]
        gaps += [Gap(int(piece.rows[at]), stamps[at], float(steps[at])) for at in listed]
    notes.remarks += own.messages()
    return replace(
        found, dt=dt, start=start, end=end, utc=clock.zoned, gap_count=count, gaps=tuple(gaps)
    )
