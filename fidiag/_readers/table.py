"""What every format is opened as: named columns of raw cells, a batch of rows at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from fidiag._core.checks import Flags, Indices

# A pyarrow array of text without nulls, a NumPy array of numbers, or a pandas DatetimeIndex.
Cells: TypeAlias = Any
# How many rows are looked at to tell what a file and its columns hold.
HEAD_ROWS = 1000


def is_text(cells: Cells) -> bool:
    return isinstance(cells, pa.Array)


def subset(cells: Cells, keep: Flags) -> Cells:
    return cells.filter(keep) if is_text(cells) else cells[keep]


def shown(cells: Cells, index: int | np.intp) -> str:
    """One cell, quoted for a message."""
    return repr(str(cells[int(index)]).strip()[:60])


class Lazy(Sequence[Cells]):
    """Columns that are made when first looked at, as few of a wide table's ever are."""

    def __init__(self, count: int, make: Callable[[int], Cells]) -> None:
        self._numbers, self._make = range(count), cache(make)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, which: Any) -> Cells:
        picked = self._numbers[which]
        return [*map(self._make, picked)] if isinstance(picked, range) else self._make(picked)


@dataclass(frozen=True)
class Column:
    """`aliases` are further names that find it; `group` is the matrix that it came from.

    A `spare` column, such as an axis or a marker, is a signal only if it is asked for.
    """

    name: str = ""
    unit: str = ""
    aliases: tuple[str, ...] = ()
    group: str = ""
    spare: bool = False


@dataclass(frozen=True)
class Batch:
    """Cells by column number, with each row's number as an editor or spreadsheet shows it."""

    rows: Indices
    cells: Mapping[int, Cells]
    bytes_read: int = 0

    def where(self, keep: Flags) -> "Batch":
        if keep.all():
            return self
        cells = {number: subset(column, keep) for number, column in self.cells.items()}
        return Batch(self.rows[keep], cells, self.bytes_read)


@dataclass
class Notes:
    """What was set aside while reading, gathered so that each kind is reported once."""

    counts: Counter[str] = field(default_factory=Counter)
    first_row: dict[str, int] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    # How to put signals of different times on one axis, which a refusal of their times needs too.
    remedy: str = ""

    def count(self, what: str, rows: Any) -> None:
        if len(rows):
            self.counts[what] += len(rows)
            self.first_row.setdefault(what, int(rows[0]))

    def messages(self) -> list[str]:
        counted = [
            f"{count} row(s) {what}; the first is row {self.first_row[what]}."
            for what, count in self.counts.items()
        ]
        return counted + self.remarks + [self.remedy] * bool(self.remedy)


@dataclass(frozen=True)
class Table:
    """`head` holds each column's first cells, and `batches` gives all cells of some columns."""

    format: str
    columns: Sequence[Column]
    head: Sequence[Cells]
    batches: Callable[[Sequence[int], Notes], Iterator[Batch]]
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    # Where the format itself says which column is time, and that its clock may start again.
    time: int | None = None
    restarts: bool = False
    # Where only the header states time: it gives a batch's times, after so many rows.
    stated: Callable[[Batch, int], Cells] | None = None
    # The rows in each column, where they may differ, as the variables of a .mat file do.
    lengths: Sequence[int] | None = None
    # The column that holds each signal's times, where the format gives each its own.
    clocks: Mapping[int, int] = field(default_factory=dict)
    # The moment from which times in seconds count, as a pandas Timestamp, if the source tells.
    began: Any = None
    # What the settings say of the dates' time zone.
    zone: str = ""
    # The rows of settings around the names.
    preamble: Sequence[Sequence[str]] = ()
    # What to warn of, and a sentence on whatever the file holds that cannot be read.
    remarks: tuple[str, ...] = ()
    unread: str = ""
    remedy: str = ""

    @cached_property
    def headed(self) -> bool:
        return any(column.name for column in self.columns)

    def label(self, number: int) -> str:
        name = self.columns[number].name
        return repr(name) if name else f"column {number}"

    def first_rows(self, numbers: Sequence[int]) -> Batch:
        cells = {number: self.head[number] for number in numbers}
        return Batch(row_numbers(len(cells[numbers[0]])), cells)


def row_numbers(count: int) -> Indices:
    return np.arange(1, count + 1)
