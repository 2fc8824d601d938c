"""Turn the cells of a time column into seconds or dates."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fidiag._core.checks import Floats, Indices
from fidiag._errors import FidiagError
from fidiag._readers.names import words_of
from fidiag._readers.numbers import Numbers
from fidiag._readers.options import Options
from fidiag._readers.table import Batch, Cells, Notes, Table, is_text, shown
from fidiag._readers.time import dates
from fidiag._readers.time.column import (
    head_numbers,
    holds_milliseconds,
    holds_stamps,
    texts_of,
)
from fidiag._readers.time.dates import NOT_A_DATE, Dates
from fidiag._readers.time.scale import DAY, Scale, scale_of
from fidiag._readers.time.zones import UnclearZoneError, zone_in


class DayOrderError(FidiagError):
    """No row shows whether the day or the month comes first."""


@dataclass(frozen=True)
class Times:
    """Seconds or dates, NaN or NaT for a row without one. `written` is before any zone."""

    stamps: NDArray[Any]
    written: NDArray[Any]


class Clock:
    """Parses batch after batch, and remembers what it must: midnights and summer time."""

    def __init__(self, table: Table, numbers: list[int], options: Options) -> None:
        self.numbers, self.zoned = numbers, False
        self._table, self._options = table, options
        self.day_first = options.day_first
        self._last: Any = None
        self._midnights = 0
        self._milliseconds = len(numbers) > 1 and holds_milliseconds(table, numbers[-1])
        first = numbers[0]
        self._values = Numbers(
            table.label(first), table.head[first], options.decimal, table.decimal
        )
        head = np.empty(0) if holds_stamps(table, first) else head_numbers(table, first)
        self._numeric = len(numbers) == 1 and len(head) > 0 and not options.date_format
        if self._numeric and head[0] > 1e7 and not options.time_unit:
            # Digits such as 20240312220000 spell a date. Eight of them need the name's word too.
            spelled = head[0] > 1e11 or "date" in words_of(table.columns[first].name)
            self._numeric = not (spelled and all(dates.is_stamp(f"{v:.0f}") for v in head[:50]))
        scale = scale_of(table, first, head, options) if self._numeric else Scale()
        self._unit, self._epoch, self.remarks = scale.unit, scale.epoch, scale.remarks
        parted = len(numbers) - self._milliseconds > 1
        texts = [] if self._numeric or parted or options.date_format else texts_of(table, first)
        alone = np.isfinite(dates.split(pa.array(texts)).seconds()).sum() if texts else 0
        self._clock_only = 2 * alone > len(texts)
        self._tick = "ns" if self._numeric or self._clock_only or not self._is_far() else "us"
        self._zone: Any = options.timezone
        if not self._clock_only and (not self._numeric or self._epoch):
            self._take_stated_zone()

    def _take_stated_zone(self) -> None:
        """The zone in the dates' heading, or else in the settings. `timezone` overrules it."""
        columns = [self._table.columns[number] for number in self.numbers]
        headings = [text for each in columns for text in (each.name, each.unit)]
        # A longer cell above the name may be a title, with the time of the export.
        headings += [text for each in columns for text in each.aliases if len(text) <= 12]
        try:
            stated = next(filter(None, map(zone_in, [*headings, self._table.zone])), None)
        except UnclearZoneError as error:
            remark = (
                f"Its header's time zone, {str(error)!r}, is not clear, so dates without one stay "
                "as they are written. Name it with timezone=, as in 'America/Chicago'."
            )
            self.remarks += (remark,) * (not self._zone)
            return
        if stated and self._zone:
            seasons = [pd.Timestamp(2025, month, 1) for month in (1, 7)]
            if all(day.tz_localize(stated) != day.tz_localize(self._zone) for day in seasons):
                self.remarks += (
                    f"Its header's time zone is {stated}, but timezone={self._zone!r} is used.",
                )
        self._zone = self._zone or stated

    def _is_far(self) -> bool:
        """Whether most of the first dates need microseconds. A single such date is a slip."""
        cells = self.text(self._table.first_rows(self.numbers))[:50]
        if not is_text(cells):
            found = _naive(cells)
        elif self._options.date_format:
            found = _naive(self._formatted(cells, self._options.date_format))
        else:
            parts = dates.split(cells)
            found = np.fmin(parts.dates(True, "us"), parts.dates(False, "us"))
        found = found[~np.isnat(found)]
        # The log may run on for years.
        far = dates.is_far(found) | (found.astype("M8[Y]") >= np.datetime64("2200"))
        return bool(2 * far.sum() > len(found))

    def _formatted(self, cells: Cells, layout: str) -> pd.DatetimeIndex:
        texts, utc = pc.utf8_trim_whitespace(cells).to_pandas(), "%z" in layout.lower()
        try:
            return pd.DatetimeIndex(pd.to_datetime(texts, format=layout, errors="coerce", utc=utc))
        except (ValueError, re.error) as error:
            raise FidiagError(f"date_format {layout!r} is not usable: {error}.") from error

    def text(self, batch: Batch) -> Cells:
        """The stamps of a batch as one column, for parsing and for messages."""
        columns = [batch.cells[number] for number in self.numbers]
        if len(columns) == 1 and (self._numeric or not isinstance(columns[0], np.ndarray)):
            return columns[0]
        parts = [pc.utf8_trim_whitespace(_as_text(cells)) for cells in columns]
        if self._milliseconds:
            fraction = pc.utf8_lpad(parts.pop(), 3, "0")
            parts[-1] = pc.binary_join_element_wise(parts[-1], fraction, ".")
        if len(parts) > 3:
            year, month, day, hour, minute, second = [*parts, "0", "0"][:6]
            day = pc.binary_join_element_wise(year, month, day, "-")
            parts = [day, pc.binary_join_element_wise(hour, minute, second, ":")]
        # A spreadsheet's days come with a clock at midnight.
        parts[0] = pc.replace_substring_regex(parts[0], r" 00:00:00(\.0+)?$", "")
        return pc.binary_join_element_wise(*parts, " ")

    def parse(self, batch: Batch) -> Times:
        cells = self.text(batch)
        if self._numeric:
            return self._from_numbers(self._values.parse(cells, batch.rows), cells, batch.rows)
        if self._clock_only:
            parts = dates.split(cells, minutes_first=self._options.time_unit == "s")
            seconds = self._past_midnight(parts.seconds())
            return Times(seconds, seconds)
        written, offset = self._dates(cells, batch.rows)
        return Times(self._in_utc(written, offset, cells, batch.rows), written)

    def rehearse(self) -> None:
        """Settle the spelling on the first rows, and then forget having seen them."""
        self.parse(next(self._table.batches(self.numbers, Notes())))
        self.forget()

    def forget(self) -> None:
        """Start again, as at the top of the log."""
        self._last, self._midnights = None, 0

    @property
    def memory(self) -> tuple[bool, Any, int]:
        """What `forget` drops, after whether it is of times of day."""
        return bool(self._clock_only), self._last, self._midnights

    @memory.setter
    def memory(self, memory: tuple[bool, Any, int]) -> None:
        if memory[0] == self._clock_only:
            _, self._last, self._midnights = memory

    def _from_numbers(self, values: Floats, cells: Cells, rows: Indices) -> Times:
        if self._epoch is None:
            seconds = values * self._unit if self._unit >= 1 else values / round(1 / self._unit)
            return Times(seconds, seconds)
        seconds = (values - self._epoch) * self._unit
        seconds = np.where(np.abs(seconds) < 8e9, seconds, np.nan)
        # Finer digits than these are only the rounding of a large number.
        ticks, unit = (1e3, "ms") if self._epoch else (1e6, "us")
        written = np.round(seconds * ticks).astype(f"datetime64[{unit}]").astype("datetime64[ns]")
        offset = np.full(len(written), np.nan if self._epoch else 0.0)
        stamps = self._in_utc(written, offset, cells, rows)
        if not self._epoch and self._options.timezone:
            local = pd.DatetimeIndex(stamps, tz="UTC").tz_convert(self._options.timezone)
            written = local.tz_localize(None).to_numpy()
        return Times(stamps, written)

    def _past_midnight(self, seconds: Floats) -> Floats:
        known = np.flatnonzero(~np.isnan(seconds))
        if len(known):
            before = np.r_[self._last or 0.0, seconds[known][:-1]]
            turned = (
                (before - seconds[known] > 0.75 * DAY) & (before <= DAY) & (seconds[known] >= 0)
            )
            midnights = self._midnights + np.cumsum(turned)
            self._last, self._midnights = seconds[known[-1]], int(midnights[-1])
            seconds[known] += midnights * DAY
        return seconds

    def _dates(self, cells: Cells, rows: Indices) -> tuple[Dates, Floats]:
        """Dates as written, and each one's seconds east of Greenwich, NaN where none is given."""
        unzoned = np.full(len(cells), np.nan)
        if is_text(cells) and (layout := self._options.date_format):
            cells = self._formatted(cells, layout)
        if not is_text(cells):
            _require_held(_naive(cells), rows, self._tick)
            written = cells.tz_localize(None).as_unit(self._tick).to_numpy()
            if cells.tz is None:
                return written, unzoned
            offset = (written - cells.tz_convert(None).to_numpy()) / np.timedelta64(1, "s")
            return written, offset
        with suppress(pa.ArrowInvalid):
            # A cast that fails is slow, so try a few first.
            pc.cast(cells[:8], pa.timestamp(self._tick))
            # An older Arrow wraps a year round that nanoseconds cannot hold.
            least, most = (each.as_py() or "2000" for each in pc.min_max(cells).values())
            if self._tick != "ns" or "1701" <= least <= most < "2250":
                return np.asarray(pc.cast(cells, pa.timestamp(self._tick))), unzoned
        parts = dates.split(cells)
        if self.day_first is None:
            self._settle_day_order(parts, cells, rows)
        return parts.dates(bool(self.day_first), self._tick), parts.offset

    def _settle_day_order(self, parts: dates.Stamps, cells: Cells, rows: Indices) -> None:
        """Look as far through the file as it takes to find a day past the twelfth."""
        either = [
            np.array(parts.dates(order, self._tick)).view(np.int64) for order in (True, False)
        ]
        differing = np.flatnonzero(either[0] != either[1])
        if not len(differing):
            return
        where = f"Row {rows[differing[0]]} has the date {shown(cells, differing[0])}"
        _require_year_last(parts.days, where)
        self.day_first = _day_order(parts.days)
        for batch in self._table.batches(self.numbers, Notes()) if self.day_first is None else ():
            self.day_first = _day_order(dates.split(self.text(batch)).days)
            if self.day_first is not None:
                return
        if self.day_first is None:
            raise DayOrderError(
                f"{where}, which is ambiguous: no row shows whether the day or the month comes "
                "first. Pass day_first=True or day_first=False."
            )

    def _in_utc(self, written: Dates, offset: Floats, cells: Cells, rows: Indices) -> Dates:
        dated, explicit = ~np.isnat(written), np.isfinite(offset)
        shift = np.where(explicit, offset, 0).astype("timedelta64[s]")
        self.zoned |= bool((dated & explicit).any() or self._zone)
        local = dated & ~explicit
        stamps: Dates = written - shift
        if self._zone:
            stamps[local] = self._localised(written[local])
            if len(skipped := np.flatnonzero(dated & np.isnat(stamps))):
                raise FidiagError(
                    f"Row {rows[skipped[0]]} has the time {shown(cells, skipped[0])}, which clocks "
                    f"in {self._zone} skip. Pass the timezone that the logger kept."
                )
        elif len(unsure := np.flatnonzero(local & (self.zoned | np.isinf(offset)))):
            raise FidiagError(
                f"Row {rows[unsure[0]]} has the time {shown(cells, unsure[0])}, whose zone is not "
                "clear. Name it with timezone=, as in 'America/Chicago'."
            )
        return stamps

    def _localised(self, written: Dates) -> Dates:
        """UTC. The hour that autumn repeats is the first one until the clock has gone back."""
        index, zone = pd.DatetimeIndex(written), self._zone
        both = [
            index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT")
            .tz_convert(None)
            .to_numpy(written.dtype)
            for summer in (True, False)
        ]
        stamps: Dates = np.minimum(*both)
        late = np.maximum(*both)
        for at in np.flatnonzero(stamps < late):
            before = stamps[at - 1] if at else NOT_A_DATE if self._last is None else self._last
            if stamps[at] <= before < late[at]:
                stamps[at] = late[at]
        self._last = stamps[-1] if len(stamps) else self._last
        return stamps


