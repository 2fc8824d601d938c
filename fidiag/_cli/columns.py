"""Turn the reading flags, as they were typed, into keywords of `fidiag.read`."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from fidiag._api.diagnoser import Diagnoser
from fidiag._cli.options import RowReading
from fidiag._core.checks import require_distinct
from fidiag._errors import FidiagError, listing, suggestion
from fidiag._readers.names import matches
from fidiag._readers.table import Column

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
# Each flag that gives a keyword the value False.
_NEGATIONS = {
    "no_time": "time",
    "month_first": "day_first",
    "no_header": "header_row",
    "no_transpose": "transpose",
}
_QUOTED = r'"(?:[^"]|"")+"'
_NUMBERS = re.compile(r"(#?)([0-9]{1,9})(?:-([0-9]{1,9}))?")


class Pick(NamedTuple):
    """A column, and the name that it was given, if any."""

    column: str | int
    name: str | None = None


def dialect(reading: RowReading) -> dict[str, Any]:
    """The keywords that were given, except those that name columns."""
    given = {k: v for k, v in vars(reading).items() if v is not None and v is not False}
    for flag, keyword in _NEGATIONS.items():
        if given.pop(flag, False):
            if keyword in given:
                both = " and ".join(f"--{name.replace('_', '-')}" for name in (keyword, flag))
                raise FidiagError(f"{both} contradict each other. Give only one.")
            given[keyword] = False
    if "separator" in given:
        given["separator"] = _SEPARATORS.get(given["separator"], given["separator"])
    if "missing" in given:
        given["missing"] = name_list(given["missing"], ())
    # `--sheet 2` is a number, and `--sheet '"2"'` a name.
    if sheet := given.get("sheet"):
        given["sheet"] = int(sheet) if re.fullmatch("[0-9]{1,3}", sheet) else _unquoted(sheet)
    naming = ("inputs", "outputs", "time", "types")
    return {key: value for key, value in given.items() if key not in naming or value is False}


def keywords(
    reading: RowReading, names: Callable[[], Sequence[str]], model: Diagnoser | None = None
) -> dict[str, Any]:
    """`names` gives the log's column names, empty where it has none. It is called only if needed.

    With a model, the channels are the model's, and the flags only say where to find them.
    """
    names, kept = cache(names), model.read_options if model else {}
    given = kept | dialect(reading)
    if given.get("missing") and kept.get("missing"):
        given["missing"] = kept["missing"] + given["missing"]
    if reading.time is not None:
        time = [pick.column for pick in picks([reading.time], names())]
        given["time"] = time[0] if len(time) == 1 else time or False
    for side, letter in (("inputs", "u"), ("outputs", "y")):
        if (typed := getattr(reading, side)) is None:
            continue
        chosen = picks(typed, names())
        if model is None:
            given[side] = _named(chosen, names(), letter)
        else:
            given[side] = _matched(chosen, given[side], names(), given["columns"] or {}, side)
    if typed := getattr(reading, "types", None):
        given["types"] = given.get("types", {}) | _types(typed, names())
    return given


def _types(texts: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Read `heading=angle,4=counter`."""
    found = {}
    for item in (item for text in texts for item in _items(text)):
        column, _, kind = item.rpartition("=")
        if not column:
            raise FidiagError(f"--type takes COLUMN=TYPE, such as heading=angle, not {item!r}.")
        for each in _columns(column.strip(), names):
            found[_title(Pick(each), names) or f"column {each}"] = kind.strip()
    return found


def picks(texts: Sequence[str], names: Sequence[str]) -> list[Pick]:
    """Read lists such as `valve,4-7,level=9,"flow, total"` against the names of a log."""
    found: list[Pick] = []
    for text in texts:
        for item in [text] if text in names else _items(text):
            pair = re.fullmatch(rf'({_QUOTED}|[^"=]+)=(.+)', item)
            if pair is None or item in names:
                found += map(Pick, _columns(item, names))
                continue
            columns = _columns(pair[2].strip(), names)
            if len(columns) > 1:
                raise FidiagError(f"{item!r} gives one name to several columns. Name each one.")
            found.append(Pick(columns[0], _unquoted(pair[1].strip())))
    return [pick for pick in found if pick.column != ""]


