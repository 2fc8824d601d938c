"""Notice text that is read in the wrong code page. Which is right, only the user can say."""

import re
from contextlib import suppress

_SYMBOL = re.compile("[°ºªµ²³¹±×÷·€£¥§©®™‰–—‘’“”„…«»¼½¾´àáéèíåöøØ]|[°²³]·")
_OTHERS = ("gbk", "cp932", "cp949", "cp1251")


def code_page_doubt(text: str, start: bytes) -> str:
    """A warning, unless `text` looks right in Windows-1252. `start` holds the same as bytes."""
    # Western words have an accent or two among plain letters. Other scripts come out as long runs.
    spaced = re.sub("\xa0|(?<=[A-Za-z])’", " ", text)
    runs = re.finditer(r"([A-Za-z]?)([^\x00-\x7f]+)(?=([A-Za-z]?))", spaced)
    if all(_is_western(*run.groups()) for run in runs):
        return ""
    found = re.search(rb"[^\x00-\x7f][^\s,;]{0,23}", start)
    sample, readings = found[0] if found else b"", []
    for encoding in _OTHERS:
        with suppress(UnicodeError):
            start[: start.rfind(b"\n") + 1].decode(encoding)
            readings.append(f"{sample.decode(encoding, 'ignore')!r} in {encoding}")
    return (
        "It is not UTF-8, and looks garbled as Windows-1252, so names may be wrong and cells "
        f"unread. Pass encoding= with its code page: {sample.decode('cp1252', 'replace')!r} would "
        f"be {', '.join(readings) or 'other letters in another'}."
    )


def _is_western(before: str, run: str, after: str) -> bool:
    if _SYMBOL.fullmatch(run):
        return True
    letters = run.strip("“”„«»…")
    cased = (before + letters).replace("ß", "")[1:]
    plain = len(letters) == 1 or cased == cased.lower() or (before + letters).isupper()
    return bool(before or after) and len(letters) <= 2 and letters.isalpha() and plain
