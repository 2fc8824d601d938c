"""What a caller may say about a log, checked once."""

import codecs
import zoneinfo
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import zip_longest
from typing import Any

import numpy as np

from fidiag._core.checks import positive_number, whole_number
from fidiag._core.data.condition import Condition
from fidiag._core.data.layout import checked_types
from fidiag._errors import FidiagError, listing, suggestion
from fidiag._readers.missing import checked_codes
from fidiag._readers.units import seconds_in

_CHOICES = {
    "gaps": ("split", "missing"),
    "unordered": ("drop", "split", "sort"),
    "decimal": (".", ","),
    "day_first": (True, False),
    "transpose": (True, False),
    "side_by_side": (True, False),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `fidiag.read`, which documents them. None leaves a matter to the file."""

    inputs: Any = None
    outputs: Any = None
    time: Any = None
    dt: float | None = None
    start: Any = None
    end: Any = None
    when: str | None = None
    types: Mapping[str, str] | None = None
    time_unit: str | None = None
    timezone: str | None = None
    day_first: bool | None = None
    date_format: str | None = None
    missing: Any = None
    gaps: str | None = None
    unordered: str | None = None
    resample: float | None = None
    hold: float | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    sheet: str | int | None = None
    transpose: bool | None = None
    side_by_side: bool | None = None
    columns: Mapping[str, int] | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in keywords.keys() - known:
            raise FidiagError(f"There is no reading option {name!r}. {suggestion(name, known)}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise FidiagError(
                    f"{name} must be one of {listing(choices)}, not {getattr(self, name)!r}."
                )
        for name in ("dt", "resample", "hold"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive_number(getattr(self, name), name))
        for name in ("inputs", "outputs"):
            if isinstance(getattr(self, name), Iterator):  # it is gone through for each file
                object.__setattr__(self, name, list(getattr(self, name)))
        if self.missing is not None:
            object.__setattr__(self, "missing", checked_codes(self.missing, self.decimal))
        if self.when is not None:
            Condition(self.when)
        if self.types is not None:
            checked_types(self.types)
        self.stretches()
        if self.hold and not self.resample:
            raise FidiagError("hold is a way to resample. Give the new sample time as resample=.")
        if self.header_row is not None and self.header_row is not False:
            whole_number(self.header_row, "header_row, which counts from 1 or is False,")
        if self.time_unit not in (None, "excel") and seconds_in(str(self.time_unit)) is None:
            raise FidiagError(
                f"time_unit must be ns, us, ms, s, min, h, d or excel, not {self.time_unit!r}."
            )
        mark = self.separator
        if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
            raise FidiagError(f"separator must be one character, such as ';', not {mark!r}.")
        self._require_known_names()

    def stretches(self) -> list[tuple[Any, Any]]:
        """Each start with its end. A spare start is open at the end, and a spare end likewise."""
        starts, ends = (
            list(given) if isinstance(given, list | tuple) or np.ndim(given) else [given]
            for given in (self.start, self.end)
        )
        if abs(len(starts) - len(ends)) > 1 or (
            len(starts + ends) > 2 and (self.start is None or self.end is None)
        ):
            raise FidiagError("Several stretches need a time in start= and one in end= for each.")
        starts = [None] * (len(ends) - len(starts)) + starts
        return list(zip_longest(starts, ends)) or [(None, None)]

    def _require_known_names(self) -> None:
        try:
            if self.encoding is not None:
                "".encode(codecs.lookup(self.encoding).name)
        except (LookupError, TypeError, ValueError) as error:
            raise FidiagError(
                f"There is no encoding {self.encoding!r}. Give one such as 'utf-8' or 'cp1251'."
            ) from error
        try:
            if self.timezone is not None:
                zoneinfo.ZoneInfo(self.timezone)
        except (LookupError, TypeError, ValueError, OSError) as error:
            raise FidiagError(
                f"There is no time zone {self.timezone!r}. Give one such as 'Europe/Berlin'."
            ) from error


def in_utc(thing: Any) -> bool:
    """Whether the dates of a dataset, or of a result or table made from it, are in UTC."""
    return bool(thing.attrs.get("timezone") == "UTC")
