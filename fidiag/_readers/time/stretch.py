"""The stretches of a log between `start` and `end`, both included."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from fidiag._core.checks import Flags
from fidiag._errors import FidiagError
from fidiag._readers.numbers import number
from fidiag._readers.options import Options
from fidiag._readers.time import dates
from fidiag._readers.time.sampling import moved, spelled


class Stretch:
    """Picks rows, and remembers the span that it saw in order to explain an empty pick."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._span: list[Any] = []
        self._origin: Any = None
        self._bounds = options.stretches()
        #: Whether each stretch has had a row.
        self.found = np.zeros(len(self._bounds), bool)
        #: Which of the rows that were last picked are the first of one among several stretches.
        self.begins: Flags = np.zeros(0, bool)
        self._inside = False

    def holds(self, stamps: NDArray[Any], written: NDArray[Any], zoned: bool) -> Flags:
        """`written` is the time as the log spells it, which a bound without a zone refers to."""
        if not len(stamps):
            return np.ones(0, bool)
        self._origin = self._origin if self._span else stamps[0]
        self._span = [self._span[0] if self._span else written[0], written[-1]]
        within = np.array([self._within(each, stamps, written, zoned) for each in self._bounds])
        keep: Flags = np.logical_or.reduce(within)
        self.found |= within.any(axis=1)
        self.begins = ~np.append(self._inside, keep[:-1])[keep] & (len(within) > 1)
        self._inside = keep[-1]
        return keep

    def _within(
        self, bounds: tuple[Any, Any], stamps: NDArray[Any], written: NDArray[Any], zoned: bool
    ) -> Flags:
        keep = np.ones(len(stamps), bool)
        for name, sign, given in zip(("start", "end"), (1, -1), bounds, strict=True):
            if given is None:
                continue
            if stamps.dtype.kind != "M":
                bound = _seconds(name, given)
                # 3 × 0.1 is not 0.3, and must not fall outside end=0.3.
                keep &= sign * (stamps - bound) >= -4 * np.spacing(abs(bound))
                continue
            moment, in_utc = self._moment(name, given, np.datetime_data(stamps.dtype)[0])
            if in_utc and not zoned and _number(given) is None:
                raise FidiagError(
                    f"{name} has a time zone, but the log's times have none. Leave it out, or "
                    "give the log's as timezone=."
                )
            axis = stamps if in_utc else written
            keep &= axis >= moment if sign > 0 else axis <= moment
        return keep

    def _moment(self, name: str, given: Any, unit: str) -> tuple[Any, bool]:
        unit = "ns" if unit == "ns" else "us"
        if (seconds := _number(given)) is not None:
            if abs(seconds) > 9e8:
                return np.datetime64(round(min(max(seconds, 0), 9e9) * 1e6), "us"), True
            return moved(self._origin, np.array(seconds)), True
        text = str(given)
        parts = dates.split(pa.array([text]))
        orders = [True, False] if self._options.day_first is None else [self._options.day_first]
        orders = [True] if "." in parts.days[0] and len(orders) > 1 else orders
        found = {date for order in orders if not np.isnat(date := parts.dates(order, unit)[0])}
        if len(found) != 1 or np.isinf(parts.offset[0]):
            raise FidiagError(
                f"{name} is {text!r}, which is not clearly one date. Write it as "
                "'2024-03-31 14:00', or give seconds since the first row."
            )
        moment = found.pop()
        if name == "end" and not parts.has_clock[0]:
            moment += np.timedelta64(1, "D") - np.array(1, f"m8[{unit}]")
        if np.isnan(parts.offset[0]):
            return moment, False
        return moved(moment, -parts.offset[0]), True

    def nothing(self, which: int = 0) -> str:
        """Why a stretch has no row."""
        if not self._span:
            return "No row has a time that can be read. Pass date_format=, time= or time=False."
        first, last = map(spelled, self._span)
        of = f" of stretch {which + 1}" * (len(self._bounds) > 1)
        return f"No row lies between start and end{of}: the log runs from {first} to {last}."


def _number(given: Any) -> float | None:
    if isinstance(given, str):
        return None if dates.is_stamp(given) else number(given, ".")
    if isinstance(given, np.timedelta64) or hasattr(given, "total_seconds"):
        return float(pd.Timedelta(given).total_seconds())
    real = isinstance(given, Real) and not isinstance(given, bool)
    return float(given) if real and math.isfinite(given) else None


def _seconds(name: str, given: Any) -> float:
    seconds = number(given, ".") if isinstance(given, str) else _number(given)
    if seconds is None:
        seconds = float(dates.split(pa.array([str(given)])).seconds()[0])
    if math.isnan(seconds):
        raise FidiagError(
            f"{name} is {given!r}, but the log has no dates. Give a number on its time axis."
        )
    return seconds
