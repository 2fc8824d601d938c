"""Find a store, on disk or at a URL, and read its files, from a folder or from a zip file."""

import json
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from fidiag._archive.attributes import RESERVED
from fidiag._archive.remote import Remote
from fidiag._archive.zipped import Reopening
from fidiag._errors import FidiagError

PathLike: TypeAlias = str | os.PathLike[str]
Location: TypeAlias = Path | Remote
METADATA = "zarr.json"
ZARR_2 = ".zgroup"
_Found = TypeVar("_Found")
# Each attempt that is lost means that a writer finished a whole store meanwhile.
_ATTEMPTS = 20
LARGEST_METADATA = 2**26
# zipfile raises all of these for one corrupt field or another.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, RuntimeError, ValueError)
# A zip store that was cut short has no directory, but still begins with a chunk of Zstandard.
_ZIP_START = re.compile(rb"PK\x03\x04.{26}[\w-]+/c(/\d+)*\x28\xb5\x2f\xfd", re.DOTALL)


def real_path(path: PathLike) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111, as Path can raise


def location(path: object) -> Location:
    """A URL, or an absolute path with links followed, so that a link to a store stays a link."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        found = repr(text) if text is not None else type(path).__name__
        raise FidiagError(f"The path of a store must be text or a Path, not {found}.")
    if local := re.fullmatch(r"(?:file|local)://(?:/(?=[A-Za-z]:))?(.+)", text, re.DOTALL):
        return real_path(local[1])
    if re.match(r"[A-Za-z][\w+.:-]+://", text):
        return Remote(text)
    # Path("s3://bucket") keeps only one of the slashes.
    if re.match(r"[A-Za-z][\w+.:-]+:/", text):
        raise FidiagError(f"{text!r} is a URL that has lost a slash. Give it as text, not a Path.")
    return real_path(text)


def workspace(path: Path) -> Path:
    """The hidden folder beside a store in which its next version is written."""
    return path.with_name(f".{path.name}.fidiag-partial")


def damaged(path: Location, damage: str) -> FidiagError:
    return FidiagError(f"The store {str(path)!r} is damaged: {damage}. Restore it from a copy.")


def replaced(path: Location) -> FidiagError:
    return FidiagError(
        f"The store {str(path)!r} was replaced or removed while it was being read. Load it again, "
        "or read from a copy that nothing writes to."
    )


def edition(path: Location) -> tuple[object, ...] | None:
    """Something that changes whenever a store is moved or replaced. None if there is no store."""
    try:
        if isinstance(path, Remote):
            return path.edition(METADATA)
        found = _located(path)
        status = (found / METADATA if found.is_dir() else found).stat()
    except OSError:
        return None
    return found, status.st_ino, status.st_mtime_ns, status.st_size


def retrying(path: Location, read: Callable[[], _Found]) -> _Found:
    """Call `read`, and believe its complaint only if no writer replaced the store meanwhile."""
    for _ in range(_ATTEMPTS):
        before = edition(path)
        try:
            return read()
        except FidiagError:
            if edition(path) == before:
                raise
    raise replaced(path)


def is_store(path: object) -> bool:
    """Whether a path is a store, even a damaged one, and so should not be read as a log."""
    try:
        store = location(path)
    except FidiagError:
        return False
    if isinstance(store, Remote):
        # The name decides, and nothing is asked of a server. Other URLs are left to the readers.
        suffix = store.name.suffix.lower()
        return suffix in (".zarr", ".zip") or (not suffix and store.has_file_system)
    for _ in range(_ATTEMPTS):
        before = edition(store)
        if _looks_like_store(store):
            return True
        if edition(store) == before:
            break
    return False


def _looks_like_store(path: Path) -> bool:
    try:
        found = _located(path)
        if found.is_dir():
            return (found / METADATA).is_file() and is_ours(Source(found))
        if not found.is_file():
            return False
        if zipfile.is_zipfile(found):
            return is_ours(Source(found))
        with found.open("rb") as file:
            return _ZIP_START.match(file.read(256)) is not None
    except (FidiagError, OSError, zipfile.BadZipFile):
        return False


def is_ours(source: "Source") -> bool:
    content = source.read(METADATA, LARGEST_METADATA)
    return re.search(rb'"%b"\s*:' % RESERVED.encode(), content.replace(b"\0", b"")) is not None


def _located(path: Path) -> Path:
    """Where the store is: a writer that was killed between two renames left it set aside."""
    if path.name and not path.exists() and (workspace(path) / "old").is_dir():
        return workspace(path) / "old"
    return path


class _Local:
    """Files on this machine, with the methods of `Remote`."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def exists(self) -> bool:
        return _located(self._path).exists()

    def is_folder(self) -> bool:
        return _located(self._path).is_dir()

    def size(self, key: str = "") -> int | None:
        file = _located(self._path) / key
        return file.stat().st_size if file.is_file() else None

    def names(self) -> Iterator[str]:
        def within(prefix: str) -> Iterator[str]:
            for entry in list(os.scandir(f"{folder}/{prefix}")):
                name = prefix + entry.name
                yield from within(f"{name}/") if entry.is_dir(follow_symlinks=False) else [name]

        folder = _located(self._path)
        return within("")

    def read(self, key: str = "", start: int | None = None, stop: int | None = None) -> bytes:
        with (_located(self._path) / key).open("rb") as file:
            file.seek(start or 0)
            return file.read(-1 if stop is None else stop - (start or 0))


