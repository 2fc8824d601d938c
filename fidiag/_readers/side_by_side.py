"""Join logs that hold different signals over the same times into one table."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fidiag._core.data.layout import Layout
from fidiag._core.data.signals import Signals
from fidiag._errors import FidiagError
from fidiag._readers.formats.opening import naming, open_table, title
from fidiag._readers.formats.variables import Variable, aligned, told_apart, variables_table
from fidiag._readers.log import Log
from fidiag._readers.names import as_list
from fidiag._readers.numbers import is_number
from fidiag._readers.options import Options, in_utc
from fidiag._readers.table import Column, Notes, Table
from fidiag._readers.time.pieces import Piece
from fidiag._readers.units import split_bracket


@dataclass(frozen=True)
class _Samples:
    """`stamps` are None without time. Seconds count from `began`, if that is known."""

    layout: Layout
    stamps: Any
    values: Any
    began: Any = None


def joined_table(parts: Sequence[tuple[Any, Any]], options: Options) -> tuple[Table, Options]:
    """The table, and the options that are still to be applied to it."""
    # A date is meant as each log's own clock shows it, and a number on the common axis.
    dates = {name: getattr(options, name) for name in ("start", "end")}
    dates = {k: v for k, v in dates.items() if not any(map(_is_seconds, as_list(v)))}
    unset = dict.fromkeys(["inputs", "outputs", "when", "start", "end"])
    each = replace(options, **unset | dates)
    logs, notes = [], Notes()
    for given, part in parts:
        with naming(given):
            told = Notes()
            logs.append(_samples(part, each, told))
        notes.remarks += [f"{title(given)}: {message}" for message in told.messages()]
    logs = _in_step(logs, notes)
    signals = [
        s for stem, log in zip(_stems(parts), logs, strict=True) for s in _signals(stem, log)
    ]
    told_apart(signals)
    clocks = [signal.clock for signal in signals if signal.clock]
    if 0 < len(clocks) < len(signals):
        raise FidiagError(
            "Some of the logs have time and some have none. Name it with time=, or pass "
            "time=False to join them row by row."
        )
    if clocks:
        stamps, *cells = aligned(signals, clocks[0], options, notes)
        columns = [clocks[0].column, *(signal.column for signal in signals)]
        signals = list(map(Variable.of, columns, [stamps, *cells]))
    elif len({signal.length for signal in signals}) > 1:
        raise FidiagError("The logs have no time, and differ in length. Cut them to one.")
    table = variables_table("logs side by side", signals, options)
    done = dict.fromkeys(["time_unit", "date_format", "timezone", "transpose", *dates])
    rest = replace(options, **done, time=0 if clocks else False)
    return replace(table, remarks=tuple(notes.remarks), remedy=notes.remedy), rest


def _in_step(logs: list[_Samples], notes: Notes) -> list[_Samples]:
    """Seconds count from the earliest recorder's start, or become dates beside dates."""
    if any(log.stamps is None for log in logs):
        return logs
    counted = [log for log in logs if not isinstance(log.stamps, pd.DatetimeIndex)]
    starts = [log.began for log in counted if log.began is not None]
    if len(counted) < len(logs):
        logs = [
            replace(log, stamps=log.began + pd.to_timedelta(log.stamps, "s"))
            if log.began is not None and not isinstance(log.stamps, pd.DatetimeIndex)
            else log
            for log in logs
        ]
    elif len(starts) == len(logs) and len({start.tz is None for start in starts}) == 1:
        logs = [
            replace(log, stamps=log.stamps + (log.began - min(starts)) / pd.Timedelta(1, "s"))
            for log in logs
        ]
    elif starts:
        notes.remarks.append(
            "Only some of the logs tell when they began, or in which time zone, so they are taken "
            "to have begun together. Check that they are in step."
        )
    with suppress(TypeError):  # times of different kinds are refused further on
        if max(log.stamps.min() for log in logs) > min(log.stamps.max() for log in logs):
            notes.remarks.append(
                "The logs have no time in common. Check their clocks and time zones, or pass "
                "time=False and dt= to join them row by row."
            )
    return logs


def _is_seconds(bound: Any) -> bool:
    return isinstance(bound, Real) or is_number(str(bound))


def _stems(parts: Sequence[tuple[Any, Any]]) -> list[str]:
    """What tells the logs apart: their files' names, else their folders', else their places."""
    paths = [Path(title(given).removesuffix(".gz")) for given, _ in parts]
    for stems in ([path.stem for path in paths], [path.parent.name for path in paths]):
        if len(set(stems)) == len(stems) and all(stems):
            return stems
    return [f"log{number}" for number in range(1, len(parts) + 1)]


def _samples(part: Any, options: Options, notes: Notes) -> _Samples:
    """The channels of a log or a dataset, their times if they have any, and their values."""
    began = None
    if isinstance(part, xr.Dataset):
        found = Signals.of(part)
        layout, zoned, timed = found.layout, in_utc(part), bool(found.layout.dt)
        stamps, values = found.data["time"].values, found.block(0, len(found)).values
    else:
        log = Log(open_table(part, options), options)
        if not (pieces := list(log.in_order())):
            raise FidiagError(log.stretch.nothing())
        whole = Piece.joined(pieces)
        layout, zoned, timed = log.layout, log.zoned, bool(log.clock)
        stamps, values = whole.stamps, whole.values
        notes.remarks += log.notes.messages()
        if (began := log.table.began) is not None:
            if not began.tz and options.timezone:
                began = began.tz_localize(options.timezone, True, "shift_forward")
            began = began.tz_convert("UTC") if began.tz else began
    if stamps.dtype.kind == "M":
        stamps = pd.DatetimeIndex(stamps, tz="UTC" if zoned else None)
    return _Samples(layout, stamps if timed and options.time is not False else None, values, began)


def _signals(stem: str, log: _Samples) -> Iterator[Variable]:
    """A name that other logs have too, or that says nothing, gives way to the log's own."""
    layout, stamps, values = log.layout, log.stamps, log.values
    clock = None if stamps is None else Variable.of(Column("time", "s"), stamps)
    for name, cells in zip(layout.channels, np.transpose(values), strict=True):
        alone = len(layout.channels) == 1
        full = stem if alone else f"{stem} {name}"
        vague = alone and split_bracket(name)[0].casefold() in ("value", "y1")
        aliases = (full, f"{stem} {name}", f"{stem} {split_bracket(name)[0]}")
        yield Variable.of(
            Column(full if vague else name, layout.units.get(name, ""), aliases), cells, clock
        )
