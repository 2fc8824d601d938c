"""Excel workbooks."""

import warnings
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fidiag._errors import FidiagError, listing, suggestion
from fidiag._readers.formats.grid import whole_table
from fidiag._readers.formats.header import NoRowsError, Row
from fidiag._readers.names import as_list, matches
from fidiag._readers.numbers import evident_mark
from fidiag._readers.options import Options
from fidiag._readers.table import Column, Table


def read_workbook(path: Path, options: Options, engine: str) -> Table:
    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl remarks on styles and extensions, which do not touch the values.
        warnings.simplefilter("ignore", UserWarning)
        with pd.ExcelFile(file, engine=engine) as book:
            names = book.sheet_names
            if options.sheet is not None:
                return _sheet(book, _chosen(options.sheet, names), options)
            tables = []
            for name in names:
                try:
                    tables.append(_sheet(book, name, options))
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
    asked = as_list(options.inputs) + as_list(options.outputs)
    asked = [name for name in asked if isinstance(name, str)]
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


def _sheet(book: Any, name: str, options: Options) -> Table:
    sheet = pd.read_excel(book, name, header=None, dtype=object, na_filter=False).to_numpy()
    # Columns are numbered from the table's first, wherever on the sheet it stands.
    grid = sheet[:, np.logical_or.accumulate((sheet != "").any(axis=0))].tolist()
    typed = (cell for row in grid[:200] for cell in row if isinstance(cell, str))
    # Numbers that were stored as text may have commas; the true numbers are spelled to match.
    mark = options.decimal or evident_mark(typed)
    rows: list[Row] = [
        (number, [_text(cell, mark or ".") for cell in row])
        for number, row in enumerate(grid, start=1)
    ]
    table = whole_table("Excel", rows, options)
    return replace(table, sheet=name, decimal=mark or table.decimal)


def _text(cell: object, mark: str) -> str:
    if isinstance(cell, float):
        if cell != cell:
            return "#ERROR"  # pandas gives NaN for an error cell, and "" for an empty one
        text = repr(cell)
        # A fourth decimal keeps 1.234 from looking like a thousand.
        return (text if "e" in text else f"{text}000").replace(".", mark)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell)
