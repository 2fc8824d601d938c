"""LabVIEW measurement files: segments of rows, each under a header that gives its clock."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from fidiag._errors import FidiagError
from fidiag._readers.formats.grid import Rows, grid_table
from fidiag._readers.formats.header import Header, NoRowsError, Row
from fidiag._readers.formats.text import opened, tidy
from fidiag._readers.numbers import is_number, number
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS, Batch, Column, Notes, Table
from fidiag._readers.time import dates

Fields = dict[str, list[str]]


def _segments(lines: Sequence[str], separator: str) -> list[tuple[Fields, list[Row]]]:
    segments: list[tuple[Fields, list[Row]]] = []
    fields: Fields = {}
    in_data = special = False
    for row, line in enumerate(lines, start=1):
        cells = line.split(separator)
        key = cells[0].strip()
        if special or key == "***Start_Special***":
            special = key != "***End_Special***"
        elif key == "X_Value":
            segments.append((fields | {key: cells}, []))
            in_data = True
        elif key[:1].isalpha() and key not in ("NaN", "Inf"):
            fields[key], in_data = cells, False
        elif in_data and line.strip(separator + " "):
            segments[-1][1].append((row, cells))
    return [segment for segment in segments if segment[1]]


def _field(fields: Fields, key: str, column: int = 1) -> str:
    return [*fields.get(key, []), *[""] * (column + 1)][column].strip()


def _began(fields: Fields) -> np.datetime64:
    stamp = pa.array([f"{_field(fields, 'Date')} {_field(fields, 'Time')}"])
    return np.datetime64(dates.split(stamp).dates(False)[0])


def _fill_in_time(segments: list[tuple[Fields, list[Row]]], mark: str) -> bool:
    """Write the time that the headers imply into the empty first column."""
    origins = [number(_field(fields, "X0"), mark) or 0.0 for fields, _ in segments]
    for origin, (fields, rows) in zip(origins, segments, strict=True):
        step = number(_field(fields, "Delta_X"), mark)
        if not step:
            return False
        if len(set(origins)) == 1:
            since = (_began(fields) - _began(segments[0][0])) / np.timedelta64(1, "s")
            origin += float(np.nan_to_num(since))
        for index, (_, cells) in enumerate(rows):
            cells[0] = f"{origin + index * step:.15e}".replace(".", mark)
    return True


def read_labview(path: Path, options: Options) -> Table:
    with opened(path, options.encoding) as (text, _):
        content, encoding = tidy(text.read()), text.encoding
    separator = "," if re.search(r"(?m)^Separator.Comma", content[:2000]) else "\t"
    segments = _segments(content.split("\n"), separator)
    if not segments:
        raise NoRowsError("It holds no rows of numbers below a line of X_Value. Check the export.")
    fields = segments[0][0]
    names = fields["X_Value"]
    for other, rows in segments:
        if other["X_Value"] != names:
            raise FidiagError(f"The channels change at row {rows[0][0]}. Split the file there.")
    data = [row for _, rows in segments for row in rows]
    # Old writers declare no decimal mark, and use the computer's.
    commas = separator != "," and "," in _field(fields, "Delta_X") + _field(fields, "X0")
    mark = _field(fields, "Decimal_Separator") or ("," if commas else ".")
    timed = is_number(data[0][1][0]) or _fill_in_time(segments, mark)
    columns = [
        Column(name.strip(), "s" if name == "X_Value" else _unit(fields, index))
        for index, name in enumerate(names)
        if index < len(names) - 1 or name.strip() not in ("Comment", "")
    ]
    data = [(row, cells[: len(columns)]) for row, cells in data]
    header = Header(columns, data[0][0] - 1, data[0][0], len(columns), ends_in_text=False)
    table = grid_table("LabVIEW", data[:HEAD_ROWS], header, lambda: [Rows.of(data)])

    def batches(wanted: Sequence[int], notes: Notes) -> Iterator[Batch]:
        steps = {_step(fields, index) for index in wanted if names[index] != "X_Value"} - {""}
        if len(steps | {_step(fields, 1)} - {""}) > 1 and 0 in wanted:
            raise FidiagError(
                "The channels differ in Delta_X. Read those of one sample time, with "
                "time=False and dt=."
            )
        return table.batches(wanted, notes)

    return replace(
        table,
        batches=batches,
        encoding=encoding,
        separator=separator,
        decimal=mark,
        time=0 if timed else None,
        restarts=len(segments) > 1,
    )


def _own(fields: Fields, key: str, column: int) -> str:
    """A channel's entry, which stands over its X column in some files and over itself in others."""
    paired = fields["X_Value"].count("X_Value") > 1
    return _field(fields, key, column) or (_field(fields, key, column - 1) if paired else "")


def _unit(fields: Fields, column: int) -> str:
    unit = _own(fields, "Y_Unit_Label", column)
    return "" if unit == "Y_Unit_Label" else unit


def _step(fields: Fields, column: int) -> str:
    step = _own(fields, "Delta_X", column)
    return step if is_number(step) else ""
