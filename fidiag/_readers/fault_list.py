"""Read a table of faults, a maintenance list or confirmed episodes, as labels of a dataset."""

import csv
import io
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fidiag._core.data.signals import Signals
from fidiag._core.data.truth import Label, record_numbers, record_spans
from fidiag._errors import FidiagError, counted, listing, suggestion, warn
from fidiag._readers.formats.formulas import unguarded
from fidiag._readers.formats.opening import naming
from fidiag._readers.formats.text import opened
from fidiag._readers.names import folded, matches
from fidiag._readers.numbers import number
from fidiag._readers.options import Options, in_utc
from fidiag._readers.table import Column
from fidiag._readers.time import dates
from fidiag._readers.time.stretch import Stretch

_NEEDED = ("channel", "start", "end")
_KNOWN = (*_NEEDED, "kind", "size", "record")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_TITLE_ROWS = 50
_MIDNIGHT = " 00:00:00"
_UNKNOWN = ("-", "?", "n/a", "na", "nan")
# What only a table of episodes has.
_EPISODES = {"verdict", "other_suspects", "id"}


def read_fault_list(
    source: Any,
    signals: Signals,
    channels: Sequence[str],
    *,
    timezone: str | None,
    day_first: bool | None,
) -> list[Label]:
    data = signals.data
    options = Options.of({"timezone": timezone, "day_first": day_first})
    if timezone and not in_utc(data):
        raise FidiagError("The data's times have no zone, so leave timezone= out.")
    clock = _Clock(data.variables["time"].values, record_numbers(data), in_utc(data), options)
    if isinstance(source, pd.DataFrame) and in_utc(source):
        clock.options = replace(options, timezone="UTC")
    labels, outside, rows = [], [], list(_rows(source))
    if day_first is None:
        clock.options = replace(clock.options, day_first=_day_order([row for _, row in rows]))
    for place, row in rows:
        try:
            channel, spans = _channel(row["channel"], channels), clock.spans(row)
            labels += [Label(channel, *span, _details(row)) for span in spans]
        except FidiagError as error:
            raise FidiagError(f"Row {place} of the list of faults: {error}") from None
        outside += [place] * (not spans)
    if outside and not labels:
        warn(f"No listed fault lies within the data, so all is labelled healthy. {clock.range}")
    elif outside:
        warn(
            f"{counted(len(outside), 'listed fault')} outside the data went unlabelled; the first "
            f"is in row {outside[0]}. {clock.range}"
        )
    return labels


def _day_order(rows: list[dict[str, Any]]) -> bool | None:
    """Whether the day comes first, if only one order reads all of the list's dates."""
    texts = [row[name] for row in rows for name in ("start", "end") if isinstance(row[name], str)]
    texts = [text for text in texts if dates.is_stamp(text)]
    days = [
        day for day in (dates.split(pa.array(texts)).days if texts else ()) if dates.is_day(day)
    ]
    orders = [x for x in (True, False) if not any(np.isnat(dates.day(day, x)) for day in days)]
    return orders[0] if len(orders) == 1 else None


def _rows(source: Any) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each row's number, and its cells by column. An empty cell is None."""
    if isinstance(source, str | os.PathLike):
        names, rows, workbook = _file_rows(source)
    else:
        try:
            table = pd.DataFrame(source)
        except (TypeError, ValueError):
            raise FidiagError(
                "faults must be a DataFrame, a list of dicts or a file, with the columns "
                f"{listing(_NEEDED)}."
            ) from None
        names, workbook = [str(name) for name in table.columns], False
        rows = list(enumerate(table.astype(object).to_numpy().tolist(), 1))
    columns = [Column(name) for name in names]
    for name in _KNOWN:
        found = matches(name, columns)
        if len(found) > 1 or (rows and not found and name in _NEEDED):
            raise FidiagError(
                f"The list of faults needs one column {name!r}. Its columns are {listing(names)}."
            )
        for at in found:
            names[at] = name
    read = [(place, dict(zip(names, map(_cell, cells), strict=True))) for place, cells in rows]
    read = [(place, row) for place, row in read if not _is_blank(row)]
    ends = [row[x] for _, row in read for x in ("start", "end") if row[x] is not None]
    # A spreadsheet cannot tell a day from its midnight.
    if workbook and not {*names} >= _EPISODES and all(str(x).endswith(_MIDNIGHT) for x in ends):
        for _, row in read:
            row["end"] = row["end"] and str(row["end"]).removesuffix(_MIDNIGHT)
    yield from read


