"""LabVIEW measurement files: segments of rows, each under a header that gives its clock."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidiag import FidiagError
from fidiag.plugin import Column, Request, Table, hookimpl

Fields = dict[str, list[str]]
_FIELD = r"^ *(?:\pL|\*\*\*)"
# Only what would part cells or lines is escaped, so any other backslash is part of a name.
_ESCAPE = re.compile(r"\\(2[Cc]|09|0[AaDd]|5[Cc])")
_EPOCH = datetime(2020, 1, 1)


@dataclass(frozen=True)
class _Block:
    """Rows of data, each with its segment among `fields` and its place in that segment."""

    rows: NDArray[np.intp]
    cells: Any
    fields: list[Fields]
    segment: NDArray[np.intp]
    place: NDArray[np.intp]

    @property
    def widths(self) -> NDArray[np.intp]:
        return np.asarray(np.diff(self.cells.offsets))

    def column(self, number: int) -> Any:
        import pyarrow as pa

        places = np.asarray(self.cells.offsets)[:-1] + number
        return self.cells.values.take(pa.array(places, mask=self.widths <= number))


def _blocks(request: Request, separator: str) -> Iterator[_Block]:
    import pyarrow as pa
    import pyarrow.compute as pc

    fields: Fields = {}
    first, done, in_data, special = 1, 0, False, False
    for text in request.text():
        lines = pc.split_pattern(pa.array([text.removesuffix("\n")]), "\n").values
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
            yield _Block(first + keep, cells, segments, segment, place)
        first += len(lines)


def _field(fields: Fields, key: str, column: int = 1) -> str:
    """A channel's entry, which stands over its X column in some files and over itself in others."""
    cells = [*fields.get(key, []), *[""] * (column + 1)]
    paired = column > 1 and fields["X_Value"][column - 1 : column] == ["X_Value"]
    return _unescaped(cells[column].strip() or cells[column - 1].strip() * paired)


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text)


def _began(fields: Fields, column: int) -> float:
    """Seconds since `_EPOCH`, and NaN if the header gives no date."""
    day, clock = (re.findall(r"\d+", _field(fields, key, column)) for key in ("Date", "Time"))
    try:
        year, month, date = map(int, day)
        hour, minute, second = map(int, clock[:3])
        since = datetime(year, month, date, hour, minute, second) - _EPOCH
    except ValueError:
        return np.nan
    return since.total_seconds() + float(f"0.{''.join(clock[3:4])}")


def _times(block: _Block, first: Fields, column: int, tick: float) -> NDArray[np.float64]:
    """The time that the headers imply. Where X0 starts again, their dates tell how much later."""
    origins, steps = np.zeros((2, len(block.fields)))
    began, start = _began(first, column), _field(first, "X0", column)
    for at in np.unique(block.segment):
        fields = block.fields[at]
        origins[at] = _number(_field(fields, "X0", column)) or 0.0
        steps[at] = _number(_field(fields, "Delta_X", column)) or np.nan
        if _field(fields, "X0", column) == start:
            origins[at] += np.nan_to_num(_began(fields, column) - began) / tick
    return np.asarray(origins[block.segment] + block.place * steps[block.segment])


def _axis_unit(fields: Fields, request: Request) -> tuple[str, float | None]:
    """The unit of the X axis, and the seconds in it if it is one of time."""
    label, dimension = _field(fields, "X_Unit_Label"), _field(fields, "X_Dimension")
    if tick := request.seconds_in(label):
        return label if label.isalpha() else f"{tick:.15g} s", tick
    if (request.names_time(label) or not label) and dimension in ("Time", "Unknown", ""):
        return "s", 1.0
    return label or dimension, None


class LabView:
    """LabVIEW measurement files, .lvm."""

    def recognises(self, request: Request) -> bool:
        return request.first_text.startswith("LabVIEW Measurement")

    def read(self, request: Request) -> Table:
        separator = "," if re.search(r"(?m)^Separator.Comma", request.first_text) else "\t"
        if (opening := next(_blocks(request, separator), None)) is None:
            raise FidiagError(
                "It holds no rows of numbers below a line of X_Value. Check the export."
            )
        return _Measurement(request, separator, opening).table()


