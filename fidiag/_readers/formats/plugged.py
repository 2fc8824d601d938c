"""Offer a source to the reader plugins, and take the table of the one that recognises it."""

import os
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fidiag._errors import warn
from fidiag._plugins import readers
from fidiag._plugins.registry import configure, registry
from fidiag._readers.formats import text
from fidiag._readers.formats.arrays import cells_of
from fidiag._readers.formats.sheets import sheet_table
from fidiag._readers.formats.variables import Variable, expanded, told_apart, variables_table
from fidiag._readers.options import Options
from fidiag._readers.table import Batch, Cells, Column, Notes, Table
from fidiag._readers.time import names, sampling
from fidiag._readers.units import unit_of

_FIRST = 4096


class Request:
    """See the protocol `readers.Request`."""

    def __init__(self, source: Any, options: Options) -> None:
        self.source, self._options = source, options
        self.options: Mapping[str, Any] = dict(vars(options))
        named = isinstance(source, str | os.PathLike)
        # Path raises on an unknown user.
        self.path = Path(os.path.expanduser(source) if named else "")  # noqa: PTH111
        self.remarks: dict[str, None] = {}
        self.encoding: str | None = None
        self.bytes_read, self.first_bytes = 0, b""
        if os.path.isfile(self.path):  # noqa: PTH113, as Path raises on a long address
            with self.path.open("rb") as file:
                self.first_bytes = file.read(_FIRST)

    @cached_property
    def first_text(self) -> str:
        with (
            suppress(OSError, EOFError, zlib.error, UnicodeError),
            text.opened(self.path if self.first_bytes else Path(), self._options.encoding) as both,
        ):
            return text.tidy(both[0].read(_FIRST))
        return ""

    def text(self) -> Iterator[str]:
        with text.opened(self.path, self._options.encoding) as (stream, file):
            self.encoding, doubts = text.decoded_as(self.path, stream.encoding, self.first_text)
            self.remarks |= dict.fromkeys(doubts)
            while block := stream.read(text.BLOCK_CHARACTERS):
                block += text.whole_line(stream, after=block)
                self.bytes_read = file.tell()
                yield text.tidy(block)

    def warn(self, message: str) -> None:
        self.remarks[str(message)] = None

    def names_time(self, name: str) -> bool:
        return names.names_time(name)

    def unit_of(self, name: str) -> str:
        return unit_of(name)

    def seconds_in(self, unit: str) -> float | None:
        return names.unit_in(unit, unit)

    def is_steady(self, values: Any) -> bool:
        return sampling.is_steady(np.asarray(values, float))

    def columns_of(
        self, name: str, array: Any, lengths: Collection[int] = ()
    ) -> list[readers.Column]:
        return [
            readers.Column(values=each.load, length=each.length, **vars(each.column))
            for each in expanded(name, array, self._options, set(lengths))
        ]


def reader_for(request: Request) -> tuple[str, readers.Reader] | None:
    """The user's own readers are asked before the built-in ones, and the latest first."""
    entries = [entry for entry in reversed(registry().entries) if entry.kind == "reader"]
    for entry in sorted(entries, key=lambda entry: entry.package == "fidiag"):
        try:
            reader = configure("reader", entry.name, {}).component
            if reader.recognises(request):
                return entry.name, reader
        except Exception as error:
            # One broken reader must not keep every other log from being read.
            warn(f"The reader {entry.name!r} failed, and is passed over ({error!r}).")
    return None


def table_from(reader: readers.Reader, request: Request, options: Options) -> Table:
    given = reader.read(request)
    if not isinstance(given, readers.Table):
        raise TypeError(f"read() gave {type(given).__name__}, not a fidiag.plugin.Table")
    if given.sheets:
        table = sheet_table(given.format, given.sheets, options)
    else:
        table = _of_columns(given, options)
    if given.axis and options.time is None and not options.dt:
        request.warn(names.not_time(given.axis))
    told = tuple(request.remarks)

    def batches(wanted: Sequence[int], notes: Notes) -> Iterator[Batch]:
        for batch in _blocks(given, wanted) if given.blocks else table.batches(wanted, notes):
            yield replace(batch, bytes_read=request.bytes_read)
        notes.remarks += [text for text in request.remarks if text not in (*told, *notes.remarks)]

    return replace(
        table,
        batches=batches,
        encoding=request.encoding,
        separator=given.separator,
        decimal=given.decimal or table.decimal,
        header_row=given.header_row or table.header_row,
        restarts=given.restarts,
        began=None if given.began is None else pd.Timestamp(given.began),
        remarks=(*table.remarks, *told),
        unread=given.unread,
    )


def _of_columns(given: readers.Table, options: Options) -> Table:
    """A column of times that is not listed comes after those that are."""
    clocks = [column.time for column in given.columns if column.time]
    listed = dict.fromkeys([*given.columns, *clocks, *filter(None, [given.time])])
    timing = {*clocks, given.time}
    found = {column: _variable(column, column in timing) for column in listed}
    for column, variable in found.items():
        if column.time and len(column.time) != len(column):
            raise ValueError(
                f"{column.name!r} has {len(column)} values at {len(column.time)} times"
            )
        variable.clock = found.get(column.time) if column.time else None
    variables = list(found.values())
    table = variables_table(given.format, told_apart(variables), options, given.unread)
    time = list(found).index(given.time) if given.time else None
    return replace(table, time=time, lengths=None if given.blocks else table.lengths)


def _variable(column: readers.Column, is_time: bool) -> Variable:
    name, aliases = str(column.name), tuple(column.aliases)
    unit, spare = column.unit or unit_of(name), column.spare or is_time
    return Variable(
        Column(name, unit, aliases, column.group, spare), len(column), partial(_load, column)
    )


def _load(column: readers.Column, rows: slice) -> Cells:
    cells, count = _cells(column.load(rows)), len(range(len(column))[rows])
    if len(cells) != count:
        raise ValueError(f"{column.name!r} gave {len(cells)} values for {count} rows")
    return cells


def _blocks(given: readers.Table, wanted: Sequence[int]) -> Iterator[Batch]:
    assert given.blocks
    for rows, values in given.blocks(wanted):
        cells = {number: _cells(values[number]) for number in wanted}
        if any(len(column) != len(rows) for column in cells.values()):
            raise ValueError("a block's columns differ in length from its row numbers")
        yield Batch(np.asarray(rows, np.intp), cells)


def _cells(values: Any) -> Cells:
    if isinstance(values, pa.Array) and values.type == pa.string():
        return values.fill_null("")
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biufc":
        return values.astype(values.dtype.newbyteorder("="), copy=False)
    return cells_of(values.to_pandas() if hasattr(values, "to_pandas") else pd.Series(values))
