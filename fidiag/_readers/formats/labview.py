"""LabVIEW measurement files: segments of rows, each under a header that gives its clock."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from fidiag._core.checks import Floats, Indices
from fidiag._errors import FidiagError
from fidiag._readers.formats.grid import Rows, batch_of
from fidiag._readers.formats.header import Header, NoRowsError
from fidiag._readers.formats.text import (
    BLOCK_CHARACTERS,
    decoded_as,
    lines_of,
    opened,
    tidy,
    whole_line,
)
from fidiag._readers.numbers import is_number, number
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS, Batch, Column, Lazy, Notes, Table
from fidiag._readers.time.names import names_time, not_time, unit_in

Fields = dict[str, list[str]]
_FIELD = r"^ *(?:\pL|\*\*\*)"
# Only what would part cells or lines is escaped, so any other backslash is part of a name.
_ESCAPE = re.compile(r"\\(2[Cc]|09|0[AaDd]|5[Cc])")


@dataclass(frozen=True)
class _Block:
    """Rows of data, each with its segment among `fields` and its place in that segment."""

    rows: Rows
    fields: list[Fields]
    segment: Indices
    place: Indices


def _blocks(path: Path, options: Options, separator: str) -> Iterator[_Block]:
    fields: Fields = {}
    first, done, in_data, special = 1, 0, False, False
    with opened(path, options.encoding) as (text, file):
        while block := text.read(BLOCK_CHARACTERS):
            lines = lines_of(block + whole_line(text, after=block))
            worded = np.asarray(pc.match_substring_regex(lines, _FIELD))
            worded = worded & ~np.asarray(pc.match_substring_regex(lines, r"^(?:NaN|Inf)\b"))
            segments, states = [fields], [0 if in_data and not special else -1]
            for line in lines.filter(worded).to_pylist():
                cells = line.split(separator)
                key = cells[0].strip()
                if special or key == "***Start_Special***":
                    special = key != "***End_Special***"
                elif key[0] != "*":
                    fields, in_data = fields | {key: cells}, key == "X_Value"
                    segments += [fields] * in_data
                states.append(len(segments) - 1 if in_data and not special else -1)
            segment = np.array(states)[np.cumsum(worded)]
            blank = np.asarray(pc.match_substring_regex(lines, r"^[\s,]*$"))
            keep = np.flatnonzero((segment >= 0) & ~worded & ~blank)
            segment = segment[keep]
            place = np.arange(len(keep)) - np.searchsorted(segment, segment) + done * (segment == 0)
            done = done * (len(segments) == 1) + int((segment == len(segments) - 1).sum())
            if len(keep):
                cells = pc.split_pattern(lines.take(keep), separator)
                yield _Block(
                    Rows(first + keep, cells, file.tell(), False), segments, segment, place
                )
            first += len(lines)


def _field(fields: Fields, key: str, column: int = 1) -> str:
    """A channel's entry, which stands over its X column in some files and over itself in others."""
    cells = [*fields.get(key, []), *[""] * (column + 1)]
    paired = column > 1 and fields["X_Value"][column - 1 : column] == ["X_Value"]
    return _unescaped(cells[column].strip() or cells[column - 1].strip() * paired)


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text)


def _began(fields: Fields, column: int) -> float:
    """Seconds since the start of the calendar, and NaN if the header gives no date."""
    day, clock = (re.findall(r"\d+", _field(fields, key, column)) for key in ("Date", "Time"))
    try:
        year, month, date = map(int, day)
        hour, minute, second = map(int, clock[:3])
        since = datetime(year, month, date, hour, minute, second) - datetime(2020, 1, 1)
    except ValueError:
        return np.nan
    return since.total_seconds() + float(f"0.{''.join(clock[3:4])}")


def _times(block: _Block, first: Fields, column: int, mark: str, tick: float) -> Floats:
    """The time that the headers imply. Where X0 starts again, their dates tell how much later."""
    origins, steps = np.zeros((2, len(block.fields)))
    began, start = _began(first, column), _field(first, "X0", column)
    for at in np.unique(block.segment):
        fields = block.fields[at]
        origins[at] = number(_field(fields, "X0", column), mark) or 0.0
        steps[at] = number(_field(fields, "Delta_X", column), mark) or np.nan
        if _field(fields, "X0", column) == start:
            origins[at] += np.nan_to_num(_began(fields, column) - began) / tick
    return np.asarray(origins[block.segment] + block.place * steps[block.segment])


