"""Times, amounts and names, written the same way wherever they appear."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

_PLAIN_NAME = re.compile(r"\w+([-./:]\w+)*")
_SPANS = (("second", 1), ("minute", 60), ("hour", 3600), ("day", 86400))


def time_value(stamp: Any, *, utc: bool = False) -> str | float:
    """A date in ISO 8601, or a number."""
    stamp = np.asarray(stamp)
    if stamp.dtype.kind == "M":
        text = str(np.datetime_as_string(stamp, "us"))
        return text.removesuffix("000").removesuffix(".000") + "Z" * utc
    number = float(stamp / np.timedelta64(1, "s") if stamp.dtype.kind == "m" else stamp)
    # Fifteen digits drop the rounding error of 3 × 0.1.
    return int(number) if number.is_integer() else float(f"{number:.15g}")


def time_text(stamp: Any, *, timed: bool = True, utc: bool = False) -> str:
    value = time_value(stamp)
    if isinstance(value, str):
        return value.replace("T", " ") + " UTC" * utc
    return f"{value:.12g} s" if timed else f"sample {value:.12g}"


def seconds_between(start: Any, end: Any) -> float:
    """Or samples, on an axis that counts those."""
    span = np.asarray(end - start)
    return float(span / np.timedelta64(1, "s") if span.dtype.kind == "m" else span)


def amount(value: float, unit: str = "", *, digits: int = 3, signed: bool = False) -> str:
    sign = "+" * signed
    if 10**digits <= abs(round(value, 0)) < 1e9:
        return f"{value:{sign},.0f} {unit}".strip()
    return f"{value:{sign}.{digits}g} {unit}".strip()


def rate(per_second: float, unit: str, lasted: float) -> str:
    """In the longest unit of time that a fault of this many seconds has lasted."""
    name, length = [span for span in _SPANS if span[1] <= max(lasted, 1)][-1]
    return f"{amount(per_second * length, unit, digits=2)} per {name}"


def duration(seconds: float) -> str:
    """In the longest unit of time of which it is at least two."""
    name, length = [span for span in _SPANS if 2 * span[1] <= max(seconds, 2)][-1]
    return amount(seconds / length, f"{name}s", digits=2)


def percent(share: float, digits: int = 0) -> str:
    """A share short of the whole is never rounded up to 100 %."""
    if math.isnan(share):
        return ""
    return f"{min(100 * share, 100 - 10**-digits) if share < 1 - 1e-9 else 100:.{digits}f} %"


def named(name: str) -> str:
    """In quotes, unless it is one word and so cannot run into the sentence."""
    return name if _PLAIN_NAME.fullmatch(name) else f"'{name}'"


def series(parts: Sequence[str], joint: str = "and", *, most: int | None = None) -> str:
    if most is not None and len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most} more"]
    return f" {joint} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
