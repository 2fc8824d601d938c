"""Turn rows of tags, whose keys are known, into a table with a column for each signal."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._errors import FidiagError, listing
from fidiag._readers.flags import INVALID, Flag, as_code, coded, convention, names_flag
from fidiag._readers.formats import tags
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS, Batch, Cells, Column, Lazy, Notes, Table, is_text
from fidiag._readers.time import aligning
from fidiag._readers.time.clock import Clock
from fidiag._readers.time.column import counts_rows
from fidiag._readers.units import unit_of

# Loggers note their own starts and stops under names such as $RT_OFF$.
_MARKER = re.compile(r"\$.*\$|<.*>|\*.*\*|#.*#|")


@dataclass(frozen=True)
class Signal:
    """Column `source` of the long table, in the rows `places` that belong to one tag."""

    column: Column
    source: int
    places: Indices


class Long:
    """A whole table of rows of tags. `seconds` is NaN for a row without a time."""

    def __init__(
        self, table: Table, batch: Batch, time: list[int], seconds: Floats, keys: Sequence[int]
    ) -> None:
        self._table, self._batch, self._time, self._seconds = table, batch, time, seconds
        self._keys = {number: coded(batch.cells[number]) for number in keys}
        groups = tags.combined([places for places, _ in self._keys.values()], len(seconds))
        order = np.argsort(groups, kind="stable")
        self._tags = [
            places
            for places in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
            if np.isfinite(seconds[places]).any() and not _MARKER.fullmatch(self._name(places[0]))
        ]
        self.tag_count = len(self._tags)
        self._rest = [
            number
            for number in batch.cells
            if number not in (*time, *keys) and not tags.is_timelike(table, number)
        ]
        self._remarks: list[str] = []
        self._invalid = self._flagged() if self._tags else np.zeros(len(seconds), bool)
        self.signals = list(self._signals()) if self._tags else []

    def _name(self, row: int, *, bare: bool = False) -> str:
        """A tag that is only a number takes its column's name too, lest it be read as a place."""
        parts = []
        for number, (places, texts) in self._keys.items():
            text = as_code(texts[places[row]])
            prefix = self._table.columns[number].name or "tag"
            parts += [f"{prefix} {text}" if text.isdecimal() and not bare else text]
        return " ".join(filter(None, parts))

    def _flagged(self) -> Flags:
        table, cells = self._table, self._batch.cells
        invalid = np.zeros(len(self._seconds), bool)
        rows = np.concatenate(self._tags)
        for number in [n for n in self._rest if names_flag(table.columns[n].name)]:
            own = cells[number].take(rows)
            if rule := convention(table.columns[number].name, own):
                flag, doubts = Flag(number, table.columns[number].name, (), rule), Notes()
                invalid |= flag.invalid(cells[number])
                flag.note_doubts(own, self._batch.rows[rows], doubts)
                self._remarks += doubts.messages()
            elif not any(tags.names_value(table, other) for other in self._rest):
                continue  # among several quantities, it may be one more
            elif len(codes := coded(own)[1]) > 1:
                self._remarks.append(
                    f"{table.label(number)} has the codes {listing(codes, limit=5)}, whose meaning "
                    "is not known, so every value is kept. Remove the rows that they flag as bad."
                )
            self._rest.remove(number)
        return invalid

    def _sources(self) -> list[int]:
        """The columns of values: not those that describe a tag, nor those that number the rows."""
        table, cells, found = self._table, self._batch.cells, []
        for number in self._rest:
            named = tags.names_value(table, number)
            if not named and (counts_rows(table, number) or tags.names_tag(table, number)):
                continue
            values = tags.loose_numbers(cells[number], table.decimal)
            places = coded(cells[number])[0]
            varies = any((places[rows] != places[rows[0]]).any() for rows in self._tags)
            numeric = tags.kind_of(cells[number]) == "values" or np.isfinite(values).any()
            found += [number] if named or (numeric and varies) else []
        return found

    def _signals(self) -> Iterator[Signal]:
        table, cells = self._table, self._batch.cells
        filled = {number: _filled(cells[number]) for number in self._sources()}
        main = [number for number in filled if tags.names_value(table, number)] or list(filled)
        for places in self._tags:
            sources = [number for number in filled if filled[number][places].any()]
            tag, bare = self._name(places[0]), self._name(places[0], bare=True)
            alone = [number for number in sources if number in main]
            for number in sources:
                own = table.columns[number]
                plain = alone == [number] and (len(main) == 1 or tags.names_value(table, number))
                quantity = own.name or f"y{number}"
                column = Column(
                    tag if plain else f"{quantity} {tag}",
                    self._units(places)[0] or unit_of(tag) or own.unit,
                    (bare, f"{quantity} {bare}") if plain else (f"{tag} {quantity}", tag),
                    spare=number not in main or self._is_rare(places),
                )
                yield Signal(column, number, places)

    def _is_rare(self, places: Indices) -> bool:
        """A tag of a row or two, among others of many, marks an event."""
        return len(places) < 3 and 10 * len(places) < max(map(len, self._tags))

    def _units(self, places: Indices) -> list[str]:
        """The distinct units that a column of units gives these rows."""
        for number in self._rest:
            if tags.names_unit(self._table, number) and is_text(cells := self._batch.cells[number]):
                return [unit for unit in coded(cells.take(places))[1] if unit] or [""]
        return [""]

    def _cells(self, signal: Signal, places: Indices) -> Cells:
        cells = self._batch.cells[signal.source].take(places)
        if len(self._units(signal.places)) > 1:
            # Each value takes its unit along, to be converted as in any other column.
            units = next(
                self._batch.cells[n] for n in self._rest if tags.names_unit(self._table, n)
            )
            texts = cells if is_text(cells) else pc.cast(pa.array(cells), pa.string())
            cells = pc.binary_join_element_wise(texts, units.take(places), " ")
        invalid = self._invalid[places]
        return (
            pc.if_else(invalid, "", cells) if is_text(cells) else np.where(invalid, np.nan, cells)
        )

    def _moments(self, signals: Sequence[Signal], options: Options) -> Floats:
        """Each tag's clock passes midnight, and the end of summer time, by itself."""
        with suppress(FidiagError):
            clock, stamps = Clock(self._table, self._time, options), []
            for signal in signals:
                clock.forget()
                stamps.append(clock.parse(self._times(signal.places)).stamps)
            return aligning.seconds_of(np.concatenate(stamps))
        return self._seconds.take(np.concatenate([signal.places for signal in signals]))

    def _times(self, places: Indices) -> Batch:
        cells = {number: self._batch.cells[number].take(places) for number in self._time}
        return Batch(self._batch.rows[places], cells)

    def widened(self, options: Options, remarks: Sequence[str]) -> Table:
        count = len(self._time)
        busiest = max(self._tags, key=len)[:HEAD_ROWS]

        def head(number: int) -> Cells:
            if number < count:
                return self._times(busiest).cells[self._time[number]]
            signal = self.signals[number - count]
            return self._cells(signal, signal.places[:HEAD_ROWS])

        def batches(wanted: Sequence[int], notes: Notes) -> Iterator[Batch]:
            numbers = [number for number in wanted if number >= count]
            signals = [self.signals[number - count] for number in numbers] or self.signals
            places = np.concatenate([signal.places for signal in signals])
            owners = np.repeat(np.arange(len(signals)), [len(s.places) for s in signals])
            rows, first = aligning.common_rows(
                self._moments(signals, options), owners, options, notes
            )
            aligning.require_small(len(numbers), len(first))
            times = self._times(places[first])
            cells = dict(enumerate(times.cells.values()))
            own_rows = np.split(rows, np.flatnonzero(np.diff(owners)) + 1)
            for number, signal, own in zip(numbers, signals, own_rows, strict=False):
                cells[number] = aligning.spread(self._cells(signal, signal.places), own, len(first))
            if numbers:
                notes.count(INVALID, self._batch.rows[np.unique(places[self._invalid[places]])])
            yield Batch(times.rows, cells)

        rare = [signal.column.name for signal in self.signals if self._is_rare(signal.places)]
        if rare and options.outputs is None:
            remarks = [*remarks, f"Tags of only a row or two are left out: {listing(rare)}."]
        columns = [self._table.columns[number] for number in self._time]
        columns += [signal.column for signal in self.signals]
        return replace(
            self._table,
            columns=columns,
            head=Lazy(len(columns), head),
            batches=batches,
            time=0 if count == 1 else None,
            lengths=None,
            preamble=(),
            remarks=(*self._table.remarks, *remarks, *self._remarks),
        )


def _filled(cells: Cells) -> Flags:
    if is_text(cells):
        return ~np.asarray(pc.match_substring_regex(cells, r"(?i)^\s*(null)?\s*$"))
    return np.asarray(~pd.isna(cells))