def _naive(cells: pd.DatetimeIndex) -> Dates:
    return np.asarray((cells.tz_convert(None) if cells.tz else cells).to_numpy())


def _require_held(found: Dates, rows: Indices, tick: str) -> None:
    for at in np.flatnonzero(dates.is_far(found) & (tick == "ns")):
        raise FidiagError(
            f"Row {rows[at]} has a time in the year {found[at].astype('M8[Y]')}, far from the "
            "first rows. Correct or remove it, or pass time=False and dt=."
        )


def _as_text(cells: Cells) -> Cells:
    if is_text(cells):
        return cells
    if isinstance(cells, np.ndarray):
        return pa.array([f"{value:.15g}" for value in cells.tolist()], pa.string())
    days = np.datetime_as_string(cells.tz_localize(None).to_numpy(), "D")
    return pa.array(np.where(cells.isna(), "", days).tolist(), pa.string())


def _day_order(days: list[str]) -> bool | None:
    for text in days:
        readable = [not np.isnat(dates.day(text, order)) for order in (True, False)]
        if readable[0] != readable[1]:
            return readable[0]
    # Nobody writes the month first with points.
    return True if any(re.match(r"\d\d?\. ?\d\d?\.", text) for text in days) else None


def _require_year_last(days: list[str], where: str) -> None:
    """In 24-03-12 followed by 24-03-13, it is not the year that moves on."""
    short = [re.split(r"\D", text) for text in days if re.fullmatch(r"\d\d\D\d\d\D\d\d", text)]
    if len(short) > 1 and short[0][:2] == short[1][:2]:
        raise FidiagError(
            f"{where}, which seems to begin with the year. Spell it out with date_format=, as in "
            "'%y-%m-%d %H:%M:%S'."
        )
