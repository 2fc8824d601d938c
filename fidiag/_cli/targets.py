"""Refuse an output before the long work starts."""

from collections.abc import Iterable, Sequence

from fidiag._api.files import writable_file
from fidiag._archive import check_target
from fidiag._archive.files import real_path
from fidiag._errors import FidiagError


def is_csv(path: str) -> bool:
    return path.lower().endswith(".csv")


def check_store(path: str, inputs: Sequence[str], *, overwrite: bool) -> None:
    require_apart(path, inputs)
    check_target(path, overwrite=overwrite)


def check_file(path: str, inputs: Sequence[str], *, overwrite: bool) -> None:
    require_apart(path, inputs)
    writable_file(path, overwrite=overwrite)


def require_apart(path: str, others: Iterable[str]) -> None:
    """An output must not be, hold or lie in anything else that the command uses."""
    if not path:
        raise FidiagError("The path of an output is empty. Give a name.")
    target = real_path(path)
    for other in others:
        used = real_path(other)
        same = target.exists() and used.exists() and target.samefile(used)
        if same or target.is_relative_to(used) or used.is_relative_to(target):
            raise FidiagError(
                f"Writing to {path} would change {other}, which this command also uses. Choose "
                "another path."
            )