class Source:
    """The files of a store. It keeps none open, so it can be pickled and shared by threads."""

    def __init__(self, path: Location) -> None:
        self.path = path
        self.edition = edition(path)
        self._files = path if isinstance(path, Remote) else _Local(path)
        self._zip: _Zip | None = None
        with self._reading("its directory"):
            if not self._files.exists():
                raise FidiagError(f"There is no store at {str(path)!r}. Check the path.")
            self._zipped = not self._files.is_folder()
            if self.size(METADATA) is None and self.size(ZARR_2) is None:
                raise FidiagError(
                    f"{str(path)!r} is not a fidiag store, or is damaged: it has no {METADATA}. "
                    "Give a path that fidiag.save wrote."
                )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_zip": None}

    @property
    def folder(self) -> Path | None:
        """Where the files are, if they lie unpacked on this machine."""
        return None if self._zipped or isinstance(self.path, Remote) else _located(self.path)

    def size(self, key: str) -> int | None:
        """The size of a file, or None if it is missing."""
        if self._zipped:
            member = self._opened_zip().members.get(key)
            return None if member is None else member.file_size
        with self._reading(key):
            return self._files.size(key)

    def names(self) -> Iterator[str]:
        """Every file, whether the manifest lists it or not."""
        with self._reading("its directory"):
            yield from self._opened_zip().members if self._zipped else self._files.names()

    def read(self, key: str, limit: int) -> bytes:
        size = self.size(key)
        if size is None:
            raise damaged(self.path, f"{key} is missing")
        if size > limit:
            raise damaged(self.path, f"{key} has a size of {size} bytes, above {limit}")
        with self._reading(key):
            return (self._opened_zip() if self._zipped else self._files).read(key)

    def read_json(self, key: str) -> Any:
        try:
            return json.loads(self.read(key, LARGEST_METADATA))
        except (ValueError, RecursionError) as error:
            raise damaged(self.path, f"{key} is not valid JSON ({error})") from error

    def _opened_zip(self) -> "_Zip":
        if self._zip is None:
            with self._reading("its directory"):
                self._zip = _Zip(self.path, self._files)
        return self._zip

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except _ZIP_ERRORS as error:
            raise damaged(self.path, f"{what} cannot be unpacked ({error})") from error
        except OSError as error:
            raise FidiagError(
                f"Cannot read {what} of the store {str(self.path)!r}: {error.strerror or error}. "
                "Check the path, its permissions and the disk."
            ) from error


class _Zip:
    """The members of a zip store, by their keys."""

    def __init__(self, path: Location, place: _Local | Remote) -> None:
        file = Reopening(lambda: place.size() or 0, partial(place.read, ""))
        if place.size() is None or not zipfile.is_zipfile(file):
            raise FidiagError(
                f"{str(path)!r} is not a fidiag store, or is damaged: it is neither a folder nor a "
                "whole zip file. Use fidiag.read for a log, or copy the store again."
            )
        self._archive = zipfile.ZipFile(file)
        files = {info.filename: info for info in self._archive.infolist() if not info.is_dir()}
        # A file manager zips a folder store together with its folder.
        tops = [name for name in files if name.partition("/")[2] == METADATA]
        prefix = tops[0].removesuffix(METADATA) if METADATA not in files and len(tops) == 1 else ""
        self.members = {name.removeprefix(prefix): info for name, info in files.items()}

    def read(self, key: str) -> bytes:
        info = self.members[key]
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is neither stored nor deflated")
        with self._archive.open(info) as member:
            return member.read(info.file_size)


def file_name(path: PathLike) -> str:
    """Without its folders, as text that JSON can hold."""
    is_url = isinstance(path, str) and "://" in path
    return (
        (Remote(str(path)).name if is_url else Path(path)).name.encode("utf-8", "replace").decode()
    )
