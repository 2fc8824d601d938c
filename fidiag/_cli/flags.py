"""Reword a message of the library, so that it names flags where it named keywords."""

import re
from dataclasses import fields

from fidiag._cli.options import Reading

_KEYWORDS = "|".join(
    [field.name for field in fields(Reading)]
    + [
        "when",
        "key",
        "horizon",
        "false_alarm_rate",
        "max_faults",
        "trusted",
        "on_delay",
        "off_delay",
        "overwrite",
        "amplitude",
        "samples",
        "seed",
    ]
)
_PHRASES = {
    "time=False": "--no-time",
    "with types=": "with --type",
    "header_row=False": "--no-header",
    "day_first=False": "--month-first",
    "overwrite=True (--overwrite on the command line)": "--overwrite",
    ", which counts from 1 or is False,": ", which counts from 1,",
    "Open it with fidiag.load.": "Give a log or an archive of data.",
    "Use fidiag.read for a log, or copy the store again.": "Check the path, or copy it again.",
    "a path that fidiag.save wrote": "a path that fidiag wrote",
    " To keep a column that is no channel, give the condition to fidiag.read as well.": "",
    "{name: column}": "NAME=COLUMN",
    "Resample the data,": "Pass --resample,",
    "sample time as dt.": "sample time as --dt.",
    "list it as trusted": "pass it to --trusted",
}
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_PARTS = re.compile(
    "|".join(
        [
            f"(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})",
            rf"\{{(?P<name>{_QUOTED}): (?P<column>\d+)\}}",
            # What is quoted is the user's own text.
            rf"(?<!\w)(?:{_QUOTED})",
            rf"(?<![^\s(])(?P<key>{_KEYWORDS})=(?P<value>{_QUOTED}|\w+(?:\.\d+)?)?(?=[.,;)]*(?:\s|$))",
            rf"(?<!\S)(?=[a-z]+_)(?P<word>{_KEYWORDS})(?=[.,]?(?:\s|$))",
            rf"(?:^|(?<=: ))(?P<subject>{_KEYWORDS})(?= (?:is|must|has) )",
        ]
    )
)


def with_flags(message: str) -> str:
    return _PARTS.sub(_reworded, message)


def _reworded(found: re.Match[str]) -> str:
    if found["phrase"]:
        return _PHRASES[found["phrase"]]
    if found["name"]:
        return f"{found['name'][:-1]}={found['column']}{found['name'][-1]}"
    keyword = found["key"] or found["word"] or found["subject"]
    if not keyword:
        return found[0]
    flag = keyword.replace("_", "-")
    if found["value"] == "False":
        return f"--no-{flag}"
    return f"--{flag}" if found["value"] in (None, "True") else f"--{flag} {found['value']}"
