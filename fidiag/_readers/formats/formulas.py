"""The apostrophe that keeps a spreadsheet from running a text as a formula."""

import re

# A spreadsheet that expects semicolons or tabs begins a cell after each of them, and after a line
# end, whatever the quotes say. Apostrophes that are there already get one more, so that all return.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
_FORMULA = r"""(?=['"\s]*[-=+@])"""
_UNGUARDED = re.compile(rf"{_CELL_START}{_FORMULA}|^(?='*[\t\r])")
_GUARD = re.compile(rf"{_CELL_START}'{_FORMULA}|^'(?='*[\t\r])")


def guarded(text: str) -> str:
    return _UNGUARDED.sub("'", text)


def unguarded(text: str) -> str:
    return _GUARD.sub("", text)
