"""Refuse an output before the long work starts."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from fidiag._archive import check_target, is_store
from fidiag._errors import FidiagError


def is_csv(path: str) -> bool:
    return path.lower().endswith(".csv")


def check_store(path: str, inputs: Sequence[str], *, overwrite: bool) -> None:
    require_apart(path, inputs)
    check_target(path, overwrite=overwrite)


def check_file(path: str, inputs: Sequence[str], *, overwrite: bool) -> None:
    require_apart(path, inputs)
    target = _real(path)
    if target.exists() and (not target.is_file() or is_store(target)):
        raise FidiagError(f"{path} is not a plain file. Give the name of a file to write.")
    if target.exists() and not overwrite:
        raise FidiagError(f"{path} already exists. Choose another path, or pass --overwrite.")
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK | os.X_OK):
        raise FidiagError(f"{path} cannot be written: its folder is missing or read-only.")


def require_apart(path: str, others: Iterable[str]) -> None:
    """An output must not be, hold or lie in anything else that the command uses."""
    if not path:
        raise FidiagError("The path of an output is empty. Give a name.")
    target = _real(path)
    for other in others:
        used = _real(other)
        same = target.exists() and used.exists() and target.samefile(used)
        if same or target.is_relative_to(used) or used.is_relative_to(target):
            raise FidiagError(
                f"Writing to {path} would change {other}, which this command also uses. Choose "
                "another path."
            )


def _real(path: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111, as Path can raise
