"""A running condition: where it holds, and how long ago the plant last stood still."""

import math
import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.clauses import ORDERINGS, Clause, Comparison, Name, Term, comparisons, parsed
from fidiag._errors import FidiagError, suggestion

Columns = Mapping[str, NDArray[Any]]
#: The words that a log has for 1 and 0.
SWITCH = {
    word: value
    for value, words in (
        (1.0, "true on yes open running wahr vrai verdadero verdadeiro vero waar"),
        (0.0, "false off no closed stopped falsch faux falso onwaar"),
    )
    for word in words.split()
}
# Halfway between false and true, so that "and" is the least, "or" the most and "not" the rest.
_UNKNOWN = 0.5
_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARE |= {"==": operator.eq, "!=": operator.ne}
_OWN_NAMES = ("u", "y", "time", "record", "input", "output", "channel", "fault", "fault_signal")


@dataclass(frozen=True)
class Condition:
    """After a sample where `text` is false, the plant takes `settle` samples to settle."""

    text: str
    settle: int = 0

    def __post_init__(self) -> None:
        self._clause  # noqa: B018, so that bad text is refused at once

    @cached_property
    def _clause(self) -> Clause:
        return parsed(self.text)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The columns that it reads."""
        terms = (term for each in comparisons(self._clause) for term in (each.left, each.right))
        return tuple(dict.fromkeys(term.text for term in terms if isinstance(term, Name)))

    def uses(self, name: str) -> list[tuple[str, Term]]:
        """How a column is compared, and with what."""
        return [
            (each.mark, other)
            for each in comparisons(self._clause)
            for own, other in ((each.left, each.right), (each.right, each.left))
            if own == Name(name)
        ]

    def truth(self, columns: Columns) -> tuple[Flags, Flags]:
        """Where it is true, and where false. It is neither where a missing value would decide."""
        truth = _truth(self._clause, columns)
        return truth == 1, truth == 0

    def columns_in(self, data: xr.Dataset, rows: slice) -> Columns:
        """Each name's values: a channel's, or those of a variable along time."""
        inputs = data["input"].values.tolist()
        channels, columns = inputs + data["output"].values.tolist(), {}
        variables = self.variables_in(data)
        for name in self.names:
            if name in variables:
                columns[name] = data.variables[variables[name]][rows].values
            elif (at := channel_for(name, channels)) is None:
                others = [str(k) for k, v in data.variables.items() if v.dims == ("time",)]
                raise FidiagError(
                    f"{self.lacks(name)} {suggestion(name, channels + others)} To keep a column "
                    "that is no channel, give the condition to fidiag.read as well."
                )
            else:
                side, at = ("u", at) if at < len(inputs) else ("y", at - len(inputs))
                columns[name] = data.variables[side][rows, at].values
        return columns

    def variables_in(self, data: xr.Dataset) -> dict[str, str]:
        """The variable for each name that has one, and is not exactly a channel's."""
        channels = {*data["input"].values, *data["output"].values}
        return {
            name: variable
            for name in self.names
            for variable in (name, variable_for(name))
            if name not in channels
            and variable in data.variables
            and data.variables[variable].dims == ("time",)
        }

    def lacks(self, name: str) -> str:
        """The start of a message about a column that is not there."""
        hint = ""
        if any(isinstance(other, Name) and mark in "==!=" for mark, other in self.uses(name)):
            hint = " If it is a word, put it in quotes."
        elif re.search(r"[+*/^%]| - ", re.sub(r"\[.*\]", "", name)):
            hint = " A condition compares, and does no arithmetic."
        return f"The data lack the column {name!r}, which the condition {self.text!r} needs.{hint}"


def variable_for(name: str) -> str:
    """What a dataset calls a column of a condition."""
    return f"when: {name}" if name in _OWN_NAMES else name


def channel_for(name: str, channels: Sequence[str]) -> int | None:
    """The channel of that name, or the only one that has it but for spaces, case and unit."""
    if name in channels:
        return channels.index(name)
    found = [
        at
        for at, channel in enumerate(channels)
        for spelling in {channel, re.sub(r"[\[(][^\[(]*[^\d\[(][\])]\s*$", "", channel)}
        if "".join(spelling.casefold().split()) == "".join(name.casefold().split())
    ]
    return found[0] if len(found) == 1 else None


