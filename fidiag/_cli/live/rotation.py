"""Read a growing log through rotation, truncation and deletion.

No file stays open between reads, since on Windows that would stop the logger from renaming it.
"""

import os
from contextlib import suppress
from pathlib import Path

from fidiag._cli.live.troubles import Troubles

_BYTES_REMEMBERED = 1024
# A rotation leaves the log's name unused for a moment, but not for this many polls.
_POLLS_TO_ROTATE = 50


class GrowingFile:
    """`position` counts the bytes read of the present file, and is 0 again after a rotation."""

    def __init__(self, path: Path, troubles: Troubles) -> None:
        self._path, self._troubles = path, troubles
        with path.open("rb") as file:
            self.status = os.fstat(file.fileno())
        self.first_size, self.position, self._latest = self.status.st_size, 0, b""
        # Where the file that is being read was last seen. None once it is gone for good.
        self._place: Path | None = path.resolve()
        self._absent_polls, self._told = 0, False

    def read(self, size: int) -> bytes | None:
        """The next bytes, which are empty while there are none. None when a new file begins."""
        try:
            # Looked at before the old file is read, so that its last rows are not lost.
            found = self._path.stat()
            if not os.path.samestat(found, self.status):
                if rest := self._rest_of_old(size):
                    return rest
                # While the new file is still empty, the logger may go on writing to the old one.
                if not found.st_size:
                    return b""
            return self._from_log(found, size)
        except OSError as error:
            if rest := self._rest_of_old(size):
                self._absent_polls = 0
                return rest
            self._note_absence(error)
            return b""

    def _from_log(self, found: os.stat_result, size: int) -> bytes | None:
        unread = max(self.status.st_size - self.position, 0)
        with self._path.open("rb", buffering=0) as file:
            status = os.fstat(file.fileno())
            if not os.path.samestat(status, found):
                return b""  # it is being rotated just now
            content = self._continuation(file.fileno(), size)
        if self._place is None or not os.path.samestat(status, self.status):
            self._place = self._path.resolve()
        self.status, self._absent_polls, self._told = status, 0, False
        if content is None:
            lost = f" At least {unread:,} bytes of the old one were not read." * bool(unread)
            self._troubles.note(
                "rotation",
                f"{self._path} was rotated or truncated, and is read from its start.{lost}",
            )
            self.position, self._latest = 0, b""
        return content

    def _continuation(self, descriptor: int, size: int) -> bytes | None:
        """None unless the file has the latest bytes in their place.

        Its size cannot show that it was emptied and has already grown again.
        """
        os.lseek(descriptor, self.position - len(self._latest), os.SEEK_SET)
        content = os.read(descriptor, len(self._latest) + size)
        if not content.startswith(self._latest):
            return None
        new, self._latest = content[len(self._latest) :], content[-_BYTES_REMEMBERED:]
        self.position += len(new)
        return new

    def _rest_of_old(self, size: int) -> bytes | None:
        """What the file has gained since it lost the log's name, if it is still in its folder."""
        if self._place is not None and not self._is_ours(self._place):
            folder, self._place = self._place.parent, None
            with suppress(OSError):
                self._place = next(filter(self._is_ours, folder.iterdir()), None)
        if self._place is not None:
            with suppress(OSError), self._place.open("rb", buffering=0) as file:
                if os.path.samestat(os.fstat(file.fileno()), self.status):
                    return self._continuation(file.fileno(), size)
        return None

    def _is_ours(self, path: Path) -> bool:
        try:
            return path.is_file() and os.path.samestat(path.stat(), self.status)
        except OSError:
            return False

    def _note_absence(self, error: OSError) -> None:
        self._absent_polls += 1
        if not self._told and (self._place is None or self._absent_polls >= _POLLS_TO_ROTATE):
            self._told = True
            gone = isinstance(error, FileNotFoundError)
            state = "was deleted or moved away" if gone else f"cannot be read ({error.strerror})"
            self._troubles.note(
                "outage", f"{self._path} {state}. Nothing new is checked until it is back."
            )
