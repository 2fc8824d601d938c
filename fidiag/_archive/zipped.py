"""Open a zip file in such a way that a writer can still replace it."""

import io
import os
from collections.abc import Callable


class Reopening(io.RawIOBase):
    """A file that is opened anew for each read, so a ZipFile on it holds no handle.

    A lazy Dataset lives as long as its user likes. A handle kept that long would stop every
    writer on Windows, and forked processes would share its position.
    """

    def __init__(self, size: Callable[[], int], read: Callable[[int, int | None], bytes]) -> None:
        self._size, self._read, self._position = size, read, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        if whence == os.SEEK_CUR:
            offset += self._position
        elif whence == os.SEEK_END:
            offset += self._size()
        if offset < 0:
            raise OSError("it points before its own start")
        self._position = offset
        return offset

    def read(self, size: int = -1, /) -> bytes:
        content = self._read(self._position, None if size < 0 else self._position + size)
        self._position += len(content)
        return content
