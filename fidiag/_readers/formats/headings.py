"""Take the names and units of the columns from the rows above the data."""

import re
from collections import Counter

from fidiag._errors import FidiagError
from fidiag._readers.formats.cells import Row, filled, is_value
from fidiag._readers.formats.split_header import rejoined
from fidiag._readers.names import words_of
from fidiag._readers.table import Column
from fidiag._readers.time.dates import is_stamp
from fidiag._readers.time.names import names_counter, names_time
from fidiag._readers.units import is_unit, split_bracket, unit_of

# What the first cell of a row may say of the others, in lower case and without spaces.
_NAMES = re.compile(r"(?:channel|signal|tag|trace|variable)(?:s|names?)?|names?|labels?|source")
_UNITS = re.compile(r"(?:y|v|vertical|eng|engineering|phys|physical)?(?:units?|einheit|uom)")
_OTHER = re.compile(r".*(?:type|comment|description|mode|range|address|format|id|serial|path)")
_ROWS_OF_ALIASES = 40


def _label(cells: list[str]) -> str:
    return "".join(words_of(next(filter(None, cells), "")))


def _unit_cell(cell: str) -> str:
    stem, inside = split_bracket(cell)
    unit = cell if stem else inside
    return "" if unit.casefold() in ("-", "none") else unit


def _is_bare_unit(cell: str) -> bool:
    """`°F` and `[°F]` are units, but `Value (°F)` is a name."""
    stem, inside = split_bracket(cell)
    return not stem or (is_unit(cell) and not (inside and stem[-1].isalnum()))


def unit_share(cells: list[str]) -> float:
    cells = [cell for cell in cells[:200] if cell]
    units = [cell for cell in cells if _is_bare_unit(cell)]
    # A 1 is a unit only among units: after a label it is a setting.
    return (len(units) - units.count("1") * (len(units) < len(cells))) / max(len(cells), 1)


def _is_setting(cells: list[str]) -> bool:
    """Whether a row is a label and values, as against an axis and the numbers of channels."""
    label, *rest = [cell for cell in cells[:200] if cell] or [""]
    heads = names_time(label) or names_counter(label) or _label(cells) in ("t", "xaxis")
    named = (
        heads
        or is_value(label)
        or _NAMES.fullmatch(_label(cells))
        or _UNITS.fullmatch(_label(cells))
    )
    numbered = len(set(rest)) > 1 and all(map(str.isdecimal, rest))
    return bool(rest) and all(map(is_value, rest)) and not (named or numbered)


def name_columns(
    above: list[Row], header_row: int | None, body: list[list[str]], numeric: list[int]
) -> tuple[int | None, list[Column]]:
    """The row of names, and the columns. `numeric` are those that hold values in the `body`."""

    def covers(cells: list[str]) -> bool:
        named = sum(index < len(cells) and bool(cells[index]) for index in numeric)
        return len(cells) > max(numeric, default=0) and 2 * named >= len(numeric)

    if not header_row:
        above, header_row = rejoined(above, numeric)
    above = [row for row in above if row[0] == header_row or not _is_setting(row[1])]
    full = [row for row in above if (row[0] == header_row if header_row else covers(row[1]))]
    if header_row and not (full and full[0][1]):
        raise FidiagError(
            f"Row {header_row} does not name each column. Rows count from 1; check header_row."
        )
    if not full:
        if above and 1 < filled(above[-1][1]) <= max(numeric, default=0):
            raise FidiagError(
                f"Row {above[-1][0]} has {filled(above[-1][1])} names, but the rows below have "
                f"{len(body[0])} cells. Pass separator=, or header_row=False to go by number."
            )
        return None, []

    number, names = _likeliest(full, numeric)
    rest = [row for row in above[-_ROWS_OF_ALIASES:] if row[0] != number]
    others = [row for row in rest if covers(row[1]) or len(row[1]) == len(names)]
    unit_row, units = _units(rest, number, others, max(map(filled, body)))
    units += [""] * len(names)
    # The label of the time may stand a row above or below the names, as among the units.
    near = [cells for n, cells in rest if abs(n - number) == 1]
    names = [*names]
    for at in (at for at in numeric[:200] if at < len(names) and not names[at]):
        names[at] = next((c[at] for c in near if at < len(c) and names_time(c[at])), "")
        units[at] = "" if units[at] == names[at] else units[at]
    others = [row for row in others if row[0] != unit_row]
    over = [cells for n, cells in others if n < number and (n, cells) in above[-6:]]
    groups = _carried(over[-1] if over else [], len(names))
    repeats, in_group = Counter(names), Counter(zip(groups, names, strict=True))
    # Where each signal has an axis before it, the rows' labels stand over those axes.
    paired = repeats[names[0]] > 1 and _NAMES.fullmatch(_label(names)) and names[0] != names[1]
    columns = []
    for index, name in enumerate(names[: max(filled(names), 1)]):
        if paired and name == names[0]:
            columns.append(Column(name, "", (name,), spare=True))
            continue
        aliases = [cells[index] for _, cells in others if index < len(cells) and cells[index]]
        grouped = f"{groups[index]} {name}".strip()
        recurs = name and repeats[name] > in_group[groups[index], name]
        own = grouped if recurs and not names_time(name) else name
        unit = units[index] or unit_of(name)
        columns.append(Column(own, unit, (name, grouped, *aliases) if name else (*aliases,)))
    return number, columns


def _likeliest(full: list[Row], numeric: list[int]) -> Row:
    """The row of names: the one that best tells the columns apart, in words that are no units."""

    def holds_units(cells: list[str]) -> bool:
        own = [cells[index] for index in numeric[:200]]
        return max(unit_share(cells), unit_share(own)) >= 0.5 or bool(
            _UNITS.fullmatch(_label(cells))
        )

    unit_rows = {number for number, cells in full[1:] if holds_units(cells)}

    def merit(row: Row) -> tuple[int, ...]:
        number, cells = row
        label, own = _label(cells), {cells[index] for index in numeric[:200]} - {""}
        timed = any(map(names_time, cells[:200])) and not any(map(is_stamp, own))
        says = bool(_NAMES.fullmatch(label) or names_counter(cells[0]))
        rank = 1 if says else -1 if _OTHER.fullmatch(label) else 0
        words = sum(not is_value(cell) for cell in own)
        over_units = number + 1 in unit_rows
        return number not in unit_rows, words + timed, timed, rank, len(own), over_units, number

    return max(full, key=merit) if len(full) > 1 else full[0]


def _units(
    rows: list[Row], names_row: int, whole: list[Row], width: int
) -> tuple[int | None, list[str]]:
    """The row that says that it holds units, or else the first below the names that seems to."""
    for number, cells in whole:
        if _UNITS.fullmatch(_label(cells)) and (number > names_row or unit_share(cells) >= 0.3):
            label = next(filter(None, cells))
            return number, ["" if cell == label else _unit_cell(cell) for cell in cells]
    for number, cells in rows:
        settings = any(is_value(cell) and cell != "1" for cell in cells[:width][:200])
        if number > names_row and unit_share(cells[:width]) >= 0.3 and not settings:
            return number, [*map(_unit_cell, cells[:width])]
    return None, []


def _carried(cells: list[str], count: int) -> list[str]:
    """Group names, each carried rightwards as a merged cell is."""
    groups = [""]
    for cell in [*cells, *[""] * count][:count]:
        groups.append(cell or groups[-1])
    return groups[1:]
