"""Decide which column is time. A signal must never be taken for it."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.layout import typical_step
from fidiag._errors import FidiagError
from fidiag._readers.names import as_list, find, folded, words_of
from fidiag._readers.numbers import Numbers, is_number
from fidiag._readers.options import Options
from fidiag._readers.table import Cells, Notes, Table, is_text, row_numbers
from fidiag._readers.time.dates import is_day, is_stamp
from fidiag._readers.time.names import hints_time, names_counter, names_time, unit_in
from fidiag._readers.time.sampling import is_steady

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_EDGE = 500
_MILLIS = ("ms", "msec", "millis", "millitm", "millisecond", "milliseconds")


def texts_of(table: Table, number: int) -> list[str]:
    """Some cells from all over the head of a column of text."""
    cells = table.head[number]
    if not is_text(cells):
        return []
    texts = [text for cell in cells.to_pylist() if (text := cell.strip())]
    return texts[:: len(texts) // 20 + 1]


def head_numbers(table: Table, number: int) -> Floats:
    """The numbers at the head of a column. There are none in one that cannot be parsed."""
    cells = table.head[number]
    try:
        values = Numbers("", cells, None, table.decimal or ".").parse(
            cells, row_numbers(len(cells))
        )
    except FidiagError:
        return np.empty(0)
    return np.asarray(values[~np.isnan(values)])


def holds_numbers(table: Table, number: int) -> bool:
    """The first cell usually settles it."""
    cells = table.head[number]
    plain = is_text(cells) and len(cells) and re.fullmatch(r"-?\d{1,20}(\.\d+)?", cells[0].as_py())
    return bool(plain or len(head_numbers(table, number)))


def holds_stamps(table: Table, number: int) -> bool:
    if not is_text(table.head[number]):
        return bool(table.head[number].dtype.kind == "M")
    texts = texts_of(table, number)
    return 2 * sum(not is_number(text) and is_stamp(text) for text in texts) > len(texts)


def is_timing(table: Table, number: int) -> bool:
    """Whether a column could be the time axis, as against the date of a batch."""
    timelike = _is_named(table, number) or holds_stamps(table, number)
    return timelike and _variety(table, [number]) > 0.5


def holds_milliseconds(table: Table, number: int) -> bool:
    """Whether a column gives the fractions of the whole seconds to its left, as loggers do."""
    if not 0 < number < len(table.columns) or folded(table.columns[number].name) not in _MILLIS:
        return False
    clocks, own = texts_of(table, number - 1), texts_of(table, number)
    whole = 2 * sum(bool(re.search(r"\d:\d\d:\d\d$", text)) for text in clocks) > len(clocks)
    return whole and 2 * sum(bool(re.fullmatch(r"\d{1,3}", text)) for text in own) > len(own)


def counts_rows(table: Table, number: int) -> bool:
    """Whether a column numbers the rows. It may skip some, or start again."""
    name = table.columns[number].name
    if not (names_counter(name) or (table.headed and not name)):
        return False
    values = head_numbers(table, number)
    steps = np.diff(values)
    step = np.median(steps) if len(steps) else 1
    even = 2 * np.count_nonzero(steps == step) >= len(steps) and step >= 1
    return bool(len(values) and (even or name == "sample") and (values % 1 == 0).all())


def find_time(table: Table, options: Options, signals: Collection[int], notes: Notes) -> list[int]:
    """The column of time, or those that make it up, such as a date and a clock. May be none."""
    if options.time is False:
        return []
    if options.time is not None:
        given = [find(table, column) for column in as_list(options.time)]
        return _with_partner(table, given[0]) if len(given) == 1 else given
    if table.clocks and table.lengths:
        lengths = table.lengths
        own = signals or [n for n, column in enumerate(table.columns) if not column.spare]
        longest = max(sorted(own), key=lambda n: (lengths[n], n in table.clocks), default=-1)
        if longest in table.clocks:
            return [table.clocks[longest]]
    found = [table.time] if table.time is not None else _search(table, options, signals, notes)
    return [_own_time(table, found[0], signals)] if len(found) == 1 else found


def _own_time(table: Table, time: int, signals: Collection[int]) -> int:
    """Where each signal has a column of times before it, that of the first signal."""
    own = min(signals, default=0) - 1
    if own <= time + 1 or (own - time) % 2 or own in signals:
        return time
    return own if is_twin(table, own, time) else time


def is_twin(table: Table, number: int, time: int) -> bool:
    """Whether a column is headed as the time is, as `Flow Time` is beside `Level Time`."""
    one, other = (words_of(table.columns[n].name)[-1:] for n in (number, time))
    named = table.columns[number].spare or is_timing(table, number)
    return (bool(one) and one == other and named) or is_own_clock(table, number, time)


def is_own_clock(table: Table, number: int, time: int) -> bool:
    """Whether a column holds the times of a signal beside it, as `t2` or `flow_time` may.

    It is named like the time, and runs as a clock does from about the same moment.
    """
    if not time + 1 < number < len(table.columns):
        return False
    own, common = (table.columns[n].name for n in (number, time))
    shared = {word for word in words_of(own) if word.isalpha()} & set(words_of(common))
    if not (own == common or any(hints_time(w, "") or w in ("x", "stamp") for w in shared)):
        return False
    values, times = head_numbers(table, number), head_numbers(table, time)
    step, dt = (typical_step(np.diff(each)) for each in (values, times))
    if not (step and dt and is_steady(values)) or (not own and abs(step / dt - 1) > 0.05):
        return False
    return bool(abs(values[0] - times[0]) <= 2 * max(step, dt))


def repeating_time(table: Table) -> list[int]:
    """The time of a table in which many rows may share each moment, so that it is not steady."""
    if table.time is not None:
        return [table.time]
    numbers = range(len(table.columns))
    stamped = [_with_partner(table, number) for number in numbers if holds_stamps(table, number)]
    stamped.sort(key=lambda found: (-_variety(table, found), not _is_named(table, found[0])))
    if stamped and (len(table.head[0]) * _variety(table, stamped[0]) > 1.5):
        return stamped[0]
    named = [[number] for number in numbers if _is_named(table, number)]
    hinted = [[n] for n in numbers if hints_time(table.columns[n].name, table.columns[n].unit)]
    nameless = [[n] for n in numbers[:2] if not table.columns[n].name]
    rising = [
        found
        for found in (*hinted, *nameless)
        if len(values := head_numbers(table, found[0])) > 1 and np.mean(np.diff(values) >= 0) > 0.9
    ]
    return _calendar(table) or next(iter([*named, *stamped, *rising]), [])


def _search(table: Table, options: Options, signals: Collection[int], notes: Notes) -> list[int]:
    numbers = list(range(len(table.columns)))
    # In a very wide table, time stands near an edge.
    numbers = numbers[:_EDGE] + numbers[_EDGE:][-_EDGE:]
    if table.lengths and signals:
        numbers = [n for n in numbers if table.lengths[n] == table.lengths[min(signals)]]
    free = [number for number in numbers if number not in signals]
    named = [number for number in numbers if _is_named(table, number)]
    stamped = [_with_partner(table, number) for number in free if holds_stamps(table, number)]
    stamped.sort(key=lambda found: (-round(_variety(table, found), 1), found[0] not in named))
    varied = [found for found in stamped if _variety(table, found) > 0.9]
    if varied and (0 in varied[0] or set(varied[0]) & set(named)):
        return varied[0]
    if calendar := _calendar(table):
        return calendar
    values = {number: head_numbers(table, number) for number in named}
    certain = [n for n in named if len(values[n]) and (n in free or is_steady(values[n]))]
    for number in certain:
        if is_steady(values[number]):
            return [number]
    if varied:
        return varied[0]
    for number in free:
        if _may_be_time(table, number, options):
            return [number]
    # Time that stands still or jumps about is still time, and is refused further on.
    for found in stamped:
        coarse = _variety(table, found) > max(0.05, 3 / len(table.head[found[0]]))
        if found[0] in named or found[0] == 0 or coarse:
            return found
    if certain or (options.date_format and (certain := named or free)):
        return certain[:1]
    for number in named:
        if number in free and re.search(r"\d", "".join(texts_of(table, number))):
            return [number]
    _remark_on_doubt(table, free, options, notes)
    return []


def own_name(table: Table, number: int) -> str:
    """A column's name without the structs around it, as in `run.time`."""
    column = table.columns[number]
    field = column.name.rpartition(".")[2]
    return field if field != column.name and field in column.aliases else column.name


