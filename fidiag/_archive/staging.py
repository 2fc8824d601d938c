"""Write a store beside its target, and put it in place in one step."""

import ctypes
import errno
import os
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fidiag._archive.disk import inherit_access, sync
from fidiag._archive.files import (
    METADATA,
    Location,
    PathLike,
    Source,
    is_ours,
    is_store,
    location,
    retrying,
    workspace,
)
from fidiag._archive.lock import WriterLock
from fidiag._archive.remote import Remote
from fidiag._errors import FidiagError, listing

# What file managers leave in any folder that they show.
_LITTER = re.compile(r"(.*/)?(\.DS_Store|Thumbs\.db|desktop\.ini|\._[^/]*)")
_AT_FDCWD, _RENAME_EXCHANGE, _RENAME_SWAP = -100, 2, 2


def check_target(path: PathLike, *, overwrite: bool = False) -> None:
    """Refuse now what saving to `path` would refuse after a long computation."""
    target = location(path)
    if isinstance(target, Remote):
        _check_url(target, overwrite)
        return
    retrying(target, lambda: _require_replaceable(target, overwrite))
    with _writing(target):
        folder = next(parent for parent in target.parents if parent.exists())
        if not folder.is_dir():
            raise NotADirectoryError(errno.ENOTDIR, f"{str(folder)!r} is not a folder")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise PermissionError(errno.EACCES, f"{str(folder)!r} is read-only")
        with suppress(FileNotFoundError):
            workspace(target).lstat()  # fails if the name is too long


class Staging:
    """The next version of a store. Only one can exist at a time, across processes."""

    def __init__(self, path: PathLike, overwrite: bool) -> None:
        check_target(path, overwrite=overwrite)
        self.target, self._overwrite = Path(str(location(path))), overwrite
        self._linked: set[Path] = set()
        folder = workspace(self.target)
        self._new, self._old = folder / "new", folder / "old"
        self._zip: zipfile.ZipFile | None = None
        with _writing(self.target):
            self._lock = WriterLock(self.target)
        try:
            with _writing(self.target):
                self._clear()
                zipped = self.target.suffix.lower() == ".zip" or self.target.is_file()
                # The store that is replaced may be private, so its draft is until the commit.
                private = self.target.is_file() if zipped else self.target.is_dir()
                if zipped:
                    self._new.touch(0o600 if private else 0o666, exist_ok=False)
                    self._zip = zipfile.ZipFile(self._new, "w")
                else:
                    self._new.mkdir(0o700 if private else 0o777)
        except BaseException:
            self.close()
            raise

    def put(self, key: str, content: bytes) -> None:
        with _writing(self.target):
            if self._zip is None:
                file = self._new / key
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(content)
            else:
                # A bare ZipInfo has a fixed date, so equal stores are equal files.
                info = zipfile.ZipInfo(key)
                info.external_attr = 0o644 << 16
                self._zip.writestr(info, content)

    def keep(self, key: str, source: Source, size: int) -> None:
        """Take over a file of the old store. None is ever changed, so two stores can share it."""
        if self._zip is None and source.folder is not None:
            file = self._new / key
            # Some file systems have no hard links.
            with suppress(OSError):
                file.parent.mkdir(parents=True, exist_ok=True)
                file.hardlink_to(source.folder / key)
                self._linked.add(file)
                return
        self.put(key, source.read(key, size))

    def commit(self) -> None:
        with _writing(self.target):
            if self._zip is not None:
                self._zip.close()
            # Without this, a power cut could keep the rename and lose the contents.
            for path in set(self._new.rglob("*")) - self._linked:
                sync(path, drive=False)
            sync(self._new)
            _require_replaceable(self.target, self._overwrite)
            if not self.target.exists():
                self._new.rename(self.target)
            else:
                self._replace()
        with suppress(OSError):
            sync(self.target.parent)

    def close(self) -> None:
        """Remove what is left: the old store after a commit, and otherwise the new one."""
        if self._zip is not None:
            with suppress(OSError, ValueError):
                self._zip.close()
        with suppress(OSError):
            self._clear()
        self._lock.release()

    def _replace(self) -> None:
        inherit_access(self.target, self._new)
        if self.target.is_file():
            self._new.replace(self.target)
        elif not _exchange(self._new, self.target):
            self.target.rename(self._old)
            self._new.rename(self.target)

    def _clear(self) -> None:
        if self._old.exists() and not self.target.exists():
            self._old.rename(self.target)
        for leftover in (self._new, self._old):
            if leftover.is_dir():
                # First, so that a half-deleted store is never taken for a store.
                (leftover / METADATA).unlink(missing_ok=True)
                shutil.rmtree(leftover)
            else:
                leftover.unlink(missing_ok=True)


