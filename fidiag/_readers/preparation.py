"""What each column of a log seems to be, and the `fit` command that follows from that."""

import os
import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fidiag._core.data.condition import channel_for
from fidiag._core.data.dataset import LARGEST
from fidiag._core.data.signals import Block
from fidiag._core.preparing.proposal import Proposal, proposed
from fidiag._errors import FidiagError
from fidiag._readers.log import Log
from fidiag._readers.missing import spelled_code
from fidiag._readers.names import channels
from fidiag._readers.options import Options
from fidiag._readers.table import Table
from fidiag._readers.time.pieces import Piece

_MOST_SAMPLES, _MOST_VALUES, _MOST_COLUMNS, _LEAST_SAMPLES = 2**16, 2**20, 300, 100
_WINDOW = 20
_NEGATIONS = {
    "time": "--no-time",
    "day_first": "--month-first",
    "header_row": "--no-header",
    "transpose": "--no-transpose",
}


@dataclass(frozen=True)
class Spell:
    """From `start` to `end`, both included. `kind` is "frozen", "clipped" or "stand-by"."""

    kind: str
    value: float
    start: Any
    end: Any
    samples: int


@dataclass(frozen=True)
class Signal:
    """What a column seems to be.

    `role` is "command", "set point", "measurement", "disturbance", "state", "counter", "angle",
    "copy", "sum" or "dead". `use` is "input", "trusted", "output" or "left out".
    """

    number: int
    name: str
    role: str
    reason: str
    use: str
    spells: tuple[Spell, ...] = ()


