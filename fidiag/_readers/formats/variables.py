"""Files of named vectors and matrices, which are loaded only when they are wanted."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fidiag._errors import FidiagError
from fidiag._readers.formats.header import NoRowsError
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS, Batch, Cells, Column, Lazy, Notes, Table, row_numbers
from fidiag._readers.time import aligning
from fidiag._readers.time.names import unit_in
from fidiag._readers.units import unit_of

_PLAUSIBLE_SIGNALS = 16


@dataclass(eq=False)
class Variable:
    """`load` gives the cells in a slice from the start. `clock` is the variable of their times."""

    column: Column
    length: int
    load: Callable[[slice], Cells]
    clock: "Variable | None" = None

    @classmethod
    def of(cls, column: Column, cells: Cells, clock: "Variable | None" = None) -> "Variable":
        return cls(column, len(cells), cells.__getitem__, clock)


def expanded(name: str, array: Any, options: Options, lengths: set[int]) -> list[Variable]:
    """A vector is a column, and a matrix y expands to y1, y2 …. `lengths` are the file's vectors'.

    The array needs only a shape and NumPy's indexing.
    """
    axes = [axis for axis, size in enumerate(array.shape) if size != 1]
    field = name.rpartition(".")[2]
    if len(axes) not in (1, 2) or 0 in array.shape:
        return []

    def loader(along: int, index: int) -> Callable[[slice], Cells]:
        def load(rows: slice) -> Cells:
            every = range(len(array.shape))
            cells = array[tuple(rows if a == along else index * (a in axes) for a in every)]
            return cells.astype(cells.dtype.newbyteorder("="), copy=False)

        return load

    if len(axes) == 1:
        column = Column(name, unit_of(name), (field, f"{name}1"))
        return [Variable(column, array.shape[axes[0]], loader(axes[0], 0))]
    rows, width = (array.shape[axis] for axis in axes)
    wide = width > rows and (width > _PLAUSIBLE_SIGNALS or width in lengths)
    across, along = (
        axes if (wide if options.transpose is None else options.transpose) else axes[::-1]
    )
    return [
        Variable(
            Column(f"{name}{index + 1}", "", (f"{field}{index + 1}",), name),
            array.shape[along],
            loader(along, index),
        )
        for index in range(array.shape[across])
    ]


def vector_length(array: Any) -> int:
    """The length of an array that has only one axis to speak of, and else 0."""
    sizes = [size for size in array.shape if size != 1]
    return sizes[0] if len(sizes) == 1 else 0


def told_apart(variables: Sequence[Variable]) -> Sequence[Variable]:
    """Where a short name recurs, each variable takes its first alias, which is its full name."""
    counts = Counter(variable.column.name for variable in variables)
    for variable in variables:
        if counts[(column := variable.column).name] > 1 and column.aliases:
            full, *rest = column.aliases
            variable.column = replace(column, name=full, aliases=(column.name, *rest), group="")
    return variables


def variables_table(
    format: str, variables: Sequence[Variable], options: Options, unread: str = ""
) -> Table:
    if not any(variable.length for variable in variables):
        raise NoRowsError(
            unread or "It holds no rows of numbers. Save the signals as plain vectors or matrices."
        )
    numbers = {variable: number for number, variable in enumerate(variables)}
    clocks = {numbers[v]: numbers[v.clock] for v in variables if v.clock}

    def batches(wanted: Sequence[int], notes: Notes) -> Iterator[Batch]:
        signals = [number for number in wanted if number in clocks]
        own, rest = {clocks[number] for number in signals}, set(wanted) - set(signals)
        if len(own) > 1 and len(rest) == 1 and rest < own:
            found = aligned([variables[n] for n in signals], variables[min(rest)], options, notes)
            cells = dict(zip([*rest, *signals], found, strict=True))
            yield Batch(row_numbers(len(found[0])), cells)
            return
        sizes = {variables[number].length: variables[number].column.name for number in wanted}
        if len(sizes) > 1:
            both = " and ".join(f"{name!r} has {size}" for size, name in sizes.items())
            raise FidiagError(f"The signals differ in length: {both} samples. Cut them to one.")
        cells = {number: variables[number].load(slice(None)) for number in wanted}
        yield Batch(row_numbers(min(sizes)), cells)

    return Table(
        format,
        [variable.column for variable in variables],
        Lazy(len(variables), lambda number: variables[number].load(slice(HEAD_ROWS))),
        batches,
        lengths=[variable.length for variable in variables],
        clocks=clocks,
        unread=unread,
    )


def aligned(
    signals: Sequence[Variable], main: Variable, options: Options, notes: Notes
) -> list[Cells]:
    """The times of all the signals, spelled as `main` spells them, and then each signal."""
    clocks = list(dict.fromkeys(signal.clock for signal in signals if signal.clock))
    times = [clock.load(slice(None)) for clock in clocks]
    if len({(cells.dtype.kind == "M", bool(getattr(cells, "tz", None))) for cells in times}) > 1:
        raise FidiagError(
            "The signals' times are of different kinds: dates in a zone, dates without one, or "
            "seconds. Ask for signals of one kind, or name the zone with timezone=."
        )
    if isinstance(times[0], pd.DatetimeIndex):
        stamps = times[0].append(times[1:])
        seconds = aligning.seconds_of(stamps.tz_localize(None).to_numpy())
    else:
        ticks = [unit_in("", clock.column.unit) or 1.0 for clock in (main, *clocks)]
        scaled = [cells * (tick / ticks[0]) for cells, tick in zip(times, ticks[1:], strict=True)]
        stamps = seconds = np.concatenate(scaled, dtype=float)
    sizes = [len(cells) for cells in times]
    owners = np.repeat(np.arange(len(clocks)), sizes)
    written = seconds if isinstance(stamps, pd.DatetimeIndex) else seconds * ticks[0]
    if not options.resample:
        source, shifts = aligning.snapped(seconds, owners)
        stamps, seconds = stamps[source], seconds[source] + shifts
        if not isinstance(stamps, pd.DatetimeIndex):
            stamps = seconds
        elif shifts.any():
            stamps += pd.to_timedelta(shifts, "s").as_unit(stamps.unit)
    rows, first = aligning.common_rows(seconds, owners, options, notes, written)
    aligning.require_small(len(signals), len(first))
    own: dict[Any, Any] = dict(zip(clocks, np.split(rows, np.cumsum(sizes)[:-1]), strict=True))
    spread = (aligning.spread(s.load(slice(None)), own[s.clock], len(first)) for s in signals)
    return [stamps[first], *spread]
