"""Find the table among the sheets of a workbook."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import islice, pairwise
from typing import Any

from fidiag._errors import FidiagError, listing, suggestion
from fidiag._readers.formats.grid import Rows, whole_table
from fidiag._readers.formats.header import NoRowsError
from fidiag._readers.names import asked_names, matches
from fidiag._readers.numbers import evident_mark
from fidiag._readers.options import Options
from fidiag._readers.table import Column, Table

# A sheet's rows from the first, with None for an empty cell.
Sheet = Iterable[Sequence[Any]]
# A few cells beyond so many empty columns or rows are no part of the table.
_FAR, _FEW = 100, 3
_MOST_EMPTY_CELLS = 10**7


def sheet_table(format: str, sheets: Mapping[str, Sheet], options: Options) -> Table:
    if options.sheet is not None:
        name = _chosen(options.sheet, list(sheets))
        return _sheet(format, sheets[name], name, options)
    tables = []
    for name, rows in sheets.items():
        try:
            tables.append(_sheet(format, rows, name, options))
        except NoRowsError:
            continue
    return _only(tables, options)


def _chosen(sheet: str | int, names: list[str]) -> str:
    found = matches(str(sheet), map(Column, names)) if isinstance(sheet, str) else []
    if len(found) == 1:
        return names[found[0]]
    if str(sheet).isdecimal() and int(sheet) < len(names):
        return names[int(sheet)]
    raise FidiagError(f"There is no sheet {sheet!r}. {suggestion(sheet, names)}")


def _only(tables: list[Table], options: Options) -> Table:
    """The one sheet that holds the data. Notes and summaries beside it are passed over."""
    if not tables:
        raise NoRowsError("No sheet holds rows of numbers. Check the export.")
    asked = asked_names(options)
    fitting = [table for table in tables if all(matches(name, table.columns) for name in asked)]
    sizes = [(len(table.head[0]), table) for table in fitting or tables]
    longest = max(rows for rows, _ in sizes)
    rivals = [table for rows, table in sizes if rows >= min(longest / 3, 20)]
    if len(rivals) > 1 and fitting:
        raise FidiagError(
            f"The sheets {listing(table.sheet for table in rivals)} all hold data. "
            "Choose one with sheet=."
        )
    return rivals[0]


def _filled_cells(sheet: Sheet) -> Iterator[tuple[int, dict[int, Any]]]:
    for number, row in enumerate(sheet, start=1):
        # A cell that is only formatted makes a row long, so the search ends at the last value.
        left, cells = len(row) - row.count(None), {}
        for column, cell in enumerate(row):
            if not left:
                break
            if cell is not None:
                left -= 1
                if not isinstance(cell, str) or cell.strip():
                    cells[column] = cell
        if cells:
            yield number, cells


def _extent(counts: dict[int, int]) -> range:
    """The rows or columns of the table, given how many cells each holds."""
    places = sorted(counts)
    left = sum(counts.values())
    for before, place in pairwise(places):
        left -= counts[before]
        if place - before > _FAR and left <= _FEW:
            return range(places[0], before + 1)
    return range(places[0], places[-1] + 1)


def _sheet(format: str, sheet: Sheet, name: str, options: Options) -> Table:
    found = dict(_filled_cells(sheet))
    if not found:
        raise NoRowsError(f"The sheet {name!r} is empty. Choose another with sheet=.")
    rows = _extent({number: len(cells) for number, cells in found.items()})
    used = Counter(column for number in found if number in rows for column in found[number])
    # Columns are numbered from the table's first, wherever on the sheet it stands.
    columns = _extent(used)
    if len(columns) * len(found) > max(_MOST_EMPTY_CELLS, 20 * used.total()):
        raise FidiagError(
            f"The sheet {name!r} has cells as far as column {columns[-1] + 1}, with little "
            "between. Delete those that are no part of the table."
        )
    strays = [
        number
        for number, cells in found.items()
        if (number not in rows or max(cells) not in columns)
        and any(
            not isinstance(v, str)
            for c, v in cells.items()
            if number not in rows or c not in columns
        )
    ]
    typed = (cell for cells in islice(found.values(), 200) for cell in cells.values())
    # Numbers that were stored as text may have commas; the true numbers are spelled to match.
    mark = options.decimal or evident_mark(cell for cell in typed if isinstance(cell, str))
    texts = [
        (number, [_text(cells.get(column, ""), mark or ".") for column in columns])
        for number, cells in found.items()
        if number in rows and min(cells) in columns
    ]
    table = whole_table(format, Rows.of(texts), options)
    remarks = [f"A number far from the table, in row {row}, is left out." for row in strays[:1]]
    return replace(table, sheet=name, decimal=mark or table.decimal, remarks=tuple(remarks))


def _text(cell: object, mark: str) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        text = repr(float(cell))
        # A fourth decimal keeps 1.234 from looking like a thousand.
        return (text if "e" in text else f"{text}000").replace(".", mark)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(abs(cell).total_seconds(), 60)
        sign = "-" * (cell < timedelta())
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell)
