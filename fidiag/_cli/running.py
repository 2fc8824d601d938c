"""Run a command, and turn whatever stops it into one line and an exit status."""

import os
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import typer

from fidiag._cli import terminal
from fidiag._cli.app import app
from fidiag._cli.flags import with_flags
from fidiag._errors import FidiagError, FidiagWarning

_FAILED, _MISUSED, _INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and give its exit status."""
    try:
        with _warnings_as_lines(), _unwinding_on_signals():
            status = app(arguments, prog_name="fidiag", standalone_mode=False)
        return status or 0
    except KeyboardInterrupt:
        return _INTERRUPTED
    except typer.TyperException as error:
        command = getattr(getattr(error, "ctx", None), "command_path", "fidiag")
        message = " ".join(error.format_message().split())
        stop = "" if message.endswith((".", "?")) else "."
        terminal.aside("error", f"{message}{stop} See '{command} --help'.")
        return _MISUSED
    except FidiagError as error:
        terminal.aside("error", with_flags(str(error)))
    except OSError as error:
        where = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str) else ""
        terminal.aside("error", f"{where}{error.strerror or error}.")
        terminal.flush_or_abandon_output()
    except MemoryError:
        terminal.aside("error", "Out of memory. Take a shorter stretch with --start and --end.")
    return _FAILED


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            terminal.aside("warning", with_flags(str(message)))

    with warnings.catch_warnings():
        warnings.simplefilter("always", FidiagWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Let `kill` and a closed terminal remove half-written files, as Ctrl-C does."""

    def stop(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    taken = []
    for name in ("SIGTERM", "SIGHUP") if threading.current_thread().name == "MainThread" else ():
        # Windows has no SIGHUP, and under nohup it must stay ignored.
        with suppress(AttributeError):
            if signal.getsignal(number := getattr(signal, name)) == signal.SIG_DFL:
                signal.signal(number, stop)
                taken.append(number)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
