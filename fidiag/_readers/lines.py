"""Parse a text log one line at a time, as it is written."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fidiag._core.checks import Floats
from fidiag._core.data.layout import Layout
from fidiag._errors import FidiagError
from fidiag._readers.formats.grid import Rows, grid_table, misshapen
from fidiag._readers.formats.header import Header, NoRowsError
from fidiag._readers.formats.opening import open_table
from fidiag._readers.formats.separators import EMPTY_LINE, cut
from fidiag._readers.formats.settings import with_stated_origin, with_stated_time
from fidiag._readers.formats.text import head_of, tidy, usual_mark
from fidiag._readers.log import Log
from fidiag._readers.numbers import is_overload
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS, Batch, Cells


class Sample(NamedTuple):
    """`time` is seconds, a datetime64 or None. `values` are the inputs and then the outputs."""

    time: Any
    values: Floats
    #: The cell of the `record` column, if there is one.
    record: str
    utc: bool
    #: What a running condition needs beside the values.
    states: Mapping[str, float | str]

    @property
    def is_empty(self) -> bool:
        """Whether it has no time, no number and no state."""
        stated = any(
            x != "" if isinstance(x, str) else np.isfinite(x) for x in self.states.values()
        )
        return self.time is None and not stated and bool(np.isnan(self.values).all())


class _Cells(dict[int, Cells]):
    """The cells of one row as columns, which are made only when asked for."""

    def __init__(self, cells: list[str]) -> None:
        self._cells = cells

    def __missing__(self, number: int) -> Cells:
        return pa.array(["".join(self._cells[number:][:1])])


class LineReader:
    """Learns the dialect from the `head` of a log, and then parses its lines.

    The head is only looked at: give its lines to `parse` too if their rows are wanted. It may be
    as short as the row of names, or empty; the dialect is then settled by the first row of data.
    """

    def __init__(self, head: Iterable[str], options: Options) -> None:
        self._options = options
        self._head = [_bare(line) for line in head][:HEAD_ROWS]
        self._above: set[str] = set()
        self._known: tuple[str, Header, Log] | None = None
        self._count = self._rows = 0
        #: The line that names the columns, if one does.
        self.names_line: str | None = None
        self._learn()

    @property
    def ready(self) -> bool:
        """Whether the columns are known. An error before then is about the log, not one row."""
        return self._known is not None

    @property
    def layout(self) -> Layout | None:
        """The names and units of the values, once they are known."""
        return self._known[2].layout if self._known else None

    @property
    def timed(self) -> bool:
        """Whether each row has a cell of time."""
        log = self._known[2] if self._known else None
        return bool(log and log.clock and not log.table.stated)

    @property
    def day_first(self) -> bool | None:
        """The order of day and month, once the dates or the options have shown it."""
        clock = self._known[2].clock if self._known else None
        return clock.day_first if clock else None

    @property
    def log(self) -> Log | None:
        return self._known[2] if self._known else None

    @property
    def progress(self) -> dict[str, Any]:
        """What the rows so far mean for the time of the next. State files keep it."""
        clock = self.log.clock if self.log else None
        return {"rows": self._rows, "day_first": self.day_first, "clock": clock and clock.memory}

    @progress.setter
    def progress(self, progress: dict[str, Any]) -> None:
        self._rows = progress["rows"]
        if self.log and (clock := self.log.clock) and progress["clock"]:
            clock.memory = progress["clock"]
            clock.day_first = progress["day_first"] if clock.day_first is None else clock.day_first

    def fits(self, line: str) -> bool:
        """Whether a line has the cells of a row. Unlike `parse`, this learns nothing from it."""
        return self._known is not None and self._is_whole(cut([line], [0], self._known[0])[0][1])

    def _is_whole(self, cells: list[str]) -> bool:
        assert self._known is not None
        separator, header, log = self._known
        needed = max([*log.parsers, *(log.clock.numbers if log.clock and self.timed else [])]) + 1
        whole = max(needed, min(header.width, len(header.columns) - header.ends_in_text))
        return len(cells) >= whole and not misshapen(cells, header, separator == " ")

    def _learn(self) -> None:
        try:
            separator, rows, header = head_of(self._head, self._options)
        except NoRowsError:
            if len(self._head) >= HEAD_ROWS:
                raise
            return
        data = Rows.of([row for row in rows if row[0] >= header.first_row])
        table = grid_table("text", rows, header, lambda: [data], spaced=separator == " ")
        table = replace(table, decimal=usual_mark(table, separator))
        table = with_stated_time(with_stated_origin(table, self._options), self._options)
        try:
            log = Log(table, self._options)
        except FidiagError:
            # A line such as "Rate, 10" passes for data until the names have come.
            if len(table.head[0]) < 20 and _has_words(table.head[:1]):
                return
            raise
        if log.clock:
            # A doubt about the dates is the log's, so it is raised now and not for every row.
            log.clock.rehearse()
        self._above = set(self._head[: header.first_row - 1])
        self.names_line = self._head[header.names_row - 1] if header.names_row else None
        self._known = separator, header, log

    def skip(self, lines: Iterable[str]) -> None:
        """Pass over lines. They still count for a time that only the header states."""
        if self._known and self._known[2].table.stated:
            self._rows += sum(self._is_row(_bare(line)) for line in lines)

    def _is_row(self, line: str) -> bool:
        return line not in self._above and not re.match(EMPTY_LINE, line)

    def parse(self, line: str) -> Sample | None:
        """One row, with NaN for status words. None for an empty line, a comment or the header."""
        line, self._count = _bare(line), self._count + 1
        if self._known is None:
            if line not in self._head:
                self._head.append(line)
                self._learn()
            if self._known is None:
                return None
        if not self._is_row(line):
            return None
        self._rows += 1
        separator, header, log = self._known
        cells = cut([line], [self._count], separator)[0][1]
        if not self._is_whole(cells):
            raise FidiagError(
                f"The row {line[:60]!r} has {len(cells)} cell(s), not {header.width}. "
                "Check the logger."
            )
        values = [parser.one(cells[number], self._count) for number, parser in log.parsers.items()]
        row = Batch(np.array([self._count]), _Cells(cells))
        if log.flags:
            values = log.vouched(np.array([values]), row)[0].tolist()
        time = None
        if log.clock:
            if log.table.stated:
                row = Batch(row.rows, {log.clock.numbers[0]: log.table.stated(row, self._rows - 1)})
            time = log.clock.parse(row).stamps[0]
            if np.isnan(time):
                raise FidiagError(f"The row {line[:60]!r} has no time. Check the logger.")
        record = "" if log.record is None else "".join(cells[log.record :][:1]).strip()
        sound = np.where(is_overload(np.array(values)), np.nan, values)
        return Sample(time, sound, record, log.zoned, log.states.of_row(cells, self._count))


def day_order(path: str, options: Options) -> bool | None:
    """Whether the day comes first in the dates of a file, by all the rows that it has so far."""
    clock = Log(open_table(path, options), options).clock
    if clock:
        clock.rehearse()
    return clock.day_first if clock else None


def _bare(line: str) -> str:
    return tidy(line).rstrip("\r\n")


def _has_words(head: Iterable[Any]) -> bool:
    return any(re.search(r"[^\W\d_eE]{2}", text) for cells in head for text in cells.to_pylist())