def name_list(texts: Sequence[str], names: Sequence[str]) -> list[str]:
    """Lists of names alone, in which a number is a name like any other."""
    items = [item for text in texts for item in ([text] if text in names else _items(text))]
    return [item if item in names else _unquoted(item) for item in items]


def among_inputs(
    texts: Sequence[str],
    inputs: Sequence[str],
    reading: RowReading,
    names: Callable[[], Sequence[str]],
) -> list[str]:
    """Names of inputs, given as those or as the numbers of their columns in the log."""
    found, names = [], cache(names)
    for item in (item for text in texts for item in ([text] if text in inputs else _items(text))):
        if item in inputs and not _NUMBERS.fullmatch(item):
            found.append(item)
            continue
        for column in _columns(item, names() if _NUMBERS.fullmatch(item) else ()):
            if isinstance(column, str):
                found.append(column)
                continue
            # An input may have been renamed, or come from a column without a name.
            sources = [pick.column for pick in picks(reading.inputs or [], names())] or inputs
            title = names()[column].casefold()
            own = [
                name
                for name, source in zip(inputs, sources, strict=True)
                if source == column or title in (str(source).casefold(), name.casefold())
            ]
            if not own:
                raise FidiagError(f"Column {column} is no input. The inputs are {listing(inputs)}.")
            found.append(own[0])
    return found


def _items(text: str) -> list[str]:
    items = re.findall(rf"(?:{_QUOTED}|[^,])+", text)
    return [item.strip() for item in items if item.strip()]


def _unquoted(item: str) -> str:
    return item[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, item) else item


def _columns(item: str, names: Sequence[str]) -> Sequence[str | int]:
    numbers = _NUMBERS.fullmatch(item)
    if numbers is None or (numbers[1] and item in names):
        return [_unquoted(item)]
    first, last = int(numbers[2]), int(numbers[3] or numbers[2])
    exists = first <= last < len(names)
    if item in names and not (exists and names[first : last + 1] == [item]):
        if exists:
            raise FidiagError(
                f"{item!r} is both a column's name and a column number. Write '\"{item}\"' for the "
                f"name, or '#{item}' for the number."
            )
        return [item]
    if first > last:
        raise FidiagError(f"The range {item} runs backward. Write {last}-{first}.")
    if not exists:
        raise FidiagError(f"There is no column {last}: they are numbered 0 to {len(names) - 1}.")
    return range(first, last + 1)


def _named(chosen: Sequence[Pick], names: Sequence[str], letter: str) -> Any:
    if all(pick.name is None for pick in chosen):
        return [pick.column for pick in chosen]
    called = [
        pick.name or _title(pick, names) or f"{letter}{count}"
        for count, pick in enumerate(chosen, start=1)
    ]
    require_distinct(called)
    return {name: pick.column for name, pick in zip(called, chosen, strict=True)}


def _title(pick: Pick, names: Sequence[str]) -> str:
    return pick.column if isinstance(pick.column, str) else names[pick.column]


def _matched(
    chosen: Sequence[Pick],
    channels: Sequence[str],
    names: Sequence[str],
    known: Mapping[str, int],
    side: str,
) -> dict[str, str | int]:
    """A column stands for the channel that it is named for; the others do so in order."""
    placed: list[tuple[str, str | int]] = []
    others = []
    for pick in chosen:
        title = [Column(_title(pick, names))]
        fitting = [name for name in channels if matches(name, title)]
        name = pick.name or (title[0].name if title[0].name in fitting else next(iter(fitting), ""))
        if name and name not in channels:
            raise FidiagError(
                f"{name!r} is not among the model's {side}. {suggestion(name, channels)}"
            )
        if name:
            placed.append((name, pick.column))
        else:
            others.append(pick.column)
    require_distinct(name for name, _ in placed)
    found = dict(placed)
    left = [name for name in channels if name not in found]
    if others and len(others) != len(left):
        raise FidiagError(
            f"--{side} gives {len(chosen)} column(s), but the model's {side} are "
            f"{listing(channels) or 'none'}. Give one for each, or only some as NAME=COLUMN."
        )
    found |= zip(left, others, strict=False)
    usual = {} if any(names) else known
    found = {name: found.get(name, usual.get(name, name)) for name in channels}
    # Without a header, a channel's own name can only mean the column that it was fitted on.
    return {k: usual.get(v, v) if isinstance(v, str) else v for k, v in found.items()}
