"""Turn cells into numbers, exactly, and whatever is no number into a missing value."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.condition import SWITCH
from fidiag._core.data.dataset import LARGEST
from fidiag._errors import FidiagError
from fidiag._readers.table import HEAD_ROWS, Cells, Table, is_text
from fidiag._readers.units import is_unit, ratio

_OTHER = {".": ",", ",": "."}
# What instruments that speak SCPI send for an overload, and for no reading.
_OVERLOADS = (9.9e37, 9.91e37)
_WORDS_KEPT, _LONGEST = 50, 400
OTHER_WORDS = "…"
_VOTES, _UNANIMOUS = 99, 9
_PLAIN = {
    mark: rf"[+-]?(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?" for mark in _OTHER
}
_IS_PLAIN = {mark: re.compile(pattern).fullmatch for mark, pattern in _PLAIN.items()}
_ONLY_NUMBERS = re.compile(r"[-+0-9.,eE]*").fullmatch
_HOPELESS = {
    mark: re.compile(rf"[A-Za-z]|.*:|-?\d+[{other}](?:\d\d?|\d{{4,}})$|$").match
    for mark, other in _OTHER.items()
}
_IS_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other} '’])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?"
    ).fullmatch
    for mark, other in _OTHER.items()
}


def number(text: str, mark: str) -> float | None:
    """The number that a cell spells with this decimal mark, or None."""
    if len(text) > _LONGEST:
        return None
    if not _IS_PLAIN[mark](text):
        # Most cells that come here are words, or numbers with the other mark.
        if _HOPELESS[mark](text):
            return None
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").strip()
        text = re.sub(r"^([+-]) +", r"\1", text.removesuffix("%").rstrip())  # loggers align signs
        text = re.sub(r"^\((.+)\)$|^(.+)-$", r"-\1\2", text)  # as accountants write negatives
        text = re.sub(r"[dD](?=[+-]\d+$)", "e", text)  # Fortran's exponent
        if grouped := _IS_GROUPED[mark](text):
            text = text.replace(grouped[1], "")
        if not _IS_PLAIN[mark](text):
            return None
    return float(text.replace(",", "."))


def is_number(text: str) -> bool:
    if len(text) <= _LONGEST and _IS_PLAIN["."](text):
        return True
    return number(text, ".") is not None or number(text, ",") is not None


def is_overload(values: Floats) -> Flags:
    sizes = np.abs(values)
    return np.asarray((sizes > LARGEST) | (sizes == _OVERLOADS[0]) | (sizes == _OVERLOADS[1]))


def quantity(text: str) -> tuple[str, str]:
    """The number and the unit in a cell such as `21.5 °C`. Any other cell has no unit."""
    if _IS_PLAIN["."](text):
        return text, ""
    match = re.fullmatch(r"\s*(\S{0,40}\d)\s*([^\d\s.,+-]\S{0,12})\s*", text)
    if match and is_unit(match[2]) and is_number(match[1]) and not is_number(text):
        return match[1], match[2]
    return text, ""


def _suffix(head: Cells) -> str:
    """The unit that most cells of a column carry, on the scale of the first of them."""
    texts = [text for text in head[:50].to_pylist() if text] if is_text(head) else []
    if _ONLY_NUMBERS("".join(texts)):
        return ""
    units = Counter(quantity(text)[1] for text in texts)
    if units.pop("", 0) and "K" in units and any(map(is_number, texts)):
        return ""  # beside plain numbers, K may be a thousand
    shares = {unit: sum(units[other] for other in units if ratio(other, unit)) for unit in units}
    return next((unit for unit, count in shares.items() if 2 * count > len(texts)), "")


def has_unknown_unit(head: Cells) -> bool:
    """Whether the cells of a column without numbers are mostly numbers before one same text."""
    texts = [text for text in head[:50].to_pylist() if text] if is_text(head) else []
    found = (re.fullmatch(r"\s*[-+−]?\d[\d.,]*\s*([^\d.,:/-]\D{0,15}\d?)", text) for text in texts)
    ends = Counter(match[1] for match in found if match)
    return 2 * max(ends.values(), default=0) > len(texts)


def unit_of_column(table: Table, number: int) -> str:
    return _suffix(table.head[number]) or table.columns[number].unit


def evident_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark, by the cells that only one mark can read. `1,234` says nothing."""
    votes: Counter[str] = Counter()
    for text in texts:
        if "." in text or "," in text:
            point, comma = (number(text, mark) is not None for mark in ".,")
            if point != comma:
                votes["." if point else ","] += 1
                if votes.total() == (_VOTES if len(votes) > 1 else _UNANIMOUS):
                    break
    return votes.most_common(1)[0][0] if votes else None


def _cast(cells: Cells) -> Floats | None:
    """The numbers, if every cell is a plain one with a point."""
    try:
        # A cast that fails is slow, so the first cells say whether it is worth trying.
        pc.cast(cells[:64], pa.float64())
        return np.asarray(pc.cast(cells, pa.float64()))
    except pa.ArrowInvalid:
        return None