def _is_named(table: Table, number: int) -> bool:
    column = table.columns[number]
    name = own_name(table, number)
    matrix = column.group and name.startswith(column.group.rpartition(".")[2])
    return not matrix and names_time(f"{name} [{column.unit}]" if name == "t" else name)


def _variety(table: Table, numbers: list[int]) -> float:
    """The share of distinct stamps, which tells time from the date of a batch or an export."""
    columns = [table.head[number] for number in numbers]
    lists = [cells.to_pylist() if is_text(cells) else _plain(cells).tolist() for cells in columns]
    return len(set(zip(*lists, strict=True))) / max(len(lists[0]), 1)


def _plain(cells: Cells) -> Cells:
    """Dates as counts, which unlike Python's dates may lie in any year."""
    return cells.asi8 if cells.dtype.kind == "M" else cells


def _with_partner(table: Table, number: int) -> list[int]:
    """A column of days goes with the clock times beside it, and those with their milliseconds."""
    found = _day_and_clock(table, number)
    return [*found, *[found[-1] + 1] * holds_milliseconds(table, found[-1] + 1)]


def _day_and_clock(table: Table, number: int) -> list[int]:

    def kind(at: int) -> str:
        if not 0 <= at < len(table.columns):
            return ""
        cells, texts = table.head[at], texts_of(table, at)
        if not is_text(cells):
            return "day" if cells.dtype.kind == "M" and cells.is_normalized else ""
        if 2 * sum(is_day(text.removesuffix(" 00:00:00")) for text in texts) > len(texts):
            return "day"
        if 2 * sum(text.upper() in ("AM", "PM") for text in texts) > len(texts):
            return "half"
        clocks = sum(text.partition(":")[0].isdigit() and is_stamp(text) for text in texts)
        return "clock" if 2 * clocks > len(texts) and ":" in texts[0] + texts[-1] else ""

    for day, clock in [(number, number + 1), (number - 1, number)]:
        if (kind(day), kind(clock)) == ("day", "clock"):
            return [day, clock, *[clock + 1] * (kind(clock + 1) == "half")]
        if (kind(day), kind(clock)) == ("clock", "day"):
            return [clock, day]
    return [number]


