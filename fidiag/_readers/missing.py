"""Read a logger's codes for "no value", such as -9999, as missing values."""

import math
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fidiag._core.checks import Floats, Indices
from fidiag._errors import FidiagError
from fidiag._readers.numbers import Numbers, is_number, number
from fidiag._readers.table import Cells, Table, is_text

if TYPE_CHECKING:
    from fidiag._readers.options import Options

Codes = tuple[float | str, ...]


def checked_codes(given: Any, decimal: str | None) -> Codes:
    """Text that spells a number is that number. NaN and infinity are missing anyway."""
    given = given.tolist() if hasattr(given, "tolist") else given
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    codes = (_code(each, decimal) for each in (given if several else [given]))
    return tuple(dict.fromkeys(code for code in codes if code is not None))


def _code(given: Any, decimal: str | None) -> float | str | None:
    if isinstance(given, Real) and not isinstance(given, bool):
        return float(given) if math.isfinite(given) else None
    if isinstance(given, str):
        for mark in (decimal or ".", ".", ","):
            if (value := number(given, mark)) is not None:
                return _code(value, decimal)
        # Several numbers in one text would be taken for a word, which no cell holds.
        if len(parts := re.findall(r"[^,;\s]+", given)) < 2 or not all(map(is_number, parts)):
            return given.strip() or None
    raise FidiagError(
        f"missing must be a number, a word or a list of them, such as -9999, not {given!r}."
    )


def spelled_code(code: float | str) -> str:
    """The shortest text that finds a code again."""
    if isinstance(code, str):
        return code
    single = abs(code) < 1e39 and not (code.is_integer() and abs(code) < 1e15)
    short = float(str(_single(code))) if single and _single(code) == np.float64(code) else code
    return repr(short).removesuffix(".0")


def _single(values: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.float32(values)


def without_codes(values: Floats, codes: Codes) -> Floats:
    """A file in single precision holds -999.99 as -999.989990234375, which counts too."""
    numbers = [code for code in codes if not isinstance(code, str)]
    return np.where(np.isin(values, [*numbers, *_single(numbers).tolist()]), np.nan, values)


class SignalNumbers(Numbers):
    """Parses a column in which `codes` are missing values, and no cause for a warning."""

    def __init__(self, table: Table, column: int, options: "Options") -> None:
        self._codes: Codes = options.missing or ()
        self._texts = {spelled_code(code).lower() for code in self._codes}
        # Codes must not decide the column's decimal mark, nor whether "on" is a value.
        head = self._blanked(table.head[column])
        super().__init__(table.label(column), head, options.decimal, table.decimal)

    def parse(self, cells: Cells, rows: Indices) -> Floats:
        values = super().parse(self._blanked(cells), rows)
        return without_codes(values, self._codes) if self._codes else values

    def one(self, text: str, row: int, times: int = 1) -> float:
        value = super().one("" if text.strip().lower() in self._texts else text, row, times)
        return float(without_codes(np.array(value), self._codes)) if self._codes else value

    def _blanked(self, cells: Cells) -> Cells:
        if not self._codes:
            return cells
        if not is_text(cells):
            real = cells.dtype.kind in "biuf"
            return without_codes(np.asarray(cells, np.float64), self._codes) if real else cells
        plain = pc.utf8_lower(pc.utf8_trim_whitespace(cells))
        return pc.if_else(pc.is_in(plain, pa.array(list(self._texts), cells.type)), "", cells)