def _axis_unit(fields: Fields) -> tuple[str, float | None]:
    """The unit of the X axis, and the seconds in it if it is one of time."""
    label, dimension = _field(fields, "X_Unit_Label"), _field(fields, "X_Dimension")
    if tick := unit_in(label, label):
        return label if unit_in("", label) else f"{tick:.15g} s", tick
    if (names_time(label) or not label) and dimension in ("Time", "Unknown", ""):
        return "s", 1.0
    return label or dimension, None


def read_labview(path: Path, options: Options) -> Table:
    with opened(path, options.encoding) as (text, _):
        start, encoding = tidy(text.read(2000)), text.encoding
    encoding, doubts = decoded_as(path, encoding, start)
    separator = "," if re.search(r"(?m)^Separator.Comma", start) else "\t"
    if (opening := next(_blocks(path, options, separator), None)) is None:
        raise NoRowsError("It holds no rows of numbers below a line of X_Value. Check the export.")
    fields = opening.fields[opening.segment[0]]
    names = fields["X_Value"]
    # Old writers declare no decimal mark, and use the computer's.
    commas = separator != "," and "," in _field(fields, "Delta_X") + _field(fields, "X0")
    mark = _field(fields, "Decimal_Separator") or ("," if commas else ".")
    unit, tick = _axis_unit(fields)
    columns = [
        Column(name, unit, spare=True)
        if name == "X_Value"
        else Column(_unescaped(name), _field(fields, "Y_Unit_Label", index), (name,))
        for index, name in enumerate(map(str.strip, names))
        if index < len(names) - 1 or name not in ("Comment", "")
    ]
    header = Header(columns, int(opening.rows.numbers[0]) - 1, 0, len(columns), ends_in_text=False)
    written = is_number(opening.rows.cells[0][0].as_py())
    implied = not written and bool(number(_field(fields, "Delta_X"), mark))

    def batch(block: _Block, wanted: Sequence[int], notes: Notes) -> Batch:
        rows = replace(block.rows, cells=pc.list_slice(block.rows.cells, 0, len(columns)))
        found = batch_of(rows, wanted, header, False, notes)
        if not (implied and 0 in wanted):
            return found
        channel = next((index for index in wanted if index and _step(fields, index)), 1)
        times = _times(block, fields, channel, mark, tick or 1.0)
        return replace(found, cells={**found.cells, 0: times})

    def batches(wanted: Sequence[int], notes: Notes) -> Iterator[Batch]:
        steps = {_step(fields, index) for index in wanted if not columns[index].spare}
        shared = written and names.count("X_Value") == 1
        if len((steps | {_step(fields, 1) * shared}) - {""}) > 1 and 0 in wanted:
            raise FidiagError(
                "The channels differ in Delta_X. Read those of one sample time"
                + (", with time=False and dt=." if shared else ".")
            )
        for block in _blocks(path, options, separator):
            for at, place in zip(*np.unique(block.segment, return_index=True), strict=True):
                if block.fields[at]["X_Value"] != names:
                    row = block.rows.numbers[place]
                    raise FidiagError(f"The channels change at row {row}. Split the file there.")
            yield batch(block, wanted, notes)

    doubted = not tick and options.time is None and not options.dt
    return Table(
        "LabVIEW",
        columns,
        Lazy(len(columns), lambda index: batch(opening, [index], Notes()).cells[index][:HEAD_ROWS]),
        batches,
        encoding=encoding,
        separator=separator,
        decimal=mark,
        header_row=header.names_row,
        time=0 if tick and (written or implied) else None,
        restarts=_field(fields, "Multi_Headings") == "Yes"
        or opening.segment[-1] > opening.segment[0],
        remarks=doubts + (not_time(unit),) * doubted,
    )


def _step(fields: Fields, column: int) -> str:
    step = _field(fields, "Delta_X", column)
    return step if is_number(step) else ""