@dataclass(frozen=True)
class Preparation:
    """A proposal for a fit, from the first `samples` of a log. `guesses` says what to check.

    `stretches` agree with themselves, the longest first. `command` does what
    `fit(read(path, **read_options), **fit_options)` does, and is empty if no fit is in sight.
    """

    samples: int = 0
    signals: tuple[Signal, ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()
    when: str | None = None
    stretches: tuple[tuple[Any, Any], ...] = ()
    read_options: dict[str, Any] = field(default_factory=dict)
    fit_options: dict[str, Any] = field(default_factory=dict)
    command: str = ""
    guesses: tuple[str, ...] = ()


def prepare(
    paths: Sequence[Any],
    table: Table,
    options: Options,
    dt: float | None,
    troubled: bool,
    codes: Sequence[float],
) -> Preparation:
    """`troubled` says that the time column has problems, which may lie beyond what is examined.

    `codes` are the values that seem to stand for no value.
    """
    if codes:
        options = replace(options, missing=(*(options.missing or ()), *codes))
    try:
        given = {
            number: role
            for role, asked in (("command", options.inputs), ("measurement", options.outputs))
            for _, number in channels(table, asked, "u", options.columns)
        }
        log, piece, added = _read(table, options, dt, troubled)
    except FidiagError as error:
        return Preparation(guesses=(f"No fit is proposed, as the log cannot be read so. {error}",))
    if len(piece) < _LEAST_SAMPLES or len(log.columns) > _MOST_COLUMNS:
        limits = f"{_LEAST_SAMPLES} samples or more, of at most {_MOST_COLUMNS} signals"
        return Preparation(guesses=(f"No fit is proposed: that takes {limits}.",))
    names, numbers = list(log.columns), list(log.columns.values())
    declared = {
        names[at]: kind
        for name, kind in (options.types or {}).items()
        if (at := channel_for(name, names)) is not None
    }
    values = np.where(np.abs(piece.values) < LARGEST, piece.values, np.nan)
    found = proposed(
        replace(log.layout, types=declared),
        Block(values, piece.fresh),
        {numbers.index(number): role for number, role in given.items() if number in numbers},
    )
    signals = tuple(_signal(found, at, names[at], numbers[at], piece) for at in range(len(names)))
    stretches = [(piece.stamps[a], piece.stamps[b - 1]) for a, b in found.stretches or ()]
    plain = Preparation(
        len(piece),
        signals,
        tuple(tuple(names[at] for at in group) for group in found.groups),
        stretches=tuple(stretches),
    )
    if not found.outputs:
        return replace(plain, guesses=("No fit is proposed, as no signal seems to be measured.",))
    headers = [column.name for column in table.columns]
    spelt = [_spelt(name, number, headers) for name, number in log.columns.items()]
    read = {key: value for key, value in vars(options).items() if value is not None} | added
    read |= {
        "inputs": [spelt[x] for x in found.inputs],
        "outputs": [spelt[x] for x in found.outputs],
    }
    read.pop("types", None)
    # A model finds these by itself, but resampling must know them before.
    types = {at: x.type for at, x in found.types.items() if x.sure and x.reason}
    types |= {names.index(name): kind for name, kind in declared.items()}
    if kept := {at: kind for at, kind in types.items() if at in found.inputs + found.outputs}:
        read["types"] = {names[at]: kind for at, kind in kept.items() if table.headed}
    if found.running and not options.when:
        at, level = found.running
        read["when"] = f"{_term(spelt[at])} > {level:.4g}"
    whole = found.stretches == [(0, len(piece))]
    ordered = bool(np.all(piece.stamps[1:] > piece.stamps[:-1]))
    if stretches and not whole and ordered and options.start is None and options.end is None:
        added["start"], added["end"] = (_time(each, log.zoned) for each in stretches[0])
        read |= added
    trusted = [at for at in found.inputs if found.roles[at].name != "command"]
    fit = {"trusted": [names[at] for at in trusted]} if trusted and table.headed else {}
    if trusted and not table.headed:
        fit = {"trusted": [f"u{found.inputs.index(at) + 1}" for at in trusted]}
    flags = read | ({"trusted": [spelt[at] for at in trusted]} if trusted else {})
    return replace(
        plain,
        when=read.get("when"),
        read_options=read,
        fit_options=fit,
        command=_command(paths, flags, headers),
        guesses=tuple(
            _guesses(found, options, added, read, codes, len(piece) >= _most_samples(log))
        ),
    )


def _most_samples(log: Log) -> int:
    return min(_MOST_SAMPLES, _MOST_VALUES // len(log.columns))


def _read(
    table: Table, options: Options, dt: float | None, troubled: bool
) -> tuple[Log, Piece, dict[str, Any]]:
    """The first samples of all signals, and the options that had to be added for that."""
    every = replace(options, inputs=None, outputs=None, when=None, types=None)
    errors = []
    for order in [{}, *({"unordered": x} for x in ("sort", "split") if not options.unordered)]:
        found: list[tuple[Log, Piece, dict[str, Any]]] = []
        for way in (order, order | {"resample": dt}):
            try:
                log = Log(table, replace(every, **way))
                found.append((log, _beginning(log, to_end=troubled), way))
            except FidiagError as error:
                errors.append(error)
            if not (dt and troubled) or options.resample:
                break
        # Rows between the samples would leave holes in every signal.
        if found:
            return found[-1] if _usable(found[-1][1]) > 1.1 * _usable(found[0][1]) else found[0]
    raise errors[0]


def _beginning(log: Log, *, to_end: bool) -> Piece:
    pieces, count = [], 0
    for piece in log.pieces():
        if count < _most_samples(log):
            pieces.append(piece)
        elif not to_end:
            break
        count += len(piece)
    if not pieces:
        raise FidiagError("It has no samples there.")
    return Piece.joined(pieces)[: _most_samples(log)]


def _usable(piece: Piece) -> float:
    """The share of the signals' windows that are whole."""
    blocks = (Block(column[:, None], piece.fresh) for column in piece.values.T)
    return float(np.mean([x.whole_windows(min(_WINDOW, len(x))).mean() for x in blocks]))


def _signal(found: Proposal, at: int, name: str, number: int, piece: Piece) -> Signal:
    (role, reason), guess = found.roles[at], found.types.get(at)
    if guess and guess.sure and role == "measurement":
        role, reason = guess.type, guess.reason or "by its unit"
    elif guess and not guess.sure and role not in ("dead", "state"):
        reason = "; ".join(filter(None, [reason, f"perhaps of type {guess.type}: {guess.reason}"]))
    if why := found.left_out.get(at) if role not in ("dead", "copy", "sum") else "":
        reason = "; ".join(filter(None, [reason, why]))
    use = "output" if at in found.outputs else "left out"
    if at in found.inputs:
        use = "input" if role == "command" else "trusted"
    spells = tuple(
        Spell(x.kind, x.value, piece.stamps[x.start], piece.stamps[x.stop - 1], x.stop - x.start)
        for x in found.flats
        if x.channel == at
    )
    return Signal(number, name, role, reason, use, spells)


def _spelt(name: str, number: int, headers: list[str]) -> str | int:
    """A column by its name, unless a list of columns or a condition could misread that."""
    plain = re.fullmatch(r'(?![-#\s])[^"`]*[^"`\s]', name) and re.search(r"[^\W\d]", name)
    return name if plain and name.isprintable() and headers.count(name) == 1 else number


def _term(column: str | int) -> str:
    """A column as a running condition names it."""
    if isinstance(column, int):
        return f"#{column}"
    reserved = column.lower() in ("and", "or", "not", "in", "true", "false")
    return column if column.isidentifier() and not reserved else f"`{column}`"


def _time(stamp: Any, zoned: bool) -> str | float:
    if not isinstance(stamp, np.datetime64):
        return float(stamp)
    whole = stamp.astype("M8[s]")
    return str(whole if whole == stamp else stamp.astype("M8[us]")) + "Z" * zoned


def _guesses(
    found: Proposal,
    options: Options,
    added: dict[str, Any],
    read: dict[str, Any],
    codes: Sequence[float],
    cut: bool,
) -> Iterator[str]:
    if options.inputs is None or options.outputs is None:
        yield (
            "The inputs and outputs are guesses. Check them: an actuator's fault is told as that "
            "only if its command is an input."
        )
    if "" in found.left_out.values() and options.outputs is None:
        yield (
            "The signals are too many for one model of this log. These are the group that agrees "
            "with itself best; each other group can have a model of its own."
        )
    if "when" in read and not options.when:
        yield "The running condition is a guess, from signals that rest together."
    if "start" in added:
        yield "The stretch is the longest that agrees with itself, which does not prove it healthy."
    elif found.stretches == []:
        yield "No stretch agrees with itself. Give one that you know to be healthy."
    else:
        yield "The data are taken to be healthy, which only you can know."
    if codes:
        yield f"It is a guess that {', '.join(map(spelled_code, codes))} means no value."
    if "resample" in added:
        yield "The rows are unevenly spaced, so they are averaged to their usual step."
    if "unordered" in added:
        yield "Some rows are out of order, and how to take them is a guess."
    if cut:
        yield "Only the beginning of the log was examined. Pass start= to examine a later part."


def _command(paths: Sequence[Any], keywords: dict[str, Any], headers: list[str]) -> str:
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        return ""
    files = [os.fspath(path) for path in paths]
    words = ["fidiag", "fit", *(f"./{x}" if x.startswith("-") else x for x in files)]
    first = ("inputs", "outputs", "trusted", "types", "when")
    for key in (*(x for x in first if x in keywords), *(x for x in keywords if x not in first)):
        flag, value = "--" + key.replace("_", "-"), keywords[key]
        several = list(value) if isinstance(value, list | tuple) else [value]
        if isinstance(value, bool):
            words += [flag] if value else [_NEGATIONS[key]] if key in _NEGATIONS else []
        elif key == "types":
            for name, kind in value.items():
                column = _spelt(name, headers.index(name), headers) if name in headers else name
                words += ["--type", f"{_listed([column], headers)}={kind}"]
        elif key in ("inputs", "outputs", "trusted", "time"):
            words += [flag, _listed(several, headers)] * bool(several)
        elif key == "missing":
            words += [flag, ",".join(map(spelled_code, several))] * bool(several)
        elif key != "columns":
            for each in several:
                words += [flag, f"{each:.15g}" if isinstance(each, float) else str(each)]
    return shlex.join([*words, "-o", _free_name(files[0])])


def _listed(columns: Sequence[str | int], headers: list[str]) -> str:
    def item(column: str | int) -> str:
        if isinstance(column, int):
            return "#" * (str(column) in headers) + str(column)
        return f'"{column}"' if re.search("[,=]", column) else column

    return ",".join(map(item, columns))


def _free_name(path: str) -> str:
    stem, count = re.sub(r"\W+", "_", Path(path).stem).strip("_")[:40] or "log", 1
    name = f"{stem}_model.zarr"
    with suppress(OSError):
        while Path(name).exists():
            name = f"{stem}_model{(count := count + 1)}.zarr"
    return name
