"""Where a watch stands in its log, and the way back there after a restart."""

import bz2
import gzip
import hashlib
import lzma
import os
import re
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import IO, Any

from fidiag._cli.live import tail
from fidiag._cli.live.names import count_numbers
from fidiag._cli.live.tail import Decoder, Lines
from fidiag._cli.live.troubles import Troubles
from fidiag._errors import FidiagError, listing

_BYTES_PER_READ = 2**16
# So many lines rule most other files out.
_EARLY = 64
# In nanoseconds. Some file systems, and some programs that compress, round a file's time.
_SLACK = 2 * 10**9
_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_UNREADABLE = (OSError, EOFError, zlib.error, lzma.LZMAError, FidiagError)

Mark = dict[str, Any]


class Place:
    """How many lines of a file have been read, what they were, and which file it is."""

    def __init__(self) -> None:
        self.count, self._digest, self._last, self._early = 0, hashlib.sha256(), "", ""
        self._has_rows = False
        self._status: os.stat_result | None = None

    def add(self, lines: Lines) -> None:
        self._status = lines.status
        for text in lines.texts:
            # The last line is left out, as release 0.2 may have read it half written.
            self._digest.update(self._last.encode(errors="replace") + b"\n")
            self.count, self._last = self.count + 1, text
            self._has_rows = self._has_rows or count_numbers(text) > 1
            if self.count == _EARLY:
                self._early = self._digest.hexdigest()

    def mark(self) -> Mark:
        mark = {"count": self.count, "digest": self._digest.hexdigest(), "early": self._early}
        mark |= {"last": self._last, "has_rows": self._has_rows}
        if status := self._status:
            mark |= {"file": (status.st_dev, status.st_ino), "modified": status.st_mtime_ns}
        return mark


def lines_from(
    mark: Mark, log: str | None, encoding: str | None, troubles: Troubles, *, follow: bool
) -> Generator[Lines, None, None]:
    """The lines that were read are `old`. Then come any rotated files, and the log."""
    path = None if log is None else tail.path_of(log)
    is_file = path is not None and (path.is_file() or not path.exists())
    found, earlier = _files(mark, path, encoding) if path and is_file else (None, [])
    if earlier:
        names = listing(each.name for each in earlier)
        troubles.note("rotation", f"{log} was rotated meanwhile, so {names} will be read first.")
    if path and not found and "file" in mark and mark["has_rows"]:
        troubles.note(
            "rotation",
            f"The file that was read last is no longer {log}, nor beside it. Any rows that it "
            "gained meanwhile were not read.",
        )
    left, first, torn = mark["count"] if found else 0, True, ""
    with ExitStack() as stack:
        # They are opened at once, as the next rotation would move their names on.
        files = [stack.enter_context(_opened(each)) for each in earlier]
        rest = stack.enter_context(closing(_log(log, encoding, troubles, follow, bool(earlier))))
        for source in [*(_rotated(file, encoding, troubles) for file in files), rest]:
            new = not (first and found)
            for lines in source:
                left *= not lines.restart
                if not lines.texts:
                    torn = lines.torn or torn
                    yield from [lines] * (source is rest)
                    continue
                if new:
                    lines = lines._replace(restart=True, torn=torn, later=True, other=not found)
                    new, found, torn = False, found or Path(), ""
                old, texts = lines.texts[:left], lines.texts[left:]
                left -= len(old)
                if old:
                    yield lines._replace(texts=old, old=True)
                if texts:
                    yield lines._replace(texts=texts, old=False)
            first, left = False, 0


def _log(
    log: str | None, encoding: str | None, troubles: Troubles, follow: bool, rotated: bool
) -> Generator[Lines, None, None]:
    """After a rotation, the logger may not have begun its new file yet."""

    def once_there(log: str) -> Generator[Lines, None, None]:
        while follow and not tail.path_of(log).exists():
            yield tail.pause()
        if tail.path_of(log).exists():
            yield from tail.lines_of(log, encoding, troubles, follow=follow)

    if log and rotated and not tail.path_of(log).exists():
        return once_there(log)
    return tail.lines_of(log, encoding, troubles, follow=follow)


def _rotated(file: IO[bytes], encoding: str | None, troubles: Troubles) -> Iterator[Lines]:
    """The last gives no text, but any half line in which the file ends."""
    decoder, status = Decoder(encoding), os.fstat(file.fileno())
    try:
        with file:
            while content := file.read(_BYTES_PER_READ):
                if texts := decoder.feed(content):
                    yield Lines(texts, status=status)
    except _UNREADABLE as error:
        troubles.note("outage", f"A rotated file cannot be read to its end: {error}.")
    yield Lines([], torn=decoder.abandon())


