"""What a column's name says about time."""

import re
from functools import lru_cache

from fidiag._readers.names import words_of
from fidiag._readers.units import brackets, is_unit, seconds_in

_TIME = words_of(
    "time times timestamp tstamp datetime date zeit zeitstempel uhrzeit datum temps horodatage "
    "tiempo fecha hora tempo tijd tid czas aika время дата 时间 時間 時刻 日時 시간 "
    "elapsed epoch tout"
)
_QUALIFIERS = words_of(
    "stamp marke stempel in utc gmt local unix posix rel relative abs absolute sim simulation log "
    "and of string"
)
_COUNTERS = words_of(
    "index idx sample samples k n i x no nr num number row line item id step scan count record "
    "seq sequence"
)


def _words(name: str) -> list[str]:
    """The words before the brackets."""
    stem = re.split(r"(?<=\w)\s*[\[({（［【]", name)[0]
    stem = re.sub(r"(?i)\b(?:UTC|GMT) ?[-+−][\d:.]+", "", stem)
    return words_of(re.sub(r"(?i)(time|stamp)([mun]s)$", r"\1 \2", stem))


def unit_in(name: str, unit: str = "") -> float | None:
    """Seconds in the unit that `t [ms]`, `time_ms`, `t (10 ms ticks)` or a row of units gives."""
    for text in (unit, *brackets(name)):
        match = re.match(
            r"(?i)(?:in |[x×*] ?)?(\d*\.?\d+(?:e-?\d+)?)? ?([^\W\d]+)\.?(?:\s|,|$)", text
        )
        if match and (seconds := seconds_in(match[2])):
            return seconds * float(match[1] or 1) or None
    words = [] if "of" in _words(name) else _words(name)  # a time of day is not in days
    return next(filter(None, map(seconds_in, reversed(words))), None)


@lru_cache(maxsize=4096)
def names_time(name: str) -> bool:
    """Whether a name can mean nothing but the time axis, as `Time (s)` and `t [ms]` do."""
    words = [word for word in _words(name) if word not in _QUALIFIERS]
    rest = [word for word in words if seconds_in(word) is None]
    if rest == ["t"]:
        return "stamp" in _words(name) or any(unit_in("", inside) for inside in brackets(name))
    # Simulink's time vector shares its name with many an outlet temperature.
    return bool(rest) and all(word in _TIME for word in rest) and "tout" not in rest


def hints_time(name: str, unit: str) -> bool:
    """Whether a name may mean time, as `t`, `seconds` and `run time` may: the values decide."""
    words = _words(name)
    if is_unit(unit) and seconds_in(unit) is None:
        return False
    timed = any(word in _TIME or word.endswith("time") for word in words)
    bare = words in (["t"], ["ts"]) or (len(words) == 1 and len(words[0]) > 1 and unit_in(name))
    return bool(timed or bare or seconds_in(unit) or (words[:1] == ["t"] and unit_in(name)))


def not_time(unit: str) -> str:
    """The warning for an axis in another unit."""
    return (
        f"Its axis is in {unit!r}, which is not time, so the rows are only counted. Pass dt= if "
        "they are samples in time, or time=False to say that they are not."
    )


def names_counter(name: str) -> bool:
    words = _words(name)
    return bool(words or name == "#") and all(word in _COUNTERS for word in words)
