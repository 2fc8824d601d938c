"""Open a zip file in such a way that a writer can still replace it."""

import io
import os
import zipfile
from pathlib import Path


def open_zip(path: Path) -> zipfile.ZipFile:
    """A ZipFile that has read its directory once, holds no handle, and so needs no closing.

    A lazy Dataset lives as long as its user likes. A handle kept that long would stop every
    writer on Windows, and forked processes would share its position.
    """
    return zipfile.ZipFile(_Reopening(path))


class _Reopening(io.RawIOBase):
    """A file that is opened anew for each read."""

    def __init__(self, path: Path) -> None:
        self._path, self._position = path, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        if whence == os.SEEK_CUR:
            offset += self._position
        elif whence == os.SEEK_END:
            offset += self._path.stat().st_size
        if offset < 0:
            raise OSError("it points before its own start")
        self._position = offset
        return offset

    def read(self, size: int = -1, /) -> bytes:
        with self._path.open("rb") as file:
            file.seek(self._position)
            content = file.read(size)
        self._position += len(content)
        return content