class Upload(Staging):
    """A zip store that is written on this machine, and sent to its URL once it is whole."""

    def __init__(self, url: Remote, overwrite: bool) -> None:
        _check_url(url, overwrite)
        self._url, self._replaces = url, overwrite
        self._scratch = tempfile.TemporaryDirectory(prefix="fidiag-")
        super().__init__(Path(self._scratch.name, "store.zip"), overwrite=False)

    def commit(self) -> None:
        super().commit()
        _check_url(self._url, self._replaces)
        with _writing(self._url):
            self._url.upload(self.target)

    def close(self) -> None:
        super().close()
        self._scratch.cleanup()


def staging_for(path: PathLike, overwrite: bool) -> Staging:
    target = location(path)
    return Upload(target, overwrite) if isinstance(target, Remote) else Staging(path, overwrite)


def _check_url(url: Remote, overwrite: bool) -> None:
    if url.name.suffix.lower() != ".zip":
        raise FidiagError(
            f"At a URL such as {str(url)!r}, a folder cannot be written whole or not at all. Give "
            "a name that ends in .zip."
        )
    with _writing(url):
        if not url.exists():
            return
        try:
            ours = not url.is_folder() and is_ours(Source(url))
        except FidiagError:
            ours = False
    _require_ours(url, ours=ours, empty=False, overwrite=overwrite)


@contextmanager
def _writing(target: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FidiagError(
            f"Cannot write {str(target)!r}: {error.strerror or error}. Nothing there was changed. "
            "Check the path, its permissions and the free space."
        ) from error


def _require_replaceable(target: Path, overwrite: bool) -> None:
    with _writing(target):
        ours = is_store(target)
        if ours or target.exists():
            empty = not ours and target.is_dir() and not any(target.iterdir())
            _require_ours(target, ours=ours, empty=empty, overwrite=overwrite)


def _require_ours(target: Location, *, ours: bool, empty: bool, overwrite: bool) -> None:
    name = repr(str(target))
    if not ours and not empty:
        raise FidiagError(
            f"{name} exists and is not a fidiag store, so it is never overwritten. Choose "
            "another path, or remove it yourself."
        )
    if not overwrite:
        raise FidiagError(
            f"{name} already exists. Choose another path, or replace it with overwrite=True "
            "(--overwrite on the command line)."
        )
    if ours and (foreign := _foreign_files(Source(target))):
        raise FidiagError(
            f"{name} holds {listing(foreign, limit=3)}, which fidiag did not write and will "
            "not delete. Move that out of the store, or choose another path."
        )


def _foreign_files(source: Source) -> list[str]:
    try:
        variables = source.read_json(METADATA)["attributes"]["fidiag"]["variables"]
        folders = "|".join(re.escape(entry["path"]) for entry in variables.values())
    except (FidiagError, LookupError, TypeError, AttributeError):
        raise FidiagError(
            f"{str(source.path)!r} is too damaged to be known as a fidiag store, so it is never "
            "overwritten. Choose another path, or remove it yourself."
        ) from None
    ours = re.compile(rf"zarr\.json|({folders})/(zarr\.json|c(/\d+)*)")
    return sorted(
        key for key in source.names() if not (ours.fullmatch(key) or _LITTER.fullmatch(key))
    )


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders atomically, if the system and the file system can."""
    if sys.platform == "win32":
        return False
    libc, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    if hasattr(libc, "renameat2"):
        return bool(libc.renameat2(_AT_FDCWD, one, _AT_FDCWD, other, _RENAME_EXCHANGE) == 0)
    return hasattr(libc, "renamex_np") and libc.renamex_np(one, other, _RENAME_SWAP) == 0