def _files(mark: Mark, log: Path, encoding: str | None) -> tuple[Path | None, list[Path]]:
    """The file that begins with the lines that were read, and those to read before the log."""
    real, since = log.resolve(), mark.get("modified", 0)
    if "file" not in mark and _begins_as(mark, real, encoding):
        return real, []
    beside = _beside(log, since - _SLACK)
    same = [x for x, status in beside.items() if (status.st_dev, status.st_ino) == mark.get("file")]
    pattern = _usual_names(real)
    newer = _in_order([x for x in beside if beside[x].st_mtime_ns > since > 0], pattern, beside)
    # A file of another name that is no newer is not a rotated log, but perhaps its original.
    copies = [x for x in beside if real.stem in x.name or beside[x].st_mtime_ns > since > 0]
    copies.sort(key=lambda each: (real.stem not in each.name, -beside[each].st_size))
    # Every file begins with the same header, so only a row can tell them apart.
    likely = [*same, real, *copies] if mark.get("has_rows", True) else [*same, *newer, real]
    found = next((each for each in likely if _begins_as(mark, each, encoding)), None)
    if found is None or found == real:
        return found, [] if found else newer
    series = _in_order(list(beside), _names_like(found, real), beside)
    return found, series[series.index(found) :]


def _beside(log: Path, since: int) -> dict[Path, os.stat_result]:
    """The other files in its folder, or in that to which it links, that have changed since."""
    real, found = log.resolve(), {}
    for folder in {log.parent.resolve(), real.parent}:
        with suppress(OSError):
            for path in folder.iterdir():
                with suppress(OSError):
                    plain = path.is_file() and not path.is_symlink() and path != real
                    if plain and (status := path.stat()).st_mtime_ns >= since:
                        found[path] = status
    return found


def _usual_names(log: Path) -> str:
    """Such as plant.csv.1 or plant-2024-03-14.csv. But plant-2.csv may be another plant's."""
    name, stem, suffix = map(re.escape, (log.name, log.stem, log.suffix))
    return rf"{name}[._-][\d._T-]+|{stem}[._-]\d{{4}}[\d._T-]{{4,}}{suffix}"


def _names_like(rotated: Path, log: Path) -> str:
    """Its name with other numbers, but for those that it shares with the log, as in box12."""
    own, logs = (re.split(r"(\d+)", _unpacked(each)) for each in (rotated, log))
    way = 1 if logs[0] == own[0] else -1
    shared = [*map(str.__eq__, own[::way], logs[::way]), False].index(False)
    parts = [
        r"\d+" if at >= shared and part.isdigit() else re.escape(part)
        for at, part in enumerate(own[::way])
    ]
    return "".join(parts[::way])


def _in_order(paths: list[Path], pattern: str, beside: dict[Path, os.stat_result]) -> list[Path]:
    """Those with such names, oldest first. Of one time, a high count or an early date is older."""

    def age(path: Path) -> tuple[int, list[int]]:
        numbers = re.findall(r"\d+", _unpacked(path))
        way = 1 if any(len(each) > 3 for each in numbers) else -1
        return beside[path].st_mtime_ns, [way * int(each) for each in numbers]

    return sorted((each for each in paths if re.fullmatch(pattern, _unpacked(each))), key=age)


def _unpacked(path: Path) -> str:
    return path.stem if path.suffix in _OPENERS else path.name


def _opened(path: Path) -> IO[bytes]:
    file: IO[bytes] = _OPENERS.get(path.suffix, open)(path, "rb")
    return file


def _begins_as(mark: Mark, path: Path, encoding: str | None) -> bool:
    place, decoder, content = Place(), Decoder(encoding), b"?"
    with suppress(*_UNREADABLE), _opened(path) as file:
        while content and place.count < mark["count"]:
            content = file.read(_BYTES_PER_READ)
            place.add(Lines(decoder.feed(content, last=not content)[: mark["count"] - place.count]))
            if (early := place.mark()["early"]) and early != mark.get("early", early):
                return False
    found = place.mark()
    return bool(place.count) and all(
        found[key] == mark.get(key, found[key]) for key in ("count", "digest", "last")
    )
