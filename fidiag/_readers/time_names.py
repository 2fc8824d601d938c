"""What a column's name says about time."""

from fidiag._readers.names import words_of
from fidiag._readers.units import is_unit, seconds_in, split_bracket

_TIME = set(
    "time timestamp datetime date zeit zeitstempel uhrzeit datum temps horodatage tiempo fecha "
    "hora tempo tijd tid czas aika время дата 时间 時間 時刻 日時 시간 elapsed epoch tout".split()
)
_QUALIFIERS = set(
    "stamp in utc gmt local unix posix rel relative abs absolute sim simulation log and of".split()
)
_COUNTERS = set("index idx sample samples k n i no nr row id step scan count record".split())


def _words(name: str) -> list[str]:
    return words_of(split_bracket(name)[0] or name)


def unit_in(name: str, unit: str = "") -> float | None:
    """Seconds in the unit that `t [ms]`, `time_ms` or a row of units gives."""
    for text in (unit, split_bracket(name)[1], *reversed(_words(name))):
        if (seconds := seconds_in(text)) is not None:
            return seconds
    return None


def names_time(name: str) -> bool:
    """Whether a name can mean nothing but the time axis, as `Time (s)` and `t_ms` do."""
    words = [word for word in _words(name) if word not in _QUALIFIERS]
    rest = [word for word in words if seconds_in(word) is None]
    if rest == ["t"]:
        return unit_in(name) is not None and (name.startswith("t") or len(words) == 1)
    # The capital tells an outlet temperature from Simulink's time vector.
    return bool(rest) and all(word in _TIME for word in rest) and "tout" not in rest


def hints_time(name: str, unit: str) -> bool:
    """Whether a name may mean time, as `t`, `seconds` and `run time` may: the values decide."""
    words = _words(name)
    if is_unit(unit) and seconds_in(unit) is None:
        return False
    timed = any(word in _TIME or word.endswith("time") for word in words)
    bare = words in (["t"], ["ts"]) or (len(words) == 1 and len(words[0]) > 1 and unit_in(name))
    return bool(timed or bare or seconds_in(unit) or (words[:1] == ["t"] and unit_in(name)))


def names_counter(name: str) -> bool:
    words = _words(name)
    return bool(words) and all(word in _COUNTERS or word == "number" for word in words)