class _Measurement:
    def __init__(self, request: Request, separator: str, opening: _Block) -> None:
        self._request, self._separator, self._opening = request, separator, opening
        self._fields = fields = opening.fields[opening.segment[0]]
        self._names = [name.strip() for name in fields["X_Value"]]
        if self._names[-1] in ("Comment", ""):
            self._names.pop()
        self._unit, self._tick = _axis_unit(fields, request)
        self._written = _number(opening.cells[0][0].as_py()) is not None
        self._implied = not self._written and bool(_number(_field(fields, "Delta_X")))

    def table(self) -> Table:
        fields, opening = self._fields, self._opening
        # Old writers declare no decimal mark, and use the computer's.
        commas = self._separator != "," and "," in _field(fields, "Delta_X") + _field(fields, "X0")
        columns = []
        for index, name in enumerate(self._names):
            first = self._cells(opening, [index])[index][:1000]
            if name == "X_Value":
                columns.append(Column(name, first, unit=self._unit, spare=True))
            else:
                unit = _field(fields, "Y_Unit_Label", index)
                columns.append(Column(_unescaped(name), first, unit=unit, aliases=[name]))
        return Table(
            "LabVIEW",
            columns,
            blocks=self._blocks,
            time=columns[0] if self._tick and (self._written or self._implied) else None,
            restarts=_field(fields, "Multi_Headings") == "Yes"
            or opening.segment[-1] > opening.segment[0],
            began=self._zero(),
            axis="" if self._tick else self._unit,
            separator=self._separator,
            decimal=_field(fields, "Decimal_Separator") or ("," if commas else "."),
            header_row=int(opening.rows[0]) - 1,
        )

    def _zero(self) -> datetime | None:
        """The date in the header is that of X0. Without a clock, it is in 1904."""
        start = _number(_field(self._fields, "X0")) or 0.0
        seconds = _began(self._fields, 1) - start * (self._tick or 1.0)
        return _EPOCH + timedelta(seconds=seconds) if abs(seconds) < 1.5e9 else None

    def _cells(self, block: _Block, wanted: Sequence[int]) -> dict[int, Any]:
        cells = {index: block.column(index) for index in wanted}
        if self._implied and 0 in wanted:
            channel = next((index for index in wanted if index and _step(self._fields, index)), 1)
            cells[0] = _times(block, self._fields, channel, self._tick or 1.0)
        return cells

    def _blocks(self, wanted: Sequence[int]) -> Iterator[tuple[Any, Mapping[int, Any]]]:
        fields, short = self._fields, list[int]()
        steps = {_step(fields, index) for index in wanted if self._names[index] != "X_Value"}
        shared = self._written and self._names.count("X_Value") == 1
        if len((steps | {_step(fields, 1) * shared}) - {""}) > 1 and 0 in wanted:
            raise FidiagError(
                "The channels differ in Delta_X. Read those of one sample time"
                + (", with time=False and dt=." if shared else ".")
            )
        for block in _blocks(self._request, self._separator):
            for at, place in zip(*np.unique(block.segment, return_index=True), strict=True):
                if block.fields[at]["X_Value"] != fields["X_Value"]:
                    row = block.rows[place]
                    raise FidiagError(f"The channels change at row {row}. Split the file there.")
            short = short or block.rows[block.widths <= max(wanted, default=0)][:1].tolist()
            yield block.rows, self._cells(block, wanted)
        for row in short:
            self._request.warn(
                f"Rows end early, so their last cells count as missing; the first is row {row}."
            )


def _number(text: str) -> float | None:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if np.isfinite(value) else None


def _step(fields: Fields, column: int) -> str:
    step = _field(fields, "Delta_X", column)
    return "" if _number(step) is None else step


@hookimpl
def fidiag_readers() -> Mapping[str, type[LabView]]:
    return {"labview": LabView}