def _is_blank(row: Mapping[str, Any]) -> bool:
    """Empty, or a catalog's row for a record without faults."""
    said = (*_NEEDED, "kind") if row.get("record") is not None else row
    return all(row.get(name) is None for name in said)


def _file_rows(path: Any) -> tuple[list[str], list[tuple[int, Any]], bool]:
    """The names, the rows below them, and whether the file is a workbook.

    The reader of logs is not used, since it takes a row with few numbers for a title or a total.
    """
    with naming(path):
        file = Path(os.path.expanduser(path))  # noqa: PTH111, as Path raises on an unknown user
        with file.open("rb") as start:
            workbook = start.read(4) in _WORKBOOKS
        for rows in _sheets(file) if workbook else _dialects(file):
            for at, cells in enumerate(rows[:_TITLE_ROWS]):
                names = [str(_cell(cell) or "") for cell in cells]
                if all(matches(name, map(Column, names)) for name in _NEEDED):
                    return names, [*_padded(rows, at + 1, len(names))], workbook
        raise FidiagError(f"It has no row that names the columns {listing(_NEEDED)}.")


def _padded(rows: list[list[Any]], first: int, width: int) -> Iterator[tuple[int, list[Any]]]:
    for place, cells in enumerate(rows[first:], first + 1):
        if any(_cell(cell) is not None for cell in cells[width:]):
            raise FidiagError(f"Row {place} has more cells than there are names. Quote its texts.")
        yield place, [*cells, *[None] * width][:width]


def _sheets(file: Path) -> list[Any]:
    try:
        sheets = pd.read_excel(file, None, header=None, dtype=object, keep_default_na=False)
    except Exception as error:
        # Each library has its own errors for a damaged file.
        raise FidiagError(
            f"It is no workbook that can be read ({error}). Save it as CSV."
        ) from error
    return [sheet.to_numpy().tolist() for sheet in sheets.values()]


def _dialects(file: Path) -> Iterator[list[list[str]]]:
    with opened(file, None) as (text, _):
        content = text.read().lstrip("\ufeff")
    for separator in ",;\t|":
        lines = io.StringIO(content, newline="")
        with suppress(csv.Error):
            yield list(csv.reader(lines, delimiter=separator, skipinitialspace=True))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return unguarded(value.strip()) or None
    return None if np.ndim(value) == 0 and pd.isna(value) else value


def _channel(name: Any, channels: Sequence[str]) -> str:
    if name is None:
        raise FidiagError("It names no channel. Fill in the one that was faulty, or drop the row.")
    name = f"{name:g}" if isinstance(name, float) else str(name)
    found = matches(name, map(Column, channels))
    if len(found) != 1:
        raise FidiagError(
            f"The data have no one channel {name!r}. {suggestion(name, channels)} Name a fault "
            "that is no signal's in process_faults=."
        )
    return channels[found[0]]


def _details(row: Mapping[str, Any]) -> dict[str, Any]:
    kind = None if row.get("kind") is None else folded(str(row["kind"]))
    details = {"kind": kind, "size": _number(row, "size")}
    if row.keys() >= _EPISODES:
        # A label sizes a gain as `Fault` does, by the share that is lost.
        if kind == "gain" and (factor := _number(row, "factor")) is not None:
            details["size"] = 1 - factor
        return details | {"episode": int(_number(row, "id") or 0)}
    for name, value in row.items():
        if name and name not in _KNOWN and value is not None:
            plain = value.item() if isinstance(value, np.number | np.bool_) else value
            details[name] = plain if isinstance(plain, int) or _is_finite(plain) else str(plain)
    return details


