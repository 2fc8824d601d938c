"""Take time from the settings above a table: its start, and its increment or sample rate."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta, timezone
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fidiag._core.data.layout import typical_step
from fidiag._readers.formats.cells import is_value
from fidiag._readers.names import words_of
from fidiag._readers.numbers import Numbers, number
from fidiag._readers.options import Options
from fidiag._readers.table import Batch, Cells, Column, Lazy, Notes, Table
from fidiag._readers.time import dates
from fidiag._readers.time.column import find_time, head_numbers, holds_stamps
from fidiag._readers.time.names import names_time, not_time, unit_in
from fidiag._readers.time.sampling import is_steady, moved
from fidiag._readers.units import brackets, is_unit, seconds_in

# Labels, in lower case and without spaces or units.
_AXIS = "(?:x|t|h|time|horizontal)"
_SAMPLE = "(?:sampl(?:e|ing)|scan|log(?:ging)?|record(?:ing)?|acquisition|data|update|frame|abtast)"
_STEP = re.compile(
    rf"{_AXIS}?increment|{_AXIS}(?:incr?|delta|step|resolution|interval)|delta[tx]|dt"
    rf"|{_SAMPLE}(?:intervall?|period)|sampl(?:e|ing)time|abtastzeit"
)
_RATE = re.compile(rf"{_SAMPLE}(?:rate|freq(?:uency|uenz)?)|fs")
# These may mean anything, unless their unit is one of time or of rate.
_VAGUE = re.compile(r"delta|interval|step|ts|rate|sampling")
_START = re.compile(rf"start(?:time)?|[tx]0|{_AXIS}(?:start|org|origin|zero)|hoffset")
_AXIS_UNIT = re.compile(rf"{_AXIS}(?:axis)?units?(?:label)?")
_ZONE = re.compile(r"(?:time)?zone(?:offset|name|id)?|tz|(?:utc|gmt)offset|zeitzone")
_BEGAN = re.compile(r"(?:start|begin)(?:date)?(?:time|zeit)?|t0|(?:recording|measurement|log)start")
_SETTING = re.compile(r"\W*([^\W\d][^:=]*?)\s*(?:[:=]\s*|\s+(?=[-+.\d])(?![^\[(]*[\])])|$)(.*)")
_AMOUNT = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*\[?([^\W\d][^\]]*|1/s|)\]?")
_PER_SECOND = re.compile(r"([kKMG]?)(?i:hz|sps|(?:s|sa|samples?|1) ?/ ?s(?:ec)?)")
_LONGEST_STEP = 86400.0
_TICKS = {"ns": 1e-9, "100 ns": 1e-7, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}


@dataclass(frozen=True)
class _Setting:
    label: str
    value: str
    unit: str


@dataclass(frozen=True)
class _Step:
    """`tick` is the seconds in the unit that it was written in, and None if it had none."""

    seconds: float
    tick: float | None
    setting: _Setting

    @property
    def of_time(self) -> bool:
        """Whether it says that it is one of time, as a bare "X increment" does not."""
        return bool(self.tick or re.search(f"{_SAMPLE}|^t|t$(?<!increment)", self.setting.label))


def _settings(table: Table) -> Iterator[_Setting]:
    """Each label with its value, which is in its own cell, in the next one or in the one below."""
    rows = [[" ".join(row)] if table.separator == " " else row[:200] for row in table.preamble]
    for row, below in pairwise([*rows, []]):
        for index, cell in enumerate(row):
            if not (match := _SETTING.fullmatch(cell[:200])):
                continue
            label = "".join(w for w in words_of(re.split(r"[\[(]", match[1])[0]) if not _aside(w))
            after, under = [*row[index + 1 :], "", ""], [*below[index:], ""][0]
            if match[2]:
                value = match[2]
            elif not _is_amount(after[0]) and _is_amount(under) and not _is_amount(row[-1]):
                value, after = under, [""]
            else:
                value, *after = after
            amount = None if dates.is_stamp(value) else _AMOUNT.fullmatch(value)
            units = [amount[2] if amount else "", *brackets(match[1]), *words_of(match[1])[1:]]
            units = [unit for unit in (*units, after[0]) if is_unit(unit) or _hertz(unit)]
            unit = next(iter(units), amount[2] if amount else "")
            yield _Setting(label, amount[1] if amount else value, unit)


def _aside(word: str) -> bool:
    """Whether a word of a label only gives its unit, as in `dt in ms`."""
    return word in ("in", "hz") or (word not in ("h", "d") and seconds_in(word) is not None)


def _is_amount(text: str) -> bool:
    return is_value(text) or bool(_AMOUNT.fullmatch(text))


def _hertz(unit: str) -> float | None:
    match = _PER_SECOND.fullmatch(unit.strip())
    return {"": 1, "K": 1e3, "M": 1e6, "G": 1e9}[match[1].upper()] if match else None


def _number(setting: _Setting, table: Table) -> float | None:
    readings = [number(setting.value, mark) for mark in (table.decimal or ".", ".", ",")]
    return next((value for value in readings if value is not None), None)


def _step(settings: Sequence[_Setting], table: Table, axis_unit: str) -> _Step | None:
    """The first step that is stated with a unit, or else the first without."""
    found = []
    for setting in settings:
        step, rate = _STEP.fullmatch(setting.label), _RATE.fullmatch(setting.label)
        value = _number(setting, table) if step or rate or _VAGUE.fullmatch(setting.label) else 0
        if not value or not 1e-30 < value < 1e15:
            continue
        if hertz := _hertz(setting.unit):
            found += [] if step else [_Step(1 / (value * hertz), 1.0, setting)]
        elif tick := seconds_in(setting.unit or (axis_unit if step else "")):
            found.append(_Step(float(f"{value * tick:.15g}"), tick, setting))
        elif not setting.unit and (step or rate):
            found.append(_Step(value if step else 1 / value, None, setting))
    found = [step for step in found if step.seconds <= _LONGEST_STEP]
    return min(found, key=lambda step: step.tick is None, default=None)


def _date(setting: _Setting, options: Options) -> pd.Timestamp | None:
    """A date that can be read in two ways is passed over."""
    if not dates.is_stamp(setting.value):
        return None
    parts = dates.split(pa.array([setting.value]))
    orders = (True, False) if options.day_first is None else (options.day_first,)
    days = {date for order in orders if not np.isnat(date := parts.dates(order)[0])}
    if len(days) != 1 or not parts.has_clock[0] or np.isinf(offset := parts.offset[0]):
        return None
    return pd.Timestamp(days.pop(), tz=None if np.isnan(offset) else timezone(timedelta(0, offset)))


def with_stated_origin(table: Table, options: Options) -> Table:
    """The table, with the time zone and the date of the start that its settings give."""
    settings = list(_settings(table))
    zones = (each for each in settings if _ZONE.fullmatch(each.label))
    zone = next((each.value for each in zones), "")
    zone = f"+{zone}" if zone[:1].isdigit() else zone
    starts = (_date(each, options) for each in settings if _BEGAN.fullmatch(each.label))
    return replace(table, zone=zone, began=table.began or next(filter(None, starts), None))


def _start(settings: Sequence[_Setting], table: Table, step: _Step, options: Options) -> Any:
    """Seconds or a date."""
    for setting in (setting for setting in settings if _START.fullmatch(setting.label)):
        if dates.is_stamp(setting.value):
            if (date := _date(setting, options)) and not date.tz:
                return date.to_datetime64()
        elif (value := _number(setting, table)) is not None:
            tick = seconds_in(setting.unit) if setting.unit else step.tick or 1.0
            if tick:
                return value * tick
    return 0.0


def with_stated_time(table: Table, options: Options) -> Table:
    """The table, with the unit that its settings give its time, or with a last column of time."""
    settings = list(_settings(table))
    axis_unit = next((s.value for s in settings if _AXIS_UNIT.fullmatch(s.label)), "")
    step = _step(settings, table, axis_unit)
    if options.time is False or not (step or axis_unit):
        return table
    time = find_time(table, options, (), Notes())
    leading = [n for n, column in enumerate(table.columns[:9]) if column.name or not column.spare]
    axis = next(iter(time or (n for n in leading if len(head_numbers(table, n)))), 0)
    column = table.columns[axis]
    if time and (len(time) > 1 or holds_stamps(table, axis) or unit_in(column.name, column.unit)):
        return table
    certain = options.time is not None or names_time(column.name)
    if is_unit(axis_unit) and not seconds_in(axis_unit):
        remark = "" if options.dt else not_time(axis_unit)
        return table if certain else _changed(table, time, remark, spare=True)
    twins = [n for n, other in enumerate(table.columns) if other.name == column.name != ""]
    values = head_numbers(table, axis)
    pace = typical_step(np.diff(values)) if len(values) > 2 and is_steady(values) else None
    counter = pace == 1 and not (values % 1).any() and not is_unit(column.unit)
    unit = axis_unit if time and seconds_in(axis_unit) and not step else ""
    if step and pace and not (counter and not certain and len(twins) < 2):
        unit = next(
            (u for u, tick in _TICKS.items() if abs(pace * tick / step.seconds - 1) < 0.02), ""
        )
        if not time and (is_unit(column.unit) or not (unit and step.of_time)):
            return table  # the rows go by an axis which is not known to be time
    if unit:
        return replace(_changed(table, twins or [axis], unit=unit, spare=True), time=axis)
    if not step or options.time is not None or (options.dt and not step.tick):
        return table
    if time and not (counter and (step.tick or not certain)):
        return table
    start = _start(settings, table, step, options)
    return _with_time(table, start, step, axis if counter else None)


def _changed(table: Table, numbers: Sequence[int], remark: str = "", **changes: Any) -> Table:
    columns = [replace(c, **changes) if n in numbers else c for n, c in enumerate(table.columns)]
    return replace(table, columns=columns, remarks=(*table.remarks, *filter(None, [remark])))


def _with_time(table: Table, start: Any, step: _Step, counter: int | None) -> Table:
    """Time goes by the column that counts the rows, if there is one, so that its gaps show."""
    last = len(table.columns)
    source = counter or 0
    origin = 0.0 if counter is None else head_numbers(table, counter)[0]

    def times(batch: Batch, before: int) -> Cells:
        counts = before + np.arange(len(batch.rows), dtype=float)
        if counter is not None:
            cells = batch.cells[counter]
            counts = Numbers("", cells[:0], table.decimal or ".", None).parse(cells, batch.rows)
        stamps = moved(start, (counts - origin) * step.seconds)
        return pd.DatetimeIndex(stamps) if stamps.dtype.kind == "M" else stamps

    def batches(wanted: Sequence[int], notes: Notes) -> Iterator[Batch]:
        before = 0
        for batch in table.batches([source if n == last else n for n in wanted], notes):
            added = {last: times(batch, before)} if last in wanted else {}
            yield replace(batch, cells={**batch.cells, **added})
            before += len(batch.rows)

    # Instruments leave out the unit of a fraction of a second, but a whole number may be anything.
    written = _number(step.setting, table) or 0
    doubt = not step.tick and written >= 1 and (written == step.seconds or written <= 60)
    remark = (
        f"Its header gives a sample time or rate of {step.setting.value} without a unit, so "
        f"{step.seconds:g} s a sample is assumed. Pass dt= to confirm or correct that."
    )
    noted = _changed(table, [] if counter is None else [counter], remark * doubt, spare=True)
    first = times(table.first_rows([source]), 0)
    return replace(
        noted,
        columns=[*noted.columns, Column("time" * table.headed, "s")],
        head=Lazy(last + 1, lambda n: first if n == last else table.head[n]),
        batches=batches,
        time=last,
        stated=times,
    )
