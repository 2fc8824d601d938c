"""Tell titles, names and units from the data in the first rows of a table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from fidiag._errors import FidiagError
from fidiag._readers.numbers import is_number, quantity
from fidiag._readers.table import Column
from fidiag._readers.time.dates import is_day, is_stamp
from fidiag._readers.time.names import names_time
from fidiag._readers.units import is_unit, split_bracket, unit_of

# A row's number, counted from 1, and its cells.
Row: TypeAlias = tuple[int, list[str]]
_BODY_ROWS = 40
_NO_NUMBER = re.compile(
    r"(?i)[+-]?(?:nan|inf(?:inity)?)|n/?a|null|none|bad|error|true|false|-+"
    r"|#(?:N/A|NV|#+|[A-Z/0]+[!?])|bad input|no data|shutdown|(?:comm|calc) fail(?:ed)?"
    r"|(?:i/o|scan) timeout|scan off|pt created|intf shut|(?:over|under) ?range"
)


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


@lru_cache(maxsize=4096)
def is_value(text: str) -> bool:
    return is_number(quantity(text)[0]) or is_stamp(text)


def _is_word(text: str) -> bool:
    return bool(text) and not is_value(text) and not _NO_NUMBER.fullmatch(text)


def _filled(cells: Sequence[str]) -> int:
    """How many cells there are, without the empty ones at the end."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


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
    body = valued[len(valued) // 3 :][-_BODY_ROWS:]
    widths = Counter(map(len, reversed(body)))
    width = widths.most_common(1)[0][0]
    body = [cells for cells in body if len(cells) == width]
    numeric = [
        index
        for index, column in enumerate(zip(*body, strict=True))
        if sum(map(is_value, column)) > sum(map(_is_word, column))
    ]
    first = _first_data_row(below, body, numeric, spaced)
    above = [(n, _names(cells, body, spaced)) for n, cells in rows if n < first]
    if header_row is False:
        above = []
    names_row, columns = _columns(above, header_row, body, numeric)
    wordy = all(sum(map(_is_word, cells)) >= sum(map(is_value, cells)) for cells in valued[:20])
    if names_row is None and wordy and len(valued) < 5:
        raise NoRowsError("It holds names, but no rows of numbers. Check the export.")
    columns += [Column()] * (max(map(_filled, body)) - len(columns))
    return Header(columns, names_row, first, width, len(columns) - 1 not in numeric)


def _past_preamble(rows: list[list[str]]) -> list[list[str]]:
    """The rows that hold values, without settings such as "Rate, 10" above wider names."""
    valued: list[list[str]] = []
    names = 0
    for cells in rows:
        if not any(map(is_value, cells[:200])):
            names = _filled(cells)
            continue
        if names and all(_is_word(row[0]) and _filled(row) < names == len(cells) for row in valued):
            valued = []
        names = 0
        valued.append(cells)
    return valued


def _first_data_row(
    rows: Sequence[Row], body: list[list[str]], numeric: list[int], spaced: bool
) -> int:
    width = len(body[0])
    dated = [index for index in numeric if not is_number(body[-1][index]) and body[-1][index]]
    dated = [index for index in dated if is_stamp(body[-1][index])]

    def is_data(cells: list[str]) -> bool:
        cut = cells + [""] * width
        values = sum(is_value(cut[index]) for index in numeric)
        words = sum(_is_word(cut[index]) for index in numeric)
        if spaced and len(cells) != width and (words or values < len(numeric)):
            return False
        if words and (any(names_time(cell) for cell in cells) or cells[0][:1] in ("#", "%")):
            return cells[0].startswith("#") and not _is_word(cells[0])
        if (words or not values) and _unit_share(cells) == 1:
            return False  # a row of units, among which 1 is no number
        if dated:
            return is_stamp(cut[dated[0]]) and (len(cells) > 1 or width == 1)
        if not values:
            return not words and len(cells) == width and any(cut[index] for index in numeric)
        leads = is_value(cut[numeric[0]]) and not any(map(_is_word, cut[: numeric[0]]))
        whole = len(cells) >= width or (leads and 2 * len(cells) > width)
        return whole and (leads or values >= words) and not _numbered_names(cells, body)

    found = [index for index, (_, cells) in enumerate(rows[:-1]) if is_data(cells)][:1]
    first = found[0] if found else len(rows) - 1
    if not found and not is_data(rows[-1][1]):
        raise NoRowsError("It holds no rows of numbers below its names. Check the export.")
    # Lines such as "Rate, 10" pass for data, until a row of names comes after them.
    for index in range(first, min(first + _BODY_ROWS, len(rows) - 1)):
        cells = rows[index][1]
        if not any(map(_is_word, cells)):
            break
        named = all(at < len(cells) and _is_word(cells[at]) for at in numeric)
        if named and (len(set(cells)) >= len(numeric) or _unit_share(cells) == 1) and index > first:
            if any(cells == earlier for _, earlier in rows[:first]):
                break
            return _first_data_row(rows[index + 1 :], body, numeric, spaced)
    return rows[first][0]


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
    # An apostrophe keeps a name such as =T-101 from being a formula in a spreadsheet.
    cells = [re.sub(r"^'(?=[-=+@\t\r])", "", cell).strip() for cell in cells]
    width = max(map(_filled, body))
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


def _unit_cell(cell: str) -> str:
    stem, inside = split_bracket(cell)
    unit = cell if stem else inside
    return "" if unit == "-" else unit


def _unit_share(cells: list[str]) -> float:
    filled = [cell for cell in cells if cell]
    units = sum(is_unit(cell) or not split_bracket(cell)[0] for cell in filled)
    return units / max(len(filled), 1)


def _columns(
    above: list[Row], header_row: int | None, body: list[list[str]], numeric: list[int]
) -> tuple[int | None, list[Column]]:
    def covers(cells: list[str]) -> bool:
        named = sum(index < len(cells) and bool(cells[index]) for index in numeric)
        return len(cells) > max(numeric, default=0) and 2 * named >= len(numeric)

    full = [row for row in above if (row[0] == header_row if header_row else covers(row[1]))]
    if header_row and not (full and full[0][1]):
        raise FidiagError(
            f"Row {header_row} does not name each column. Rows count from 1; check header_row."
        )
    if not full:
        if above and 1 < _filled(above[-1][1]) <= max(numeric, default=0):
            raise FidiagError(
                f"Row {above[-1][0]} has {_filled(above[-1][1])} names, but the rows below have "
                f"{len(body[0])} cells. Pass separator=, or header_row=False to go by number."
            )
        return None, []

    def merit(row: Row) -> tuple[bool, int, bool, int]:
        number, cells = row
        units = row is not full[0] and _unit_share(cells) >= 0.5
        distinct = {cells[index] for index in numeric if not is_value(cells[index])} - {""}
        timed = any(names_time(cell) for cell in cells)
        return not units, len(distinct) + timed, timed, number

    number, names = max(full, key=merit) if len(full) > 1 else full[0]
    under = [cells for n, cells in above if n > number and _unit_share(cells) >= 0.3]
    units = [*map(_unit_cell, under[0] if under else []), *[""] * len(names)]
    others = [cells for n, cells in above[-6:] if n != number and cells not in under[:1]]
    others = [cells for cells in others if covers(cells) or len(cells) == len(names)]
    over = [cells for n, cells in above if n < number and cells in others]
    groups = _carried(over[-1] if over else [], len(names))
    repeats = Counter(names)
    columns = []
    for index, name in enumerate(names[: max(_filled(names), 1)]):
        aliases = [cells[index] for cells in others if index < len(cells) and cells[index]]
        grouped = f"{groups[index]} {name}".strip()
        own = grouped if name and repeats[name] > 1 else name
        unit = units[index] or unit_of(name)
        columns.append(Column(own, unit, (name, grouped, *aliases) if name else (*aliases,)))
    return number, columns


def _carried(cells: list[str], count: int) -> list[str]:
    """Group names, each carried rightwards as a merged cell is."""
    groups = [""]
    for cell in [*cells, *[""] * count][:count]:
        groups.append(cell or groups[-1])
    return groups[1:]
