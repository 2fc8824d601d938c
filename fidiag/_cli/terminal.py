"""Print text as text: nothing in it is markup, a control code, or cut short."""

import json
import math
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

# Control codes, line separators, lone surrogates, and the marks that reverse the text after them.
_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_LOOKALIKES = {"×": "x", "…": "...", "−": "-", "–": "-"}
# A quoted name, a date with its time, or a number with its unit, is not broken over two lines.
_WORD = re.compile(
    r"(?:(?<!\w)'[^']*'|(?<![^\s(])[-+]?\d+(?:[.,]\d+)* (?=[^\s\d'])|(?<=-\d\d) (?=\d\d:)|\S)+"
)
_WIDEST_PROSE = 100


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


def _console(*, stderr: bool = False) -> Console:
    return _console_on(sys.stderr if stderr else sys.stdout)


@cache
def _console_on(stream: Any) -> Console:
    return _Console(file=stream, soft_wrap=True)


def printable(text: str, *, stderr: bool = False) -> str:
    """The text with escapes for what would act on the terminal, or what it cannot show."""
    text = _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)
    encoding = _console(stderr=stderr).encoding
    if text.isascii() or encoding.startswith("utf"):
        return text
    text = unicodedata.normalize("NFC", text).translate(str.maketrans(_LOOKALIKES))
    return text.encode(encoding, "backslashreplace").decode(encoding)


def line(text: str = "", style: str = "") -> None:
    """One line however long, flushed at once."""
    _console().print(Text(printable(text), style))


def entry(lead: str, text: str, style: str = "") -> None:
    """Wrapped in a terminal, which would cut words. Elsewhere one line, for programs to read."""
    if _console().is_terminal:
        say(text, style, lead=lead)
    else:
        line(lead + text, style)


def aside(kind: str, message: str) -> None:
    """One line on standard error, which is wrapped only in a terminal."""
    style = {"error": "bold red", "warning": "yellow"}.get(kind, "dim")
    console, lead = _console(stderr=True), f"{kind}: "
    message = printable(message, stderr=True)
    if console.is_terminal:
        message = "\n".join(_wrapped(lead, message, console.width)).removeprefix(lead)
    console.print(Text.assemble((lead, style), message), soft_wrap=True)


def is_interactive() -> bool:
    return _console(stderr=True).is_interactive


def say(text: str, style: str = "", *, lead: str = "") -> None:
    """Prose, wrapped to the terminal and indented behind `lead`."""
    for row in _wrapped(printable(lead), printable(text), _console().width):
        line(row, style)


def _wrapped(lead: str, text: str, width: int) -> Iterator[str]:
    row, width, indent = lead, min(width, _WIDEST_PROSE), cell_len(lead)
    for count, word in enumerate(_WORD.findall(text)):
        if count and cell_len(f"{row} {word}") > width:
            yield row
            row = " " * indent + word
        else:
            row += f" {word}" if count else word
    yield row


def fields(pairs: Iterable[tuple[str, str]]) -> None:
    """Headings, each with its text beside it. Those without text are left out."""
    shown = [(printable(heading), text) for heading, text in pairs if text]
    width = max((cell_len(heading) for heading, _ in shown), default=0)
    for heading, text in shown:
        say(text, lead=f"  {_padded(heading, width)}  ")


def fits(rows: Sequence[Sequence[str]]) -> bool:
    return sum(width + 2 for width in _widths(rows)) - 2 <= _console().width


def table(
    headings: Sequence[str], rows: Sequence[Sequence[str]], remarks: Sequence[str] = ()
) -> None:
    """Aligned columns with a remark under each row, or a block a row if they are too wide."""
    if not rows:
        return
    remarks = remarks or [""] * len(rows)
    used = [at for at in range(len(headings)) if any(row[at] for row in rows)]
    headings, *rows = [[row[at] for at in used] for row in (headings, *rows)]
    if not fits([headings, *rows]):
        for count, (row, remark) in enumerate(zip(rows, remarks, strict=True)):
            if count:
                line()
            width = max(map(len, headings))
            for heading, cell in zip(headings, row, strict=True):
                if cell:
                    line(f"  {heading:<{width}}  {cell}")
            if remark:
                say(remark, lead=" " * (width + 4))
        return
    widths = _widths([headings, *rows])

    def aligned(row: Sequence[str]) -> str:
        return "  ".join(map(_padded, map(printable, row), widths)).rstrip()

    line(aligned(headings), "bold")
    for row, remark in zip(rows, remarks, strict=True):
        line(aligned(row))
        if remark:
            say(remark, lead="    ")


def _widths(rows: Sequence[Sequence[str]]) -> list[int]:
    return [max(cell_len(printable(cell)) for cell in cells) for cells in zip(*rows, strict=True)]


def _padded(text: str, width: int) -> str:
    return text + " " * (width - cell_len(text))


def print_json(value: object) -> None:
    line(json_text(value))


def json_text(value: object) -> str:
    """One line of strict JSON in ASCII, where a number that is not finite is null."""
    return json.dumps(_plain(value), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def progress(title: str) -> Iterator[Callable[[float, float], None]]:
    """A bar on standard error, if that is a terminal. Gives a function of (done, total)."""
    if not is_interactive():
        yield lambda done, total: None
        return
    from rich.progress import Progress

    with Progress(
        console=_console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False
    ) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def forget_unwritten() -> None:
    """After a failed write. A console would repeat the text, which its stream also keeps."""
    _console_on.cache_clear()


def abandon_output() -> None:
    """Nobody reads standard output any more, so keep Python from flushing it at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def flush_or_abandon_output() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        abandon_output()
