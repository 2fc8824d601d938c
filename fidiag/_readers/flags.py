"""Columns that say whether the values beside them can be trusted."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fidiag._core.checks import Flags, Indices
from fidiag._readers.names import words_of
from fidiag._readers.table import Cells, Table

_NAME = re.compile(
    r"(.*?)(?:opc|data|is)?(?:(valid|validity|gültig|gültigkeit)|quality|qualität|qual|integrity"
    r"|status)(?:code|flag|string)?"
)
# A status of Fault or Error may be the plant's, and those samples are the ones that matter most.
_GOOD, _BAD = re.compile(r"good|ok$|valid"), re.compile(r"bad|invalid|uncertain|questionable")
_YES, _NO = ("1", "true", "yes"), ("0", "false", "no")
_OPC_GOOD = range(192, 256)
INVALID = "have a value that is flagged invalid, which counts as missing"


@dataclass(frozen=True)
class Flag:
    """Column `number` vouches for the columns `signals`."""

    number: int
    signals: tuple[int, ...]
    is_bad: Callable[[str], bool]

    def invalid(self, cells: Cells) -> Flags:
        places, codes = coded(cells)
        return np.array([*map(self.is_bad, codes)], bool).take(places)


def coded(cells: Cells) -> tuple[Indices, list[str]]:
    """Each cell's place among the distinct ones, and those as text."""
    if isinstance(cells, np.ndarray | pd.Index):
        cells = cells.asi8 if isinstance(cells, pd.DatetimeIndex) else cells
        places, distinct = pd.factorize(cells, use_na_sentinel=False)
        listed = distinct.tolist()
        return places, ["" if cell != cell else str(cell).removesuffix(".0") for cell in listed]
    found = cells.dictionary_encode()
    places, texts = pd.factorize(
        np.array([t.strip() for t in found.dictionary.to_pylist()], object)
    )
    return places[np.asarray(found.indices)], list(texts)


def as_code(text: str) -> str:
    """A whole number that a spreadsheet wrote as 7.0 or 7E+00 is the code 7."""
    written = re.fullmatch(r"-?\d+[.,]0*|-?\d+(?:[.,]\d+)?[eE]\+\d\d?", text)
    value = float(text.replace(",", ".")) if written else 0.5
    return f"{value:.0f}" if value.is_integer() else text


def names_flag(name: str) -> bool:
    return bool(_NAME.fullmatch("".join(words_of(name))))


def _says_no(code: str) -> bool:
    return _plain(code) in _NO


def _says_bad(code: str) -> bool:
    return bool(_BAD.match(_plain(code)))


def _fails_opc(code: str) -> bool:
    return _plain(code).isdecimal() and int(_plain(code)) not in _OPC_GOOD


def _plain(code: str) -> str:
    return as_code(code.strip(" {}")).casefold()


def convention(name: str, cells: Cells) -> Callable[[str], bool] | None:
    """What tells a bad code, if a column's name and codes leave no doubt that it is a flag."""
    if not (match := _NAME.fullmatch("".join(words_of(name)))):
        return None
    codes = {_plain(code) for code in coded(cells)[1]} - {""}
    if match[2] and codes & {*_YES, *_NO} and len(codes - {*_YES, *_NO}) <= 1:
        return _says_no
    if "192" in codes and len(codes) < 20 and all(map(str.isdecimal, codes)):
        return _fails_opc
    return _says_bad if any(_GOOD.match(code) or _BAD.match(code) for code in codes) else None


def find_flags(table: Table, signals: Collection[int], others: Sequence[int]) -> list[Flag]:
    """The flags among the columns that are no `signals`. `others` are those that are not time."""
    names = {n: "".join(words_of(table.columns[n].name)) for n in others if _may_flag(table, n)}
    rules = {
        number: rule
        for number, name in names.items()
        if number not in signals and (rule := convention(name, table.head[number]))
    }
    rest = [number for number in others if number not in rules]
    stems = {"".join(words_of(table.columns[n].name.split("[")[0])): n for n in rest if rules}
    flags = []
    for number, rule in rules.items():
        match = _NAME.fullmatch(names[number])
        assert match
        if stem := match[1]:
            own = [stems[name] for name in (stem, f"{stem}value") if name in stems]
        elif len(rules) > 1:
            own = [number - 1] if number - 1 in rest else []
        else:
            # One "quality" of good or bad beside several signals may be the product's.
            own = rest if len(rest) == 1 or match[2] or rule is _fails_opc else []
        lengths = {table.lengths[n] for n in (number, *own)} if table.lengths else {0}
        flags += [Flag(number, tuple(own), rule)] if own and len(lengths) == 1 else []
    return flags


def _may_flag(table: Table, number: int) -> bool:
    return bool(re.search(r"(?i)valid|gültig|qual|integrity|status", table.columns[number].name))