def since_stop(stopped: Flags, fresh: Flags, before: float = math.inf) -> Floats:
    """How many samples ago each record last had a stop. `before` is that of the sample before."""
    index = np.arange(len(stopped), dtype=float)
    stop = np.maximum.accumulate(np.where(stopped, index, -1 - before))
    begun = np.maximum.accumulate(np.where(fresh, index, -np.inf))
    return np.asarray(np.where(stop >= begun, index - stop, np.inf))


class Running:
    """Follows a condition through a stream of samples, as `Signals` does through a dataset."""

    def __init__(self, condition: Condition, channels: Sequence[str], horizon: int) -> None:
        self._condition, self._horizon, self._since = condition, horizon, math.inf
        self._places = {name: channel_for(name, channels) for name in condition.names}
        self._channels = channels

    @property
    def paused(self) -> bool:
        """Whether the condition explains why the latest sample cannot be judged."""
        return self.wait > 0

    @property
    def wait(self) -> int:
        """For how many more samples the last stop matters. It is all that is remembered."""
        return int(max(self._condition.settle + self._horizon - self._since, 0))

    @wait.setter
    def wait(self, samples: int) -> None:
        self._since = self._condition.settle + self._horizon - samples

    def skip(self, samples: float) -> None:
        """Pass over a gap, or over infinitely many samples to begin a record."""
        self._since += samples

    def admitted(self, sample: Floats, *others: Any, converted: Floats | None = None) -> Floats:
        """The sample, or no values if it is not to be judged. `others` map names to values.

        The condition reads the logged sample, also where that is given back `converted`.
        """
        columns = {name: np.array([self._value(name, sample, others)]) for name in self._places}
        holds, stopped = self._condition.truth(columns)
        self._since = 0 if stopped.item() else self._since + 1
        judged = holds.item() and self._since > self._condition.settle
        sample = sample if converted is None else converted
        return sample if judged else np.full(len(sample), np.nan)

    def _value(self, name: str, sample: Floats, others: Sequence[Any]) -> Any:
        for row in () if name in self._channels else others:
            if hasattr(row, "keys") and name in row:
                if np.ndim(row[name]):
                    raise FidiagError(f"{name!r} must be one number or word, not several.")
                return row[name]
        if (at := self._places[name]) is None:
            raise FidiagError(
                f"{self._condition.lacks(name)} Give it to each step, as columns={{{name!r}: …}}."
            )
        return sample[at]


def _truth(clause: Clause, columns: Columns) -> Floats:
    if isinstance(clause, Comparison):
        return _compared(clause, columns)
    parts = [_truth(part, columns) for part in clause.parts]
    if clause.mark == "not":
        return 1 - parts[0]
    return reduce(np.minimum if clause.mark == "and" else np.maximum, parts)


def _compared(comparison: Comparison, columns: Columns) -> Floats:
    codes: dict[str, int] = {}
    left, left_word = _coded(comparison.left, columns, codes)
    right, right_word = _coded(comparison.right, columns, codes)
    terms = comparison.left, comparison.right
    known, truth = ~np.isnan(left) & ~np.isnan(right), _COMPARE[comparison.mark](left, right)
    # Among numbers a word such as "Bad" is no value, unless the condition asks for words.
    if comparison.mark not in ORDERINGS and not any(isinstance(term, float) for term in terms):
        known = ((left_word > 0) | ~np.isnan(left)) & ((right_word > 0) | ~np.isnan(right))
        words = (left_word > 0) & (right_word > 0)
        truth = np.where(words, _COMPARE[comparison.mark](left_word, right_word), truth)
    return np.where(known, truth, _UNKNOWN)


def _coded(term: Term, columns: Columns, codes: dict[str, int]) -> tuple[Floats, Floats]:
    """Each value as a number or NaN, and as the code of a word or 0. "On" is both."""
    values = columns[term.text] if isinstance(term, Name) else np.array([term])
    if values.dtype.kind in "biuf":
        return np.asarray(values, float), np.zeros(1)
    if values.dtype.kind not in "OUT" and isinstance(term, Name):
        raise FidiagError(
            f"{term.text!r} holds {values.dtype}, but a condition compares numbers and words. "
            "Pick stretches of time with start= and end=."
        )
    places, distinct = pd.factorize(values.astype(object))
    # A missing value has the place −1.
    table = np.array([_code(str(word).strip().casefold(), codes) for word in [*distinct, ""]])
    return table[places, 0], table[places, 1]


def _code(word: str, codes: dict[str, int]) -> tuple[float, int]:
    try:
        return float(word or "nan"), 0
    except ValueError:
        return SWITCH.get(word, math.nan), codes.setdefault(word, len(codes) + 1)
