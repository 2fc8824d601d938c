"""The time zone that a header gives to the dates below it."""

import re
import zoneinfo
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo

from fidiag._readers.time.dates import ZONES

_OFFSET = re.compile(
    r"(?i)(?:(?<![a-z])(?:UTC|GMT) ?|^|[(\[])([-+−]) ?(\d\d?)(?::?(\d\d)|(\.\d+))?(?!\d)"
)
_REGION = re.compile(r"[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_-]+){1,2}")
# Each of these stands for several zones, or for one whose summer time may or may not be kept.
_UNCLEAR = re.compile(
    r"\b(?:CST|IST|BST|[A-Z]{2,3}[TZ] ?/ ?[A-Z]{2,3}[TZ])\b|(?:Standard|Daylight) Time"
    r"|\((?:UTC|GMT)[-+]\d\d:\d\d\) \w"
)


class UnclearZoneError(Exception):
    """The text names a zone, but does not settle it."""


def zone_in(text: str) -> tzinfo | None:
    """The zone in `Date Time, GMT+01:00`, `time_utc`, `Time [CET]` or `Europe/Berlin`."""
    for name in _REGION.findall(text):
        with suppress(LookupError, ValueError, OSError):
            return zoneinfo.ZoneInfo(name)
    if _UNCLEAR.search(text):
        raise UnclearZoneError(text)
    if match := _OFFSET.search(text):
        hours = float(match[2] + (match[4] or "")) + int(match[3] or 0) / 60
        if hours > 14:
            raise UnclearZoneError(text)
        return timezone(timedelta(hours=hours if match[1] == "+" else -hours))
    for word in re.findall(r"[A-Z]{3,}(?![a-z])|(?<![a-z])(?:utc|gmt|Utc)(?![a-z])|Utc$", text):
        # In a name, WEST is likelier to be a place.
        if word.upper() in ZONES and word != "WEST":
            return timezone(timedelta(hours=ZONES[word.upper()]))
    return None