def _is_finite(value: Any) -> bool:
    return isinstance(value, float) and math.isfinite(value)


def _number(row: Mapping[str, Any], name: str) -> float | None:
    if row.get(name) is None or str(row[name]).lower() in _UNKNOWN:
        return None
    readings = {number(str(row[name]), mark) for mark in ".,"} - {None}
    found = number(str(row[name]), ".") if "," not in str(row[name]) else None
    found = readings.pop() if found is None and len(readings) == 1 else found
    if not _is_finite(found):
        raise FidiagError(f"Its {name} is {row[name]!r}, which is not clearly one number.")
    return found


def _is_ambiguous(stamp: str) -> bool:
    (day,) = dates.split(pa.array([stamp])).days
    first, second = (dates.day(day, order) for order in (True, False))
    return "." not in day and not np.isnat(first) and not np.isnat(second) and first != second


class _Clock:
    """Finds the samples between two times of the list."""

    def __init__(self, time: Any, record: Any, utc: bool, options: Options) -> None:
        self._time = time / np.timedelta64(1, "s") if time.dtype.kind == "m" else time
        self._record, self._utc, self.options = record, utc, options
        self.range = f"The data run from {self._time.min()} to {self._time.max()}."

    def spans(self, row: Mapping[str, Any]) -> list[tuple[int, int]]:
        if row["start"] is None and row["end"] is None and row.get("record") is None:
            raise FidiagError("It has neither a start nor an end.")
        after, before = (self._beyond(name, row[name]) for name in ("start", "end"))
        if (~after & ~before).any():
            raise FidiagError(f"It ends at {row['end']}, before its start at {row['start']}.")
        inside, record = after & before, _number(row, "record")
        if record is not None and record not in self._record:
            raise FidiagError(f"The data have no record {record:g}.")
        if record is not None:
            own = self._record == record
            # With an end, a fault may go on into later records.
            inside &= own if None in (row["start"], row["end"]) else np.maximum.accumulate(own)
        rows = np.flatnonzero(inside)
        again = np.flatnonzero(self._time[rows[1:]] <= self._time[rows[:-1]])
        if len(again) and record is None:
            raise FidiagError("Several records have these times. Add the column 'record'.")
        rows = rows[: again[0] + 1] if len(again) else rows
        runs = record_spans(rows - np.arange(len(rows)))
        return [(int(rows[first]), int(rows[stop - 1]) + 1) for first, stop in runs]

    def _beyond(self, name: str, bound: Any) -> Any:
        """Which samples lie on the fault's side of its start or its end."""
        time, written, zone = self._time, self._time, self.options.timezone
        if bound is None:
            return np.ones(len(time), bool)
        if time.dtype.kind == "M":
            text = str(bound)
            if not dates.is_stamp(text):
                raise FidiagError(f"Its {name} is {text!r}, but the data's times are dates.")
            if self.options.day_first is None and _is_ambiguous(text):
                raise FidiagError(f"Its {name} is {text!r}, not clearly one date. Pass day_first=.")
            if self._utc and not zone and not dates.has_zone(text):
                raise FidiagError(
                    f"Its {name} has no time zone, but the data's times are in UTC. Give the "
                    "list's as timezone=."
                )
            if zone:
                written = pd.DatetimeIndex(time, tz="UTC").tz_convert(zone).tz_localize(None).values
        elif isinstance(bound, str) and "," in bound:
            bound = _number({name: bound}, name)
        stretch = Stretch(replace(self.options, **{name: bound}))
        return stretch.holds(time, written, zoned=self._utc)
