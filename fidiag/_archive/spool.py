"""Bytes that wait on disk, so that memory does not grow with them."""

import tempfile
import weakref
from threading import Lock
from typing import Any

from fidiag._errors import FidiagError

_MOST_IN_MEMORY = 2**20


class Spool:
    """Its file has no name, so nothing is left of it however the process ends."""

    def __init__(self, content: bytes = b"") -> None:
        self._file = tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY, prefix="fidiag-")  # noqa: SIM115
        self._lock, self._size = Lock(), 0
        weakref.finalize(self, self._file.close)
        self.add(content)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self[0 : self._size],)

    def add(self, content: bytes) -> slice:
        """Where it now lies."""
        with self._lock:
            try:
                self._file.seek(start := self._size)
                self._size += self._file.write(content)
                self._file.flush()
            except OSError as error:
                raise FidiagError(
                    f"The temporary folder cannot be written: {error.strerror}. Free some space, "
                    "or move it with TMPDIR."
                ) from error
            return slice(start, self._size)

    def __getitem__(self, place: slice) -> bytes:
        with self._lock:
            self._file.seek(place.start)
            return self._file.read(place.stop - place.start)
