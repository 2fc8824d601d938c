"""Append events to the history file, whole lines only, and later if the disk is full."""

import os
from collections import deque
from typing import Any

from fidiag._api.history import last_events
from fidiag._archive.files import real_path
from fidiag._cli import terminal
from fidiag._cli.live.troubles import Troubles

_MOST_UNWRITTEN = 10_000


class Journal:
    def __init__(self, path: str, troubles: Troubles) -> None:
        self._path, self._troubles = path, troubles
        self.unwritten: deque[str] = deque(maxlen=_MOST_UNWRITTEN)
        if real_path(path).exists():
            last_events(path)  # so that nothing is added to a file of another kind

    def add(self, rows: list[dict[str, Any]]) -> None:
        self.unwritten += (terminal.json_text(row) + "\n" for row in rows)
        self.flush()

    def flush(self) -> None:
        if not self.unwritten:
            return
        try:
            self._append("".join(self.unwritten).encode())
        except OSError as error:
            self._troubles.note(
                "failed write",
                f"{self._path} cannot be written: {error.strerror}. Its events are kept for later.",
            )
        else:
            self.unwritten.clear()

    def _append(self, content: bytes) -> None:
        with real_path(self._path).open("a+b", buffering=0) as file:
            if size := file.seek(0, os.SEEK_END):
                # A power cut can leave half a line.
                file.seek(size - 1)
                content = b"\n" * (file.read(1) != b"\n") + content
            try:
                while content:
                    content = content[file.write(content) :]
                os.fsync(file.fileno())
            except OSError:
                file.truncate(size)
                raise
