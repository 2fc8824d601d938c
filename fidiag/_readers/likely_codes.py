"""Find the values of a column that may be a logger's codes for "no value".

A code lies beyond the measurements, with a gap between. A signal that saturates comes up to its
limit, and one that steps stays for long or has only a few levels.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.fitting.screen import is_usual_code
from fidiag._readers.missing import spelled_code

_MOST_CODES_AT_AN_END = 3
# A gap is compared with the span of this many values beside it. A column with fewer is a command
# or a state, not a measurement.
_NEIGHBOURS = 8
_KEPT = _MOST_CODES_AT_AN_END + _NEIGHBOURS
# Gaussian noise leaves a gap of this many such spans at 1 end in 100.
_APART = 3
# A value of no usual kind must lie this many whole ranges away, in at most this share of rows.
_FAR, _RARE = 10, 0.1
# Off, and the ends of a fraction or a percentage.
_STOPS = (0, 1, 100, -100)
# A row of nines, or a number from 1e+16 up.
_USUAL = re.compile(r"(-99|-?9{3,})(\.9+|\.25)?|.*e\+\d+")
# What is a code in a measurement, but may be a level of a command: mostly the ends of integers.
_LIMITS = {-1, 99, -127, -128, 255, -3276.8, 3276.7, 6553.5, -32768, -32767, 32767, 65535}
_LIMITS |= {-(2**31), 2**31 - 1, 2**32 - 1}


@dataclass(frozen=True)
class LikelyCode:
    """`value` is in `count` rows of a column, first in `row`, at `time` if that is known.

    `rivals` are the columns in which it would be a true value, as it lies within their range.
    """

    column: int
    value: float
    count: int
    row: int
    time: Any = None
    rivals: tuple[int, ...] = ()


class Extremes:
    """The few lowest and highest values of a column, each with its count and its first row."""

    def __init__(self) -> None:
        self.values: Floats = np.empty(0)
        self._counts: Any = np.empty(0)
        self._rows = np.empty(0, int)
        self._total = 0

    def add(self, values: Floats, rows: Indices) -> None:
        keep = ~np.isnan(values)
        self._total += int(keep.sum())
        if len(self.values) == 2 * _KEPT:
            keep = (values <= self.values[_KEPT - 1]) | (values >= self.values[_KEPT])
        found, first, inverse = np.unique(
            np.r_[self.values, values[keep]], return_index=True, return_inverse=True
        )
        counts = np.bincount(inverse, np.r_[self._counts, np.ones(keep.sum())])
        ends = np.delete(np.arange(len(found)), slice(_KEPT, -_KEPT))
        self.values, self._counts = found[ends], counts[ends]
        self._rows = np.r_[self._rows, rows[keep]][first[ends]]

    def codes(self, column: int) -> list[LikelyCode]:
        found: set[int] = set()
        # Each code would widen the range that the others are judged by, so all splits are tried.
        for low, high in product(range(_MOST_CODES_AT_AN_END + 1), repeat=2):
            rest = self.values[low : max(len(self.values) - high, 0)]
            outer = [at for at, value in enumerate(self.values) if value not in rest]
            if all(_is_apart(self.values[at], rest) for at in outer):
                found |= {at for at in outer if self._is_code(at, rest)}
        return [
            LikelyCode(column, float(self.values[at]), int(self._counts[at]), int(self._rows[at]))
            for at in sorted(found)
        ]

    def _is_code(self, at: int, rest: Floats) -> bool:
        value, measured = float(self.values[at]), len(rest) >= _NEIGHBOURS
        text = spelled_code(value)
        rare = self._counts[at] <= max(_RARE * self._total, 1)
        far = rare and len(rest) > 1 and _gap(value, rest) > _FAR * np.ptp(rest)
        if float(text) in _LIMITS:
            return bool(measured or far)
        return bool(_USUAL.fullmatch(text) or (measured and far and value not in _STOPS))


def likely_codes(columns: Mapping[int, Extremes]) -> tuple[LikelyCode, ...]:
    codes = [code for at, column in columns.items() for code in column.codes(at)]
    true = {
        at: np.setdiff1d(column.values, [code.value for code in codes if code.column == at])
        for at, column in columns.items()
    }

    def rivals(value: float) -> tuple[int, ...]:
        return tuple(at for at, rest in true.items() if len(rest) and _gap(value, rest) <= 0)

    return tuple(replace(code, rivals=rivals(code.value)) for code in codes)


def safe_codes(codes: Iterable[LikelyCode]) -> tuple[float, ...]:
    """Those that can be missing in every column: no signal has them, or only by chance."""
    safe = (x.value for x in codes if not x.rivals or is_usual_code(np.array(x.value)))
    return tuple(dict.fromkeys(safe))


def _gap(value: float, rest: Floats) -> float:
    return float(max(rest[0] - value, value - rest[-1]))


def _is_apart(value: float, rest: Floats) -> bool:
    if not len(rest):
        return bool(_USUAL.fullmatch(spelled_code(float(value))))
    beside = rest[:_NEIGHBOURS] if value < rest[0] else rest[-_NEIGHBOURS:]
    return bool(_gap(value, rest) > _APART * np.ptp(beside))
