"""Find the columns that a caller asks for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral
from typing import Any

from fidiag._core.checks import name_list
from fidiag._errors import FidiagError, listing, suggestion
from fidiag._readers.options import Options
from fidiag._readers.table import Column, Table
from fidiag._readers.units import is_unit, split_bracket, split_comma


class NoColumnError(FidiagError):
    """No column has a name that is asked for."""


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _closeness(asked: str, column: Column) -> Iterator[bool]:
    """Whether a name fits a column, by ever looser rules."""
    name = column.name
    (asked_stem, asked_inside), (stem, inside) = split_bracket(asked), split_bracket(name)
    yield asked.strip() == name
    yield asked.strip() == stem and not inside.isdigit()
    yield folded(asked).replace(" ", "") == folded(name).replace(" ", "")
    yield folded(asked) == folded(stem) and not inside.isdigit()
    # `T (inlet)` must not find `T (outlet)`, so both brackets have to hold units.
    units = not (asked_inside + inside).isdigit() and (not inside or is_unit(inside))
    known = is_unit(asked_inside) or asked_inside == column.unit
    yield units and known and folded(asked_stem) == folded(stem)
    yield folded(asked) in map(folded, column.aliases)
    yield folded(asked) == folded(split_comma(name)[0])


def matches(asked: str, columns: Iterable[Column]) -> list[int]:
    """The columns that fit a name best. More than one means that it is ambiguous."""
    columns = list(columns)
    if exact := [number for number, column in enumerate(columns) if column.name == asked]:
        return exact
    fits = [_closeness(asked, column) for column in columns]
    for level in zip(*fits, strict=True):
        if any(level):
            return [number for number, fit in enumerate(level) if fit]
    name, _, place = asked.rpartition(" #")
    namesakes = [number for number, column in enumerate(columns) if column.name == name != ""]
    return namesakes[int(place) - 1 :][:1] if place.isdecimal() and int(place) else []


def distinct_names(table: Table) -> list[str]:
    """Each column's name, or `SPARE #2` for the second of several that are all called SPARE."""
    counts, seen = Counter(column.name for column in table.columns), Counter[str]()
    names = []
    for name in (column.name for column in table.columns):
        seen[name] += 1
        names.append(f"{name} #{seen[name]}" if name and counts[name] > 1 else name)
    return names


def find(table: Table, asked: object) -> int:
    """The number of one column, given its name or number."""
    count = len(table.columns)
    if isinstance(asked, Integral) and not isinstance(asked, bool):
        if not 0 <= int(asked) < count:
            raise FidiagError(f"There is no column {asked}: they are numbered 0 to {count - 1}.")
        return int(asked)
    if not isinstance(asked, str) or not asked.strip():
        raise FidiagError(f"A column is given by its name or its 0-based number, not {asked!r}.")
    if not table.headed:
        raise FidiagError(
            f"There is no column {asked!r}, as no row names the {count} columns. Give them by "
            f"0-based number, as in {{{asked!r}: {count - 1}}}, or the row of names as header_row=."
        )
    found = matches(asked, table.columns)
    if len(found) > 1:
        raise FidiagError(
            f"{asked!r} is ambiguous: it fits columns {', '.join(map(str, found))} "
            f"({listing(table.columns[number].name for number in found)}). Give the exact name, "
            f"or the number, as in {{{asked!r}: {found[0]}}}."
        )
    if not found:
        names = [column.name for column in table.columns if column.name]
        legacy = table.encoding == "cp1252" and not "".join(names).isascii()
        raise NoColumnError(
            f"There is no column {asked!r}. {suggestion(asked, names)}"
            + (" If the names look garbled, give the code page as encoding=." if legacy else "")
            + f" {table.unread}".rstrip()
        )
    return found[0]


def as_list(asked: Any) -> list[Any]:
    if asked is None:
        return []
    return list(asked) if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]


def asked_names(options: Options) -> list[str]:
    """The columns that are asked for by name."""
    sides = (options.inputs, options.outputs)
    asked = (as_list(side.values() if isinstance(side, Mapping) else side) for side in sides)
    return [name for side in asked for name in side if isinstance(name, str)]


def channels(
    table: Table, asked: Any, letter: str, fallback: Mapping[str, int] | None = None
) -> list[tuple[str, int]]:
    """The name in the dataset and the column number of each channel on one side."""
    if isinstance(asked, Mapping):
        names = name_list(list(asked), "The keys of inputs and outputs")
        return [(name, find(table, asked[name])) for name in names]
    chosen: list[tuple[str, int]] = []
    items = as_list(asked)
    own = [] if all(isinstance(item, str) for item in items) else distinct_names(table)
    for item in items:
        if not isinstance(item, str):
            number = find(table, item)
            chosen.append((own[number] or f"{letter}{len(chosen) + 1}", number))
        elif not table.headed and fallback and item in fallback:
            chosen.append((str(item), find(table, fallback[item])))
        elif members := _members(table, item):
            chosen += [(table.columns[number].name, number) for number in members]
        else:
            chosen.append((str(item), find(table, item)))
    return chosen


def _members(table: Table, asked: str) -> list[int]:
    """The columns of the matrix that is asked for, unless one column has that very name."""
    if any(column.name == asked for column in table.columns):
        return []
    first = {column.group: column for column in reversed(table.columns) if column.group}
    groups = list(first)
    # A matrix that took its name from a label is still found by its field's, as `y` in `y1`.
    fields = {group: [a[:-1] for a in first[group].aliases if a.endswith("1")] for group in groups}
    matrices = [
        Column(group, aliases=(group.rpartition(".")[2], *fields[group])) for group in groups
    ]
    found = [groups[index] for index in matches(asked, matrices)]
    return [n for n, column in enumerate(table.columns) if [column.group] == found]


def words_of(name: str) -> list[str]:
    """The words of a name such as `ElapsedTime_ms`, in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
