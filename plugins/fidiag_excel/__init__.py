"""Excel workbooks, through openpyxl and xlrd."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from fidiag.plugin import Request, Table, hookimpl

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
Sheet = Iterator[Sequence[Any]]


class Excel:
    """Excel workbooks, .xlsx and .xls. Formulas give their saved values."""

    def recognises(self, request: Request) -> bool:
        if request.first_bytes.startswith(_ZIP):
            with suppress(zipfile.BadZipFile), zipfile.ZipFile(request.path) as archive:
                return "xl/workbook.xml" in archive.namelist()
        return request.first_bytes.startswith(_COMPOUND)

    def read(self, request: Request) -> Table:
        sheets = _xlsx if request.first_bytes.startswith(_ZIP) else _xls
        return Table("Excel", sheets=sheets(request.path))


def _xlsx(path: Path) -> Mapping[str, Sheet]:
    import openpyxl

    # openpyxl remarks on styles and extensions, which do not touch the values.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        file = io.BytesIO(path.read_bytes())
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)

    def rows(sheet: Any) -> Sheet:
        # Each row would be as wide as the size that the sheet declares.
        sheet.reset_dimensions()
        source = sheet.iter_rows(values_only=True)
        while True:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                some = list(islice(source, 200))
            if not some:
                return
            for row in some:
                dated = datetime in map(type, row)
                yield [_elapsed(cell, book.epoch) for cell in row] if dated else row

    return {sheet.title: rows(sheet) for sheet in book.worksheets}


def _xls(path: Path) -> Mapping[str, Sheet]:
    import xlrd

    # Without a log of its own, xlrd prints its remarks among the command's output.
    book = xlrd.open_workbook(
        logfile=io.StringIO(), file_contents=path.read_bytes(), on_demand=True, ragged_rows=True
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and -1e6 < cell.value < 367:
            return timedelta(milliseconds=round(cell.value * 86_400_000))
        if cell.ctype == xlrd.XL_CELL_DATE and 0 < cell.value < 1e6:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(name: str) -> Sheet:
        for row in book.sheet_by_name(name).get_rows():
            yield [None if cell.value == "" else value(cell) for cell in row]

    return {name: rows(name) for name in book.sheet_names()}


def _elapsed(cell: Any, epoch: datetime) -> Any:
    """A clock time below zero or past 24 hours comes as a day near the start of the calendar."""
    if not isinstance(cell, datetime) or cell.year > max(epoch.year, 1900):
        return cell
    # Excel counts a 29 February in 1900, for which openpyxl moves the days before it on by one.
    return cell - epoch - timedelta(days=datetime(1900, 1, 1) <= cell < datetime(1900, 3, 1))


@hookimpl
def fidiag_readers() -> Mapping[str, type[Excel]]:
    return {"excel": Excel}
