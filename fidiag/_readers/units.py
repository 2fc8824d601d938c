"""Recognise the units that headers carry."""

import re
import unicodedata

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
    r"|.{0,8}[%°^].{0,8}|\w{1,4}(?:[/·*]\(?\w{1,4}\)?)+"
)
_FULL_WIDTH = str.maketrans("（）［］【】", "()[][]")
_BRACKETED = re.compile(r"(.*?)[\s_]*(?:\[([^\[\]]*)\]|\(([^()]*)\)|\{([^{}]*)\})", re.DOTALL)


def seconds_in(unit: str) -> float | None:
    """How long a unit of time is, or None for any other text."""
    return _SECONDS.get(unicodedata.normalize("NFKC", unit).casefold().strip(" ."))


def is_unit(text: str) -> bool:
    text = unicodedata.normalize("NFKC", text).strip()
    return seconds_in(text) is not None or bool(_UNIT.fullmatch(text))


def split_bracket(name: str) -> tuple[str, str]:
    """A name without the bracket at its end, and what the bracket held."""
    match = _BRACKETED.fullmatch(name.translate(_FULL_WIDTH).strip())
    return (match[1], match[match.lastindex or 2].strip()) if match else (name, "")


def unit_of(name: str) -> str:
    """The unit in `Tf [degC]` or `Heater (%)`, but none in `y[0]` or `Level (north tank)`."""
    inside = split_bracket(name)[1]
    if inside.isdigit():
        return ""
    return inside if is_unit(inside) or name.rstrip().endswith("]") else ""