class Numbers:
    """Parses one column, and counts the words among its numbers.

    The decimal mark is the one `given`, else the one that the column shows, else the `usual`
    one of its file. It stays open until a cell has a mark.
    """

    def __init__(self, label: str, head: Cells, given: str | None, usual: str | None) -> None:
        self.label, self.mark, self._given, self._usual = label, given, given, usual
        self.words: Counter[str] = Counter()
        texts = (cell.as_py() for cell in head) if is_text(head) else ()
        # Among numbers, "Off" is a historian's status and not a zero.
        self._switch = not any(is_number(quantity(text)[0]) for text in texts)
        self._suffix = _suffix(head)

    def parse(self, cells: Cells, rows: Indices) -> Floats:
        if is_text(cells):
            values = self._parse_text(cells, rows)
        elif cells.dtype.kind in "biuf":
            values = np.asarray(cells, np.float64)
        else:
            raise FidiagError(
                f"{self.label} holds {cells.dtype}, but a signal must be real numbers. "
                "Leave it out of inputs and outputs."
            )
        if (beyond := is_overload(values)).any():
            self.words.update(f"{abs(value):g}" for value in values[beyond].tolist())
            values = np.where(beyond, np.nan, values)
        return values

    def one(self, text: str, row: int, times: int = 1) -> float:
        text, scale = text.strip(), 1.0
        if self._suffix:
            amount, unit = quantity(text)
            text, scale = (amount, factor) if (factor := ratio(unit, self._suffix)) else (text, 1.0)
        if self.mark is None and ("." in text or "," in text) and is_number(text):
            self._settle([text], [row])
        mark = self.mark or "."
        value = number(text, mark)
        if value is not None:
            return value if scale == 1 else float(f"{value * scale:.15g}")
        if self._switch and text.casefold() in SWITCH:
            return SWITCH[text.casefold()]
        if self._given is None and number(text, _OTHER[mark]) is not None:
            raise FidiagError(
                f"Row {row} of {self.label} is {text!r}, but earlier numbers have the decimal "
                f"mark {mark!r}. Correct it, or pass decimal={mark!r} to have it count as missing."
            )
        if text and text.casefold() != "nan":
            known = text[:40] in self.words or len(self.words) < _WORDS_KEPT
            self.words[text[:40] if known else OTHER_WORDS] += times
        return math.nan

    def _parse_text(self, cells: Cells, rows: Indices) -> Floats:
        if self._suffix:
            cells = pc.replace_substring_regex(cells, rf"(\d)\s*\Q{self._suffix}\E\s*$", r"\1")
        # A point may part thousands, unless the file's other numbers show that it does not.
        pointed = self.mark is None and pc.any(pc.match_substring(cells, ".")).as_py()
        castable = (self._usual if pointed else self.mark or ".") == "."
        if castable and (clean := _cast(cells)) is not None:
            self.mark = "." if pointed else self.mark
            return clean
        if self.mark is None:
            marked = pc.match_substring_regex(cells, r"\d[.,]|[.,]\d")
            first = np.flatnonzero(marked)[:HEAD_ROWS]
            if len(first):
                whole = pc.any(pc.match_substring_regex(cells, r"^\s*-?\d{3}\s*$")).as_py()
                self._settle(cells.take(first).to_pylist(), rows[first].tolist(), whole)
        mark = self.mark or "."
        cells = pc.ascii_trim_whitespace(cells)
        plain = np.asarray(pc.match_substring_regex(cells, f"^{_PLAIN[mark]}$"))
        digits = cells.filter(plain)
        values = np.empty(len(cells))
        values[plain] = pc.cast(
            digits if mark == "." else pc.replace_substring(digits, ",", "."), pa.float64()
        )
        rest = cells.filter(~plain).dictionary_encode()
        codes = np.asarray(rest.indices)
        _, first, counts = np.unique(codes, return_index=True, return_counts=True)
        odd = zip(rest.dictionary.to_pylist(), rows[~plain][first], counts.tolist(), strict=True)
        values[~plain] = np.array([self.one(*cell) for cell in odd])[codes]
        return values

    def _settle(self, texts: list[str], rows: list[int], hundreds: bool = False) -> None:
        """`hundreds` tells of cells like 987, beside which 1.234 may well be a thousand."""
        self.mark = evident_mark(texts)
        doubtful = next((index for index, text in enumerate(texts) if is_number(text)), None)
        if self.mark or doubtful is None:
            return
        text = texts[doubtful].strip()
        self.mark = self._usual or ("." if "," not in text and not hundreds else None)
        if self.mark is None:
            raise FidiagError(
                f"Row {rows[doubtful]} of {self.label} is {text!r}, which may have a decimal mark "
                "or a thousands mark. Pass decimal=',' or decimal='.'."
            )
