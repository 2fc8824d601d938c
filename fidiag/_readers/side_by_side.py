"""Join logs that hold different signals over the same times into one table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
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


def joined_table(parts: Sequence[tuple[Any, Any]], options: Options) -> tuple[Table, Options]:
    """The table, and the options that are still to be applied to it."""
    # A date is meant as each log's own clock shows it, and a number on the common axis.
    dates = {name: getattr(options, name) for name in ("start", "end")}
    dates = {k: v for k, v in dates.items() if not any(map(_is_seconds, as_list(v)))}
    unset = dict.fromkeys(["inputs", "outputs", "when", "start", "end"])
    each = replace(options, **unset | dates)
    signals, notes = list[Variable](), Notes()
    for stem, (given, part) in zip(_stems(parts), parts, strict=True):
        with naming(given):
            told = Notes()
            signals += _signals(stem, *_samples(part, each, told))
        notes.remarks += [f"{title(given)}: {message}" for message in told.messages()]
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
    return replace(table, remarks=tuple(notes.remarks)), rest


def _is_seconds(bound: Any) -> bool:
    return isinstance(bound, Real) or is_number(str(bound))


def _stems(parts: Sequence[tuple[Any, Any]]) -> list[str]:
    """What tells the logs apart: their files' names, else their folders', else their places."""
    paths = [Path(title(given).removesuffix(".gz")) for given, _ in parts]
    for stems in ([path.stem for path in paths], [path.parent.name for path in paths]):
        if len(set(stems)) == len(stems) and all(stems):
            return stems
    return [f"log{number}" for number in range(1, len(parts) + 1)]


def _samples(part: Any, options: Options, notes: Notes) -> tuple[Layout, Any, Any]:
    """The channels of a log or a dataset, their times if they have any, and their values."""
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
    if stamps.dtype.kind == "M":
        stamps = pd.DatetimeIndex(stamps, tz="UTC" if zoned else None)
    return layout, stamps if timed and options.time is not False else None, values


def _signals(stem: str, layout: Layout, stamps: Any, values: Any) -> Iterator[Variable]:
    """A name that other logs have too, or that says nothing, gives way to the log's own."""
    clock = None if stamps is None else Variable.of(Column("time", "s"), stamps)
    for name, cells in zip(layout.channels, np.transpose(values), strict=True):
        alone = len(layout.channels) == 1
        full = stem if alone else f"{stem} {name}"
        vague = alone and split_bracket(name)[0].casefold() in ("value", "y1")
        aliases = (full, f"{stem} {name}", f"{stem} {split_bracket(name)[0]}")
        yield Variable.of(
            Column(full if vague else name, layout.units.get(name, ""), aliases), cells, clock
        )
