"""Recognise the units that headers carry."""

import re
import unicodedata
from functools import lru_cache

_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns nsec nanos nanosecond nanoseconds",
        1e-6: "us μs usec μsec micros microsecond microseconds",
        1e-3: "ms msec msecs millis millisec millisecond milliseconds",
        1.0: "s sec secs sek second seconds sekunden",
        60.0: "min mins minute minutes minuten",
        3600.0: "h hr hrs hour hours stunden",
        86400.0: "d day days",
    }.items()
    for spelling in spellings.split()
}
_UNIT = re.compile(
    r"[munμkMGchd]?(?:m|g|s|A|V|W|Wh|VA|var|J|N|Nm|Pa|Hz|[lL]|bar|mol|Ω|S|T)[23]?|[KCFt1-]"
    r"|(?i:deg\.? ?[CFKR]?|degrees?(?: [CF])?|celsius|fahrenheit|kelvin|rad|rpm|psi[ag]?|bar[ag]"
    r"|pp[mb]|mph|kph|[gl]p[mh]|s?cfm|ft|in|lbf?|lbs|dB|pH|pu|ohms?|volts?|amps?|watts?|newtons?"
    r"|met(?:er|re)s?|percent|pct|counts?|atm|torr|mmHg|inH2O|kvar|lux|NTU|units?|a\.u\.)"
    r"|.{0,8}[%°^].{0,8}|\w{1,4}(?:[/·*]\(?\w{1,4}\)?)+|/(?:min|s|h)"
)
_PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "c": -2, "h": 2, "k": 3, "M": 6, "G": 9}
# Powers such as m3 are left out, as their prefixes count several times.
_PREFIXED = re.compile(
    rf"([{''.join(_PREFIXES)}]?)((?:m|g|s|A|V|W|Wh|VA|var|J|N|Nm|Pa|Hz|[lL]|bar|mol|Ω|S|T)(?:/.+)?)"
)
_PLC_ADDRESS = re.compile(r"%[IQM][XBWDL]?\d.*|%DB\d.*")
_FULL_WIDTH = str.maketrans("（）［］【】", "()[][]")
_BRACKETED = re.compile(r"(.*?)[\s_]*(?:\[([^\[\]]*)\]|\(([^()]*)\)|\{([^{}]*)\})", re.DOTALL)


def seconds_in(unit: str) -> float | None:
    """How long a unit of time is, or None for any other text."""
    return _SECONDS.get(unicodedata.normalize("NFKC", unit).casefold().strip(" ."))


def ratio(unit: str, other: str) -> float | None:
    """How many of `other` make one `unit`, if they differ only in scale, as kW and W do."""
    one, two = (_PREFIXED.fullmatch(unicodedata.normalize("NFKC", text)) for text in (unit, other))
    if one and two and one[2] == two[2]:
        return 10.0 ** (_PREFIXES.get(one[1], 0) - _PREFIXES.get(two[1], 0))
    seconds, others = seconds_in(unit), seconds_in(other)
    return seconds / others if seconds and others else 1.0 if unit == other else None


@lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    text = unicodedata.normalize("NFKC", text).strip()
    return seconds_in(text) is not None or bool(_UNIT.fullmatch(text))


def split_bracket(name: str) -> tuple[str, str]:
    """A name without the bracket at its end, and what the bracket held."""
    text = name.strip() if name.isascii() else name.translate(_FULL_WIDTH).strip()
    match = text.endswith(("]", ")", "}")) and _BRACKETED.fullmatch(text)
    return (match[1], match[match.lastindex or 2].strip()) if match else (name, "")


def brackets(name: str) -> list[str]:
    """What each bracket of a name holds, from the last to the first."""
    found = re.findall(r"[\[({]([^\[\](){}]*)[\])}]", name.translate(_FULL_WIDTH))
    return [inside.strip() for inside in reversed(found)]


def split_comma(name: str) -> tuple[str, str]:
    """The name and the unit in `supply, °C (S/N: 1)`. Any other name has no such unit."""
    stem, _, unit = split_bracket(name)[0].rpartition(", ") if ", " in name else ("", "", "")
    return (stem, unit) if stem and is_unit(unit) and unit not in "1-" else (name, "")


def unit_of(name: str) -> str:
    """The unit in `Tf [degC]` or `X(ms) [run 2]`, but none in `y[0]` or `Level (north tank)`."""
    stem, last = split_bracket(name)
    insides = [
        inside
        for inside in ([last, *brackets(stem)] if last else [])
        if not (inside.isdigit() or _PLC_ADDRESS.fullmatch(inside))
    ]
    square = last in insides and name.rstrip().endswith("]")
    return next(filter(is_unit, insides), last if square else split_comma(name)[1])
