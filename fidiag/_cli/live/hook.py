"""Run the user's command for an event. The log's text reaches it only as JSON, never a shell."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any

from fidiag._cli import terminal
from fidiag._cli.live.troubles import Troubles
from fidiag._errors import FidiagError

_PATIENCE = 60
_STANDARD_ERROR = 2


class Hook:
    def __init__(self, command: str, troubles: Troubles) -> None:
        try:
            # On Windows a backslash parts folders, and escapes nothing.
            words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        except ValueError as error:
            raise FidiagError(f"The command {command!r} cannot be read: {error}.") from None
        program = words and shutil.which(os.path.expanduser(words[0]))  # noqa: PTH111
        if not program:
            raise FidiagError(
                f"The command {command!r} names no program that can be run. Give a program and "
                "its arguments; no shell reads them."
            )
        self._words, self._troubles = [program, *words[1:]], troubles

    def run(self, event: dict[str, Any]) -> None:
        """A failure is a warning, since the watch must go on."""
        text = terminal.json_text(event) + "\n"
        try:
            # Standard output is kept for the events. In its own session, its children can be found.
            process = subprocess.Popen(
                self._words, stdin=subprocess.PIPE, stdout=_STANDARD_ERROR, start_new_session=True
            )
        except OSError as error:
            self._failed(f"could not be started: {error.strerror}")
            return
        with process:
            try:
                process.communicate(text.encode(), timeout=_PATIENCE)
            except subprocess.TimeoutExpired:
                self._failed(f"was stopped after {_PATIENCE} s")
            else:
                if process.returncode:
                    self._failed(f"ended with status {process.returncode}")
            finally:
                if process.returncode is None:
                    _end_with_children(process)

    def _failed(self, how: str) -> None:
        self._troubles.note("failed command", f"The command {self._words[0]!r} {how}.")


def _end_with_children(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            command = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
            subprocess.run(command, capture_output=True, check=False)
        else:
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
