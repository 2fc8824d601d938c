"""Find where the data begin, below the titles, settings and names of a table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile

from fidiag._errors import FidiagError
from fidiag._readers.formats.cells import Row, filled, is_value, is_word
from fidiag._readers.formats.formulas import unguarded
from fidiag._readers.formats.headings import name_columns, unit_share
from fidiag._readers.numbers import is_number, number
from fidiag._readers.table import Column
from fidiag._readers.time.dates import is_day, is_stamp
from fidiag._readers.time.names import names_counter, names_time

_BODY_ROWS = 40
_BODY_CELLS = 200_000
_JUDGED_COLUMNS = 200
_FOOTER_ROWS = 6


class NoRowsError(FidiagError):
    """There is no row of numbers, or none yet."""


@dataclass(frozen=True)
class Header:
    """`width` is the usual number of cells in a row of data, of which the last may be a remark."""

    columns: list[Column]
    names_row: int | None
    first_row: int
    width: int
    ends_in_text: bool
    preamble: Sequence[Sequence[str]] = ()
    begins_with_value: bool = False


def find_header(rows: Sequence[Row], header_row: int | None, *, spaced: bool = False) -> Header:
    """Make sense of the first rows. In `spaced` rows, a name may have been cut at a space."""
    rows = [(number, [cell.strip() for cell in cells]) for number, cells in rows]
    rows = [row for row in rows if any(row[1])]
    below = [row for row in rows if row[0] > (header_row or 0)]
    valued = _past_preamble([cells for _, cells in below])
    if not valued:
        raise NoRowsError(
            "It holds no rows of numbers. Check the export, or pass separator= or header_row=."
        )
    body = _body(valued)
    width = len(body[0])
    numeric = [
        index
        for index, column in enumerate(zip(*body, strict=True))
        if all(map(is_value, column)) or sum(map(is_value, column)) > sum(map(is_word, column))
    ]
    first = _first_data_row(below, body, numeric, spaced)
    above = [(n, _names(cells, body, spaced)) for n, cells in rows if n < first]
    if header_row is False:
        above = []
    names_row, columns = name_columns(above, header_row, body, numeric)
    wordy = (sum(map(is_word, cells)) >= sum(map(is_value, cells)) for cells in valued)
    if names_row is None and len(valued) < 5 and all(wordy):
        raise NoRowsError("It holds names, but no rows of numbers. Check the export.")
    columns += [Column()] * (max(map(filled, body)) - len(columns))
    # A name over a column of data is no setting, but one beyond them may be.
    used = {index for index, column in enumerate(zip(*body, strict=True)) if any(column)}
    preamble = [
        ["" if at in used else cell for at, cell in enumerate(cells)] if n == names_row else cells
        for n, cells in rows
        if n < first
    ]
    # Settings may also stand beside the first rows, in columns that are empty further down.
    margin = min(numeric, default=0)
    if (
        margin > 1
        and not any(column.name for column in columns[:margin])
        and not any(body[-1][:margin])
    ):
        preamble += [cells[:margin] for n, cells in rows if n >= first][:_BODY_ROWS]
        columns[:margin] = [Column(spare=True)] * margin
    ends_in_text = len(columns) - 1 not in numeric
    return Header(columns, names_row, first, width, ends_in_text, preamble, 0 in numeric)


def _body(valued: list[list[str]]) -> list[list[str]]:
    """Rows that are surely data: late ones of the usual width, however many settings came first."""
    ending = valued[::-1]
    footer = len(list(takewhile(lambda cells: is_word(cells[0]), ending[:_FOOTER_ROWS])))
    run = list(takewhile(lambda cells: not is_word(cells[0]), ending[footer:]))
    labels = [cells[0] for cells in ending[footer + len(run) :] if is_word(cells[0])]
    # Each setting has a label of its own, whereas the tags that begin rows of data recur.
    if len(run) > footer + 1 and len(set(labels)) >= 0.8 * len(labels):
        valued = run[::-1]
    count = min(_BODY_ROWS, max(_BODY_CELLS // len(valued[-1]), 3))
    body = valued[len(valued) // 3 :][-count:]
    width = Counter(map(len, reversed(body))).most_common(1)[0][0]
    return [cells for cells in body if len(cells) == width]


def _past_preamble(rows: list[list[str]]) -> list[list[str]]:
    """The rows that hold values, without settings such as "Rate, 10" above wider names."""
    valued: list[list[str]] = []
    names = 0
    for cells in rows:
        if not any(map(is_value, cells[:200])):
            names = filled(cells)
            continue
        if names and all(is_word(row[0]) and filled(row) < names == len(cells) for row in valued):
            valued = []
        names = 0
        valued.append(cells)
    only_settings = all(is_word(row[0]) and filled(row) < names for row in valued)
    return [] if only_settings and any(map(names_time, rows[-1] if rows else ())) else valued


def _first_data_row(
    rows: Sequence[Row], body: list[list[str]], numeric: list[int], spaced: bool
) -> int:
    start = 0
    while True:
        data = (at for at in range(start, len(rows)) if _is_data(rows, at, body, numeric, spaced))
        if (first := next(data, None)) is None:
            raise NoRowsError("It holds no rows of numbers below its names. Check the export.")
        if (later := _later_header(rows, first, numeric)) is None:
            return rows[first][0]
        start = later + 1


def _is_data(
    rows: Sequence[Row], at: int, body: list[list[str]], numeric: list[int], spaced: bool
) -> bool:
    cells, width = rows[at][1], len(body[0])
    cut = cells + [""] * width
    numeric = numeric[:_JUDGED_COLUMNS]
    values = sum(is_value(cut[index]) for index in numeric)
    words = sum(is_word(cut[index]) for index in numeric)
    if spaced and len(cells) != width and (words or values < len(numeric)):
        return False
    if words and (any(names_time(cell) for cell in cells) or cells[0][:1] in ("#", "%")):
        return cells[0].startswith("#") and not is_word(cells[0])
    if (words or not values) and unit_share(cells) == 1:
        return False  # a row of units, among which 1 is no number
    if numeric and _is_setting(rows, at, body, numeric[0]):
        return False
    for index in numeric:
        if not is_number(body[-1][index]) and is_stamp(body[-1][index]):
            return is_stamp(cut[index]) and (len(cells) > 1 or width == 1)
    if not values:
        return not words and len(cells) == width and any(cut[index] for index in numeric)
    leads = is_value(cut[numeric[0]]) and not any(map(is_word, cut[: numeric[0]]))
    whole = len(cells) >= width or (leads and 2 * len(cells) > width)
    return whole and (leads or values >= words) and not _numbered_names(cells, body)


def _is_setting(rows: Sequence[Row], at: int, body: list[list[str]], lead: int) -> bool:
    """Whether a row begins with a label, where the rows of data have a number or nothing."""
    cells = rows[at][1]
    place = next(index for index, cell in enumerate(cells) if cell)
    if place > lead or not is_word(label := cells[place]):
        return False
    if any(row[place] == label for row in body):
        return False  # a status or a tag
    if place == lead:
        return True
    if usual := {row[place] for row in body} - {""}:
        if label.endswith((":", "=")):
            return True
        recurs = sum(other[place : place + 1] == [label] for _, other in rows) > 1
        if len(usual) > 1 or recurs or any(is_stamp(cell) for cell in cells[:200]):
            return False
    # A word may also be a remark beside a sample, and then the axis runs through its row.
    axis = [[*row, *[""] * lead, ""][lead] for _, row in rows[at : at + 4]]
    if is_stamp(body[-1][lead]):
        return not is_stamp(axis[0])
    values = [number(text.replace(",", "."), ".") for text in axis]
    steps = [b - a for a, b in pairwise(values) if a is not None and b is not None]
    return not (len(steps) == 3 and 0 < max(steps) < 2 * min(steps))


def _later_header(rows: Sequence[Row], first: int, numeric: list[int]) -> int | None:
    """A row further down which shows that those before it were settings that passed for data."""
    plain = 0
    for at in range(first, min(first + _BODY_ROWS, len(rows) - 1) if numeric else 0):
        row, cells = rows[at]
        cut = cells + [""] * (numeric[-1] + 1)
        if at > first and is_word(cut[numeric[0]]):
            if not any([*other, *[""] * len(cut)][numeric[0]] for _, other in rows[first:at]):
                return at  # the axis has not begun
            named = all(is_word(cut[index]) for index in numeric)
            if named and (len(set(cells)) >= len(numeric) or unit_share(cells) == 1):
                if any(2 * len({*cells} & {*old} - {""}) > len(cells) for _, old in rows[:first]):
                    return None  # the same header again, perhaps with its columns moved
                apart = row > rows[at - 1][0] + 1 or first == 0
                axis = names_time(cells[numeric[0]]) or names_counter(cells[numeric[0]])
                sure = len(numeric) > 1 and (plain == 1 or apart or axis)
                return at if not plain or (sure and plain < len(rows) - at) else None
        plain += not any(map(is_word, cells[:200]))
    return None


def _numbered_names(cells: list[str], body: list[list[str]]) -> bool:
    """Whether a row is 0, 1, 2 …, as pandas names columns, above numbers that are not whole."""
    names = cells[1:] if not cells[0] else cells
    counted = len(names) > 1 and names == [str(index) for index in range(len(names))]
    others = [cell for row in body if row != cells for cell in row[1:]]
    return counted and bool(others) and not any(cell.lstrip("-").isdigit() for cell in others)


def _names(cells: list[str], body: list[list[str]], spaced: bool) -> list[str]:
    """A row above the data, lined up with the columns."""
    if re.match(r"[#%](?!$)|//", cells[0]) or (spaced and cells[0] in ("#", "%")):
        first = cells[0].lstrip("#%/ ")
        cells = [first, *cells[1:]] if first or not spaced else cells[1:]
    cells = [unguarded(cell).strip() for cell in cells]
    width = max(map(filled, body))
    if spaced and len(cells) != width:
        cells = re.findall(r"[^\0]+(?:\0[\[(][^\])]*[\])])?", "\0".join(cells))
        cells = [cell.replace("\0", " ") for cell in cells]
    if len(cells) == width - 1 > 0 and width == len(body[-1]):
        first, second = body[-1][:2]
        if spaced and is_day(first) and ":" in second:
            return [cells[0], "", *cells[1:]]
        labels = [row[0] for row in body]
        counts = all(map(str.isdigit, labels)) and len(set(labels)) == len(labels) > 1
        counts = counts and int(labels[-1]) - int(labels[0]) == len(labels) - 1
        if (counts or is_stamp(first)) and len(cells) > 1 and not names_time(cells[0]):
            return ["", *cells]  # R names no column of row labels
    return [] if spaced and len(cells) != width and is_value(body[-1][-1]) else cells
