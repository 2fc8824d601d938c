"""Write a text file so that it appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from fidiag._archive import is_store
from fidiag._archive.disk import inherit_access, sync
from fidiag._archive.files import real_path
from fidiag._errors import FidiagError


def writable_file(path: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """Check a target. Call it before long work too, so that a wrong path costs no wait."""
    if not isinstance(path, str | os.PathLike):
        raise FidiagError(f"path must name a file to write, not be {type(path).__name__}.")
    with _explained(path):
        target = real_path(path)
        if target.exists() and (not target.is_file() or is_store(target)):
            raise FidiagError(f"{path} is not a plain file. Give the name of a file to write.")
        if target.exists() and not overwrite:
            raise FidiagError(f"{path} already exists. Pass overwrite=True to replace it.")
        if not target.parent.is_dir() or not os.access(target.parent, os.W_OK | os.X_OK):
            raise FidiagError(f"{path} cannot be written: its folder is missing or read-only.")
    return target


@contextmanager
def new_file(path: str | os.PathLike[str], *, overwrite: bool) -> Iterator[TextIO]:
    """A UTF-8 file that is written beside its target, and renamed on a clean exit."""
    target = writable_file(path, overwrite=overwrite)
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    with _explained(path):
        try:
            # The file that is replaced may be private, so its draft is too.
            draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
            with draft.open("w", encoding="utf-8", errors="replace", newline="") as file:
                yield file
            sync(draft)
            inherit_access(target, draft)
            draft.replace(target)
            with suppress(OSError):
                sync(target.parent)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _explained(path: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FidiagError(
            f"{path} cannot be written: {error.strerror}. Check the folder and the disk."
        ) from error
