"""Tell by its structure whether a table has a row for each time and tag, and find the tags.

In such a table time repeats or starts again, but not among the rows that share some key columns.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fidiag._core.checks import Floats, Indices
from fidiag._core.data.condition import SWITCH
from fidiag._errors import FidiagError
from fidiag._readers.flags import as_code, coded, names_flag
from fidiag._readers.formats.cells import is_value
from fidiag._readers.names import words_of
from fidiag._readers.numbers import Numbers
from fidiag._readers.options import Options
from fidiag._readers.table import Batch, Cells, Table, is_text
from fidiag._readers.time.aligning import seconds_of
from fidiag._readers.time.clock import Clock
from fidiag._readers.time.column import counts_rows, holds_stamps
from fidiag._readers.time.names import hints_time, names_counter, names_time
from fidiag._readers.time.sampling import is_steady
from fidiag._readers.units import is_unit

# Names only settle what the structure leaves open. They are in lower case and without spaces.
_TAG = re.compile(
    r".*(?:tag|variable|point|entity|signal|channel|sensor|parameter|field|metric|item|device|node"
    r"|topic)(?:name|path|id|no|nr|number|index|key)?|(?:var)?name|id|key|address"
)
_VALUE = re.compile(
    r"(?:var|float|int|num|numeric|double|real|bool)?val(?:ue)?|reading|wert|valeur|valor"
)
_UNIT = re.compile(r"(?:eng|engineering)?units?(?:ofmeasure(?:ment)?)?|uom|einheit")
# Time starts again in each of these too, but they hold the same signals.
_RUN = re.compile(
    r"(?:record|run|trial|batch|experiment|segment|test|cycle|episode|sweep|repetition|scenario"
    r"|session)(?:name|id|no|nr|number|index)?"
)


def _spelling(table: Table, number: int) -> str:
    return "".join(words_of(table.columns[number].name))


def names_tag(table: Table, number: int) -> bool:
    return bool(_TAG.fullmatch(_spelling(table, number)))


def names_value(table: Table, number: int) -> bool:
    return bool(_VALUE.fullmatch(re.sub(r"\d+$", "", _spelling(table, number))))


def names_unit(table: Table, number: int) -> bool:
    return bool(_UNIT.fullmatch(_spelling(table, number)))


def kind_of(cells: Cells) -> str:
    """What a column holds: "words", "whole" numbers, other "values", or "" for nothing."""
    sample = cells[:: len(cells) // 50 + 1]
    if not is_text(cells) and cells.dtype.kind not in "iuf":
        return "values" if cells.dtype.kind == "b" else ""
    texts = {text.strip() for text in sample.to_pylist()} if is_text(cells) else coded(sample)[1]
    if not (texts := [text for text in texts if text]):
        return ""
    if all(as_code(text).lstrip("-").isdecimal() for text in texts):
        return "whole"
    values = sum(is_value(text) or text.casefold() in SWITCH for text in texts)
    return "values" if 2 * values > len(texts) else "words"


def may_be_key(table: Table, number: int) -> bool:
    name = table.columns[number].name
    kind = kind_of(table.head[number])
    if kind not in ("words", "whole") or names_flag(name) or names_value(table, number):
        return False
    other = _RUN.fullmatch(_spelling(table, number)) or is_timelike(table, number)
    return not (other or (kind == "words" and _holds_units(table, number)))


def _holds_units(table: Table, number: int) -> bool:
    return names_unit(table, number) and any(map(is_unit, coded(table.head[number])[1]))


def is_timelike(table: Table, number: int) -> bool:
    return names_time(table.columns[number].name) or holds_stamps(table, number)


def moments(table: Table, time: list[int], batch: Batch, options: Options) -> Floats:
    """Seconds for each row, NaN if it has no time. A doubt about the dates is raised later."""
    for attempt in (options, replace(options, day_first=True, time_unit="s", timezone="UTC")):
        try:
            return seconds_of(Clock(table, time, attempt).parse(batch).stamps)
        except FidiagError:
            continue
    return np.full(len(batch.rows), np.nan)


def combined(columns: Sequence[Indices], count: int) -> Indices:
    """A number for each distinct combination, in the order in which they first come."""
    groups = np.zeros(count, np.intp)
    for places in columns:
        groups = pd.factorize(groups * (places.max(initial=0) + 1) + places)[0]
    return groups


@dataclass(frozen=True)
class Keys:
    """The columns that name a signal. They are `needed` if time is in disorder without them."""

    numbers: list[int]
    needed: bool


class Search:
    """Looks for the keys among the `candidates`, in some rows that all have a time."""

    def __init__(
        self,
        table: Table,
        cells: Mapping[int, Cells],
        time: list[int],
        seconds: Floats,
        candidates: Sequence[int],
    ) -> None:
        self._table, self._cells, self._count = table, cells, len(seconds)
        self._places = {number: coded(cells[number])[0] for number in candidates}
        self._worded = {number for number in candidates if kind_of(cells[number]) == "words"}
        self._stamps = combined([coded(cells[number])[0] for number in time], len(seconds))
        self._clashing = self._stamps.max(initial=0) < 0.8 * self._count
        steps = np.diff(seconds)
        self._seconds = -seconds if (steps < 0).sum() > (steps > 0).sum() else seconds
        self._others = [number for number in cells if number not in time]

    def keys(self, named: Sequence[int]) -> Keys:
        """`named` are columns that are known to hold tags, whatever the structure shows."""
        ranked = sorted(
            (number for number in self._places if number in named or self._could_be_key(number)),
            key=lambda n: (n not in named, n not in self._worded, not names_tag(self._table, n)),
        )
        keys = self._needed(ranked)
        needed = bool(keys)
        # Tags that are logged when they change share no times, so disorder may not show them.
        for number in () if needed and self._clashing else ranked:
            count = self._groups([*keys, number]).max(initial=0) + 1
            finer = self._groups(keys).max(initial=0) + 1 < count <= self._count / 2
            first = (
                number in named
                and not keys
                and (number in self._worded or count <= self._count / 2)
            )
            if first or (finer and self._alternates(number, keys)):
                keys.append(number)
        return Keys(sorted(keys), needed)

    def _groups(self, keys: Sequence[int]) -> Indices:
        return combined([self._places[number] for number in keys], self._count)

    def _disorder(self, keys: Sequence[int]) -> int:
        """The rows whose time has come before, among those with the same keys."""
        groups = self._groups(keys)
        if self._clashing:
            return self._count - int(combined([groups, self._stamps], self._count).max()) - 1
        latest = pd.Series(self._seconds).groupby(groups).cummax().groupby(groups).shift()
        return int((self._seconds <= latest).sum())

    def _needed(self, ranked: Sequence[int]) -> list[int]:
        """The likeliest columns that put time in order, and none that it can do without."""
        if not ranked or not (total := self._disorder([])):
            return []
        keys, least = list(ranked), self._disorder(ranked)
        for number in reversed(ranked):
            rest = [other for other in keys if other != number]
            # A row or two that were written twice must not make a key of a column of remarks.
            if rest and self._disorder(rest) <= least + min(2, total // 10):
                keys = rest
        recurring = self._groups(keys).max() < self._count / 2
        common = total >= self._count / 10 or any(names_tag(self._table, key) for key in keys)
        return keys if recurring and common and self._disorder(keys) <= total / 5 else []

    def _could_be_key(self, number: int) -> bool:
        """Whole numbers are more often signals or counters, so they have to show more."""
        table, places = self._table, self._places[number]
        tags = places.max(initial=0) + 1
        if number in self._worded or names_tag(table, number):
            return True
        if np.count_nonzero(np.diff(places)) < tags:
            return any(names_value(table, other) for other in self._others)
        column = table.columns[number]
        counts = not column.name or names_counter(column.name) or hints_time(column.name, "")
        at_each_time = 0.8 * tags <= self._count / (self._stamps.max() + 1)
        return bool(at_each_time) and (not counts or self._separates(number, []))

    def _alternates(self, number: int, keys: Sequence[int]) -> bool:
        """Whether a column changes from row to row as tags do, and not now and then as a mode."""
        tag = names_tag(self._table, number)
        if not (tag or number in self._worded):
            return False
        order = np.argsort(self._groups(keys), kind="stable")
        if np.mean(np.diff(self._places[number][order]) != 0) < 0.3:
            return False
        named = tag and number in self._worded
        if keys:
            return named or self._separates(number, keys)
        # Each time occurs once, so the words may as well be a state or a position of the plant.
        if tag and any(names_value(self._table, other) for other in self._others):
            return named or self._separates(number, keys)
        places = self._places[number]
        tags = places.max() + 1
        if is_steady(self._seconds):
            polled = np.mean(places[tags:] == places[:-tags]) > 0.8
            if not polled or not (tag or len(self._values) == 1):
                return False
        recurring = tags**2 <= self._count
        return bool(recurring) and (named or self._separates(number, keys, share=0.5))

    def _separates(self, number: int, keys: Sequence[int], share: float = 0) -> bool:
        """Whether over a `share` of the values jump far less within a key than from row to row."""
        coarse, fine = self._groups(keys), self._groups([*keys, number])
        jumps = (
            [values.groupby(groups).diff().abs().mean() for groups in (coarse, fine)]
            for values in self._values
        )
        return sum(bool(0 < 3 * own < all) for all, own in jumps) > share * len(self._values)

    @cached_property
    def _values(self) -> list[pd.Series]:
        table = self._table
        return [
            pd.Series(loose_numbers(self._cells[number], table.decimal))
            for number in self._others
            if kind_of(self._cells[number]) in ("values", "whole")
            and not (is_timelike(table, number) or counts_rows(table, number))
        ]


def loose_numbers(cells: Cells, mark: str | None) -> Floats:
    """Numbers to judge a column by. Whatever reading it would refuse is only missing here."""
    if not is_text(cells) and cells.dtype.kind not in "biuf":
        return np.full(len(cells), np.nan)
    return Numbers("", cells[:50], mark or ".", None).parse(cells, np.arange(len(cells)))