def _calendar(table: Table) -> list[int]:
    """Columns named year, month, day, hour and so on."""
    names = [folded(column.name) for column in table.columns]
    found = [names.index(part) for part in _CALENDAR if part in names]
    whole = [names[number] for number in found] == list(_CALENDAR[: len(found)])
    return found if whole and len(found) > 3 else []


def _may_be_time(table: Table, number: int, options: Options) -> bool:
    column = replace(table.columns[number], name=own_name(table, number))
    alone = column.group and all(other.group == column.group for other in table.columns)
    nameless = number == 0 and (not column.name or alone) and len(table.columns) > 1
    if not table.headed and 0 < number < min(len(table.columns) - 1, 9):
        nameless = not any(holds_numbers(table, before) for before in range(number))
    # Time seldom comes last, so there it takes more rows to show.
    last = not table.headed and 0 < number == len(table.columns) - 1
    nameless = nameless or (last and len(table.head[number]) >= 20)
    if column.spare or not (nameless or hints_time(column.name, column.unit)):
        return False
    values = head_numbers(table, number)
    if len(values) < 3 and (nameless or column.name != "t"):
        return False
    counts = np.array_equal(values, values[:1] + np.arange(len(values)))
    # Steps of 1 may only number the rows: they do under a header that leaves them unnamed.
    doubted = options.dt not in (None, 1) or (table.headed and not column.name)
    if counts and doubted and not unit_in(column.name, column.unit) and not options.time_unit:
        return False
    if column.name == "t":
        # Stamps that repeat or run backward must be refused, and not overlooked.
        return is_steady(values) or is_steady(-values) or _rises(values, share=0.01)
    # An axis in seconds is time though extra rows unsettle its pace. A signal stands further right.
    axis = number < 2 and unit_in(column.name, column.unit) and len(values) >= 10
    return is_steady(values) or bool(axis and _rises(values, share=1))


def _rises(values: Floats, share: float = 0.5) -> bool:
    steps = np.diff(values)
    return len(values) > 0 and bool((steps >= 0).all() and (steps > 0).sum() >= share * len(steps))


def _remark_on_doubt(table: Table, free: list[int], options: Options, notes: Notes) -> None:
    """Time that is overlooked would have its gaps bridged in silence."""
    if options.dt or 0 not in free or (table.columns[0].spare and table.remarks):
        return
    values, texts = head_numbers(table, 0), texts_of(table, 0)
    if 2 * sum(bool(re.search(r"\d:\d\d", text)) for text in texts) > len(texts):
        notes.remarks.append(
            f"{table.label(0)} looks like time, but {texts[0][:60]!r} cannot be read, so gaps go "
            "unseen. Pass encoding= if that is garbled, date_format=, or time=False."
        )
    steps = np.diff(values)
    if len(values) < 10 or not _rises(values) or set(steps) == {1}:
        return
    if not names_counter(table.columns[0].name):
        notes.remarks.append(
            f"{table.label(0)} only ever rises, but was not taken for time. Pass time=0 if it is "
            "time, or time=False if it is not."
        )
    elif np.median(steps) == 1 < steps.max():
        notes.remarks.append(
            f"{table.label(0)} skips numbers after {values[np.argmax(steps > 1)]:.0f}. Pass time=0 "
            "if samples are missing there, or time=False if they are not."
        )
