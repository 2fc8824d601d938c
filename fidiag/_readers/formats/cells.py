"""What one cell of text holds: a value, a word, or neither."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

from fidiag._readers.numbers import is_number, quantity
from fidiag._readers.time.dates import is_stamp

# A row's number, counted from 1, and its cells.
Row: TypeAlias = tuple[int, list[str]]
_NO_NUMBER = re.compile(
    r"(?i)[+-]?(?:nan|inf(?:inity)?)|n/?a|null|none|bad|error|true|false|-+"
    r"|#(?:N/A|NV|#+|[A-Z/0]+[!?])|bad input|no data|shutdown|(?:comm|calc) fail(?:ed)?"
    r"|(?:i/o|scan) timeout|scan off|pt created|intf shut|(?:over|under) ?range"
)


@lru_cache(maxsize=4096)
def is_value(text: str) -> bool:
    return is_number(text) or is_number(quantity(text)[0]) or is_stamp(text)


def is_word(text: str) -> bool:
    return bool(text) and not is_value(text) and not _NO_NUMBER.fullmatch(text)


def filled(cells: Sequence[str]) -> int:
    """How many cells there are, without the empty ones at the end."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1]), 0)
