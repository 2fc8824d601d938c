"""Parse dates and clock times in their usual spellings.

A stamp is cut into day, clock and zone. A log has few distinct days and zones, so each of
those is parsed once, and only the clock is parsed for every row.
"""

import re
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fidiag._core.checks import Flags, Floats
from fidiag._readers.table import Cells

Dates = NDArray[np.datetime64]
NOT_A_DATE = np.datetime64("NaT", "D")
_STAMP = (
    r"^(?:(?P<before>.*?)[T\s_,@-]+)??(?P<hour>\d{1,6}):(?P<minute>\d\d?)"
    r"(?::(?P<second>\d\d?))?(?:[.,:;](?P<fraction>\d+))?\s*(?P<half>[AaPp](?:\. ?)?[Mm]\b\.?)?"
    r"\s*(?P<after>(?:\D.*|\d+\D.*|\d{4})?)$"
)
_USUAL = r"^[0-9A-Za-z_ ./,-]*:"
_RESPELLINGS = (
    # Text that a spreadsheet must leave alone, and the literals of IEC 61131-3
    (r'^="(.*)"$', r"\1"),
    (r"^L?(?:DT|D|TOD)#", ""),
    # A true minus sign, and the plus that pandas writes after negative days
    ("^−", "-"),
    (r"^(-\d+ days?) \+", r"\1 "),
    # Korean, Chinese and Japanese put the half of the day before the clock.
    (r"(?:오전|上午|午前) ?([\d:.]+)", r" \1 AM"),
    (r"(?:오후|下午|午後) ?([\d:.]+)", r" \1 PM"),
    # Clocks without colons: 20240312T220000, 202403122200, 12.03.2024 22.00.00
    (r"^((?:19|20)\d{6})[T _-]?(\d\d)(\d\d)(\d\d)($|\D)", r"\1 \2:\3:\4\5"),
    (r"^((?:19|20)\d{6})[T _-]?(\d\d)(\d\d)$", r"\1 \2:\3"),
    (r"^([^:]{8,11})[T _](\d\d?)[.-](\d\d)[.-](\d\d)([^:]*)$", r"\1 \2:\3:\4\5"),
)
_ZONE = re.compile(
    r"(?:(?:UTC|GMT)?\s*([+-])(\d\d?):?(\d\d)?|([A-Z]{1,5}))(?:\s*[(\[].*[)\]])?(\s+\d{4})?"
)
# Hours east of Greenwich. CST, IST and BST are left out, as each names several zones.
ZONES = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_NAMED = [
    layout.replace("%b", month)
    for layout in ("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
    for month in ("%b", "%B")
]
_WEEKDAY = re.compile(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|(?<=\d)(?:st|nd|rd|th)\b")


@lru_cache(maxsize=4096)
def day(text: str, day_first: bool) -> np.datetime64:
    """The day that a text names, or NaT."""
    text = _WEEKDAY.sub("", text.strip())
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[A-Za-z]+", re.sub(r"(?i)\bsept\b", "Sep", text))
    if len(parts) != 3 or re.search(r"[;|\t:]|\d,\d", text):
        return NOT_A_DATE
    if not all(part.isdigit() for part in parts):
        layouts = _NAMED
    elif not re.fullmatch(r"\d+([-/.]) ?\d+\1 ?\d+\.?|\d+[年년] ?\d+[月월] ?\d+[日일]", text):
        return NOT_A_DATE
    else:
        order = "%d %m" if day_first else "%m %d"
        layouts = ["%Y %m %d", f"{order} %Y", f"{order} %y"]
    for layout in layouts:
        try:
            found = datetime.strptime(" ".join(parts), layout)
        except ValueError:
            continue
        return np.datetime64(found, "D")
    return NOT_A_DATE


def is_far(dates: Dates) -> Flags:
    """Nanoseconds since 1970 overflow not much beyond these years."""
    years = dates.astype("M8[Y]")
    return np.asarray((years <= np.datetime64("1700")) | (years >= np.datetime64("2250")))


def is_day(text: str) -> bool:
    return not (np.isnat(day(text, True)) and np.isnat(day(text, False)))


def _after_clock(text: str) -> tuple[str, float]:
    """The part of a date that follows the clock, and the zone's seconds east of Greenwich.

    The zone is NaN when there is none, and infinite when its name does not settle it.
    """
    match = _ZONE.fullmatch(text.strip())
    if not match:
        return text, np.nan
    sign, hours, minutes, name, year = match.groups("")
    if name:
        return year, ZONES.get(name, np.inf) * 3600
    return year, float(f"{sign}{int(hours) * 3600 + int(minutes or 0) * 60}")


@lru_cache(maxsize=4096)
def is_stamp(text: str) -> bool:
    """Whether one cell is a date, a clock time or both."""
    if len(text) > 80 or not re.search(r"\d\D+\d|\d{8}", text):
        return False
    text = text.strip()
    for pattern, spelling in () if re.match(_USUAL, text) else _RESPELLINGS:
        text = re.sub(pattern, spelling, text)
    match = re.match(_STAMP, text)
    if not match:
        return is_day(text)
    rest = f"{match['before'] or ''} {_after_clock(match['after'])[0]}".strip()
    return not np.isnan(_elapsed_days(rest)) or is_day(rest)


def has_zone(text: str) -> bool:
    return not np.isnan(split(pa.array([text])).offset[0])


def _elapsed_days(text: str) -> float:
    """The days before a clock that counts elapsed time, as in `2 days 03:00:00`."""
    match = re.fullmatch(r"(?:(-?\d{1,5}) days?)?", text)
    return float(match[1] or 0) if match else np.nan


@dataclass(frozen=True)
class Stamps:
    """Each row's day, as an index into the distinct `days`, its clock and its zone."""

    days: list[str]
    day_index: NDArray[Any]
    nanoseconds: NDArray[np.int64]
    has_clock: NDArray[np.bool_]
    sound: NDArray[np.bool_]
    offset: Floats
    #: Elapsed time may be negative, as it is before a trigger.
    negative: NDArray[np.bool_]

    def dates(self, day_first: bool, unit: str = "ns") -> Dates:
        """The stamps as they are written, without regard to zone. NaT where `unit` has none."""
        days = np.array([day(text, day_first) for text in self.days], "M8[D]")
        days[is_far(days) & (unit == "ns")] = NOT_A_DATE
        dates = days[self.day_index] + self.nanoseconds.astype("m8[ns]").astype(f"m8[{unit}]")
        return np.where(self.sound & (self.nanoseconds <= 86401e9), dates, NOT_A_DATE)

    def seconds(self) -> Floats:
        """Clock times that stand alone, in seconds. NaN where there is none."""
        days = np.array([_elapsed_days(text) for text in self.days], float)[self.day_index]
        seconds = days * 86400 + np.where(self.negative, -1, 1) * self.nanoseconds / 1e9
        return np.where(self.sound & self.has_clock, seconds, np.nan)


def split(cells: Cells, *, minutes_first: bool = False) -> Stamps:
    """Cut stamps into their parts. With `minutes_first`, 12:30 is minutes and seconds."""
    cells = pc.utf8_trim_whitespace(pc.replace_substring_regex(cells, r"\p{Zs}", " "))
    if not pc.all(pc.match_substring_regex(cells, _USUAL)).as_py():
        for pattern, spelling in _RESPELLINGS:
            cells = pc.replace_substring_regex(cells, pattern, spelling)
    found = pc.extract_regex(cells, _STAMP)
    has_clock = np.asarray(found.is_valid())
    part = {field.name: pc.struct_field(found, field.name).fill_null("") for field in found.type}
    hour, minute, second = (_whole(part[name]) for name in ("hour", "minute", "second"))
    fraction = _whole(pc.utf8_slice_codeunits(pc.utf8_rpad(part["fraction"], 9, "0"), 0, 9))
    # A spreadsheet shows times with fractions as 12:30.5, which is minutes and seconds.
    short = _empty(part["second"]) & _empty(part["before"])
    short &= minutes_first | ~_empty(part["fraction"])
    sound = (minute < 60) & (second <= 60) & (_empty(part["half"]) | (hour <= 12))
    afternoon = np.asarray(pc.starts_with(part["half"], "p", ignore_case=True))
    hour = np.where(_empty(part["half"]), hour, hour % 12 + 12 * afternoon)
    seconds = np.where(short, hour * 60 + minute, hour * 3600 + minute * 60 + second)

    after = part["after"].dictionary_encode()
    tails = [_after_clock(text) for text in after.dictionary.to_pylist()]
    rest = pa.array([tail[0] for tail in tails], pa.string()).take(after.indices)
    days = pc.if_else(has_clock, pc.binary_join_element_wise(part["before"], rest, " "), cells)
    days = pc.utf8_trim_whitespace(days).dictionary_encode()
    return Stamps(
        days.dictionary.to_pylist(),
        np.asarray(days.indices),
        seconds * 10**9 + fraction,
        has_clock,
        sound,
        np.array([tail[1] for tail in tails], float)[np.asarray(after.indices)],
        np.asarray(pc.match_substring_regex(cells, r"^- ?\d+:")),
    )


def _empty(cells: Cells) -> NDArray[np.bool_]:
    return np.asarray(pc.equal(cells, ""))


def _whole(cells: Cells) -> NDArray[np.int64]:
    return np.asarray(pc.cast(pc.utf8_lpad(cells, 1, "0"), pa.int64()))
