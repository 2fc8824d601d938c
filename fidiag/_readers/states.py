"""Read the columns that a running condition needs and that are no channels."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.clauses import ORDERINGS, Name
from fidiag._core.data.condition import Condition, channel_for, variable_for
from fidiag._core.data.layout import labels
from fidiag._errors import FidiagError, suggestion
from fidiag._readers.flags import coded
from fidiag._readers.missing import SignalNumbers, spelled_code
from fidiag._readers.names import find, matches
from fidiag._readers.options import Options
from fidiag._readers.table import Batch, Table
from fidiag._readers.time.column import holds_numbers


def selectors(table: Table, options: Options) -> set[int]:
    """The columns that the condition only tests for a value, which are states and not signals."""
    if options.when is None:
        return set()
    condition = Condition(options.when)
    return {
        number
        for name in condition.names
        if all(mark == "==" for mark, _ in condition.uses(name))
        for number in _numbered(name) or matches(name, table.columns)
    }


class States:
    """They travel beside the signals as numbers, with a code for each word."""

    def __init__(self, table: Table, options: Options, channels: Mapping[str, int]) -> None:
        self.columns: dict[str, int] = {}
        self._parsers: dict[str, SignalNumbers] = {}
        self._words = {"": 0}
        self._blanks = {spelled_code(code).lower() for code in options.missing or ()}
        condition, exact = options.when and Condition(options.when), []
        for name in condition.names if condition else ():
            assert condition
            if (number := _column(table, condition, name, channels)) is None:
                continue
            self.columns[name], uses = number, condition.uses(name)
            worded = any(isinstance(other, str) for _, other in uses) or (
                any(isinstance(other, Name) for _, other in uses)
                and not holds_numbers(table, number)
            )
            if not worded:
                self._parsers[name] = SignalNumbers(table, number, options)
            exact.append(worded or not all(mark in ORDERINGS for mark, _ in uses))
        #: For each channel and then each of these columns, whether a mean of it makes no sense.
        self.discrete: Flags = np.array([False] * len(channels) + exact)

    def values(self, batch: Batch) -> Floats:
        values = np.empty((len(batch.rows), len(self.columns)))
        for at, (name, number) in enumerate(self.columns.items()):
            if name in self._parsers:
                values[:, at] = self._parsers[name].parse(batch.cells[number], batch.rows)
            else:
                places, words = coded(batch.cells[number])
                codes = [self._words.setdefault(self._word(w), len(self._words)) for w in words]
                values[:, at] = np.array([code or np.nan for code in codes]).take(places)
        return values

    def decoded(self, values: Floats) -> dict[str, NDArray[Any]]:
        """What `values` gave, as numbers and words by name."""
        words = labels(self._words)
        return {
            name: column if name in self._parsers else words[np.nan_to_num(column).astype(int)]
            for name, column in zip(self.columns, values.T, strict=True)
        }

    def of_row(self, cells: list[str], row: int) -> dict[str, float | str]:
        texts = {name: "".join(cells[number:][:1]) for name, number in self.columns.items()}
        return {
            name: self._parsers[name].one(text, row) if name in self._parsers else self._word(text)
            for name, text in texts.items()
        }

    def _word(self, text: str) -> str:
        return "" if text.strip().lower() in self._blanks else text.strip()


def _numbered(name: str) -> list[int]:
    return [int(name[1:])] if re.fullmatch("#[0-9]{1,9}", name) else []


def _column(
    table: Table, condition: Condition, name: str, channels: Mapping[str, int]
) -> int | None:
    """The column for a name, or None if a channel stands for it."""
    if name in channels:
        return None
    names = [column.name for column in table.columns]
    if channel_for(name, list(channels)) is not None and name not in names:
        return None
    for spelling in (variable_for(name), name):  # the first is how `to_csv` writes it
        if matches(spelling, table.columns):
            return find(table, spelling)
    for number in _numbered(name):
        return find(table, number)
    unnamed = "No row names the columns, so give its 0-based number, as in '#3 > 0'."
    remedy = suggestion(name, filter(None, names)) if table.headed else unnamed
    raise FidiagError(f"{condition.lacks(name)} {remedy}")
