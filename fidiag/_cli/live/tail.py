"""The whole lines of standard input or of a log, as they are written."""

import codecs
import io
import os
import re
import select
import stat
import sys
import time
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from fidiag._cli.live.rotation import GrowingFile
from fidiag._cli.live.troubles import Troubles
from fidiag._errors import FidiagError
from fidiag._readers.formats.text import find_encoding, tidy

_BYTES_PER_READ = 2**16
_LONGEST_LINE = 2**20
_POLL_SECONDS = 0.1


class Lines(NamedTuple):
    """Without texts, it says that nothing new has come."""

    texts: list[str]
    #: They were in the log before it was opened.
    old: bool = False
    #: They are the first of a file that has replaced the log.
    restart: bool = False
    #: The half-written line in which the file before them ended.
    torn: str = ""
    #: Their file was begun while the watch was down, and is not known to follow the last.
    later: bool = False
    other: bool = False
    #: It is the last line of a file, and has no end yet.
    unfinished: bool = False
    status: os.stat_result | None = None


class Decoder:
    """Cuts bytes into lines. It holds back a line, or a character, that is only half written."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._start = b""
        self._after_return = False
        self._unfinished = ""

    def feed(self, content: bytes, *, last: bool = False) -> list[str]:
        if self._decoder is None:
            content = self._start = self._start + content
            if len(content) < 8 and not last:
                return []
            self._decoder = _decoder_for(content, self._encoding)
        try:
            text = tidy(self._decoder.decode(content, last))
        except UnicodeError as error:
            raise FidiagError(f"The log cannot be decoded: {error}. Check encoding=.") from error
        if text:
            # A line is given at its CR, without waiting to see whether an LF follows.
            skipped = self._after_return and text[0] == "\n"
            self._after_return, text = text[-1] == "\r", text[skipped:]
        *lines, rest = re.split(r"\r\n|\r|\n", self._unfinished + text)
        self._unfinished = rest[:_LONGEST_LINE]
        return [*lines, rest] if last and rest else lines

    def abandon(self) -> str:
        """The half-written line, when no more of it will come."""
        if self._decoder is None:
            return re.split(r"[\r\n]", tidy(self._start.decode(errors="ignore")))[-1]
        return self._unfinished


def _decoder_for(start: bytes, encoding: str | None) -> codecs.IncrementalDecoder:
    found = find_encoding(start)
    # A file that a rotation began may lack the mark that "utf-16" needs for its byte order.
    if not encoding or found.startswith(f"{codecs.lookup(encoding).name}-"):
        encoding = found
    controls = re.findall(rb"[\x01-\x08\x0e-\x19]", start[:4000])
    if encoding == "utf-8" and len(controls) > 20:
        raise FidiagError("Only plain text can be watched. Use 'fidiag diagnose' for this file.")
    errors = "fidiag-cp1252" if encoding.startswith("utf-8") else "replace"
    return codecs.getincrementaldecoder(encoding)(errors)


def lines_of(
    log: str | None, encoding: str | None, troubles: Troubles, *, follow: bool
) -> Generator[Lines, None, None]:
    """Raises BrokenPipeError as soon as nobody reads standard output, even on a quiet log."""
    if log is None:
        if sys.stdin is None:
            raise FidiagError("Standard input is closed. Give a LOG to watch.")
        return _until_end(sys.stdin.fileno(), encoding)
    path = path_of(log)
    if follow and path.is_file():
        # The file is known from now on, even if it is rotated before its first line is asked for.
        return _followed(GrowingFile(path, troubles), encoding)
    return _whole(path, encoding)


def _whole(path: Path, encoding: str | None) -> Generator[Lines, None, None]:
    with path.open("rb", buffering=0) as file:
        yield from _until_end(file.fileno(), encoding, is_file=path.is_file())


def path_of(log: str) -> Path:
    return Path(os.path.expanduser(log))  # noqa: PTH111, as Path raises on an unknown user


def pause() -> Lines:
    _wait(None)
    return Lines([])


def _until_end(
    descriptor: int, encoding: str | None, *, is_file: bool = False
) -> Generator[Lines, None, None]:
    decoder, content = Decoder(encoding), b"?"
    while content:
        if not _wait(descriptor):
            yield Lines([])
            continue
        content = os.read(descriptor, _BYTES_PER_READ)
        status = os.fstat(descriptor) if is_file else None
        if texts := decoder.feed(content, last=not content):
            yield Lines(texts, unfinished=is_file and not content, status=status)


def _followed(file: GrowingFile, encoding: str | None) -> Generator[Lines, None, None]:
    decoder, old_until, restart, torn = Decoder(encoding), file.first_size, False, ""
    while True:
        old_left = max(old_until - file.position, 0)
        content = file.read(min(old_left or _BYTES_PER_READ, _BYTES_PER_READ))
        if content is None:
            torn = decoder.abandon() or torn
            decoder, old_until, restart = Decoder(encoding), 0, True
        elif not content:
            yield pause()
        elif texts := decoder.feed(content):
            yield Lines(texts, old=old_left > 0, restart=restart, torn=torn, status=file.status)
            restart, torn = False, ""


def _wait(descriptor: int | None) -> bool:
    """For a moment at most, and say whether there is something to read."""
    if not hasattr(select, "poll"):
        time.sleep(_POLL_SECONDS if descriptor is None else 0)
        return True
    poll, output = select.poll(), -1
    with suppress(io.UnsupportedOperation):
        mode = os.fstat(output := sys.stdout.fileno()).st_mode
        if stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode):
            poll.register(output, 0)
    if descriptor is not None:
        poll.register(descriptor, select.POLLIN)
    ready = dict(poll.poll(1000 * _POLL_SECONDS))
    if ready.get(output, 0) & (select.POLLERR | select.POLLHUP):
        raise BrokenPipeError
    return descriptor in ready
