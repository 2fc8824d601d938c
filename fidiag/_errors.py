"""What fidiag raises and warns with, and the phrases that its messages share."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
_gathered: ContextVar[list[str] | None] = ContextVar("gathered", default=None)


class FidiagError(Exception):
    """Base of every error that a user can cause. The message names the cause and the remedy."""


class FidiagWarning(UserWarning):
    """The work was done, but something limits how far its result can be trusted."""


def warn(message: str) -> None:
    """Issue a FidiagWarning that points at the first caller outside fidiag."""
    if (gathered := _gathered.get()) is not None:
        gathered.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FidiagWarning, stacklevel=level)


@contextmanager
def warnings_gathered() -> Iterator[list[str]]:
    """List this thread's warnings in place of issuing them. `catch_warnings` would mix threads."""
    token = _gathered.set(messages := list[str]())
    try:
        yield messages
    finally:
        _gathered.reset(token)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(names: Iterable[object], *, limit: int = 12) -> str:
    """Quote names for a message, and count those past the limit."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def called(noun: str, names: Iterable[object]) -> str:
    """As in "channel 'a'" and "channels 'a', 'b'"."""
    names = list(names)
    return f"{noun}{'s' * (len(names) > 1)} {listing(names)}"


def each_of(noun: str, names: Iterable[object]) -> str:
    """The start of a sentence whose verb is singular, however many names there are."""
    names = list(names)
    return f"Each of the {called(noun, names)}" if len(names) > 1 else called(noun.title(), names)


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the known names nearest to an unknown one, or else lists them."""
    folded = {candidate.casefold(): candidate for candidate in known}
    if not folded:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=3)
    if nearest:
        return f"Did you mean {' or '.join(repr(folded[match]) for match in nearest)}?"
    return f"Choose from {listing(folded.values())}."
