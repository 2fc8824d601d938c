"""The files of a store at an fsspec URL."""

import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from fidiag._errors import FidiagError


@dataclass(frozen=True)
class Remote:
    """A key names a file within the folder at `url`, and "" the file at `url` itself."""

    url: str

    def __str__(self) -> str:
        """Without a password or a token, since messages and models repeat it."""
        return re.sub(r"(?<=://)[^/]*@|\?.*", "", self.url)

    @property
    def name(self) -> PurePosixPath:
        return PurePosixPath(PurePosixPath(str(self).rpartition("://")[2]).name)

    @property
    def has_file_system(self) -> bool:
        import fsspec

        protocol = re.split("::|://", self.url)[0]
        return protocol in fsspec.available_protocols() or protocol in fsspec.registry

    def is_folder(self) -> bool:
        with self._files() as (files, root):
            # A web server calls every address a file, so the name decides first.
            return self.name.suffix.lower() == ".zarr" or not files.isfile(root)

    def exists(self) -> bool:
        with self._files() as (files, root):
            return bool(files.exists(root) or files.exists(f"{root}/zarr.json"))

    def size(self, key: str = "") -> int | None:
        with suppress(FileNotFoundError), self._files(key) as (files, path):
            found = files.info(path)
            return None if found["type"] == "directory" else int(found["size"])
        return None

    def edition(self, key: str) -> tuple[object, ...]:
        with self._files(key if self.is_folder() else "") as (files, path):
            files.invalidate_cache()
            found = files.info(path)
        marks = ("size", "ETag", "etag", "generation", "mtime", "created", "LastModified")
        return tuple(str(found.get(mark)) for mark in marks)

    def names(self) -> Iterator[str]:
        with self._files() as (files, root):
            yield from (name.removeprefix(root).lstrip("/") for name in files.find(root))

    def read(self, key: str = "", start: int | None = None, stop: int | None = None) -> bytes:
        with self._files(key) as (files, path):
            return b"" if start == stop is not None else bytes(files.cat_file(path, start, stop))

    def upload(self, file: Path) -> None:
        """Send a file under another name first, so that a broken transfer replaces nothing."""
        with self._files() as (files, path):
            folder, slash, name = path.rpartition("/")
            draft = f"{folder}{slash}.{name}.{secrets.token_hex(4)}.part"
            try:
                files.put_file(str(file), draft)
                if files.size(draft) != file.stat().st_size:
                    raise OSError("only a part of it arrived")
                files.mv(draft, path)
            except BaseException:
                with suppress(Exception):
                    files.rm_file(draft)
                raise

    @contextmanager
    def _files(self, key: str = "") -> Iterator[tuple[Any, str]]:
        import fsspec

        try:
            files, root = fsspec.core.url_to_fs(self.url)
        except (ImportError, ValueError, TypeError, OSError) as error:
            raise FidiagError(
                f"The URL {str(self)!r} cannot be opened: {str(error).rstrip('.')}. Check it, and "
                "install the package that fsspec needs for it."
            ) from error
        try:
            yield files, "/".join(filter(None, [root.rstrip("/"), key]))
        except OSError:
            raise
        except Exception as error:
            # Each file system has errors of its own.
            raise OSError(str(error) or type(error).__name__) from error
