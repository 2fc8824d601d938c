"""Refuse an output before the long work starts."""

from collections.abc import Iterable

from fidiag._api.files import writable_file
from fidiag._archive import check_target
from fidiag._archive.files import real_path
from fidiag._errors import FidiagError


def is_csv(path: str) -> bool:
    return path.lower().endswith(".csv")


def check(path: str, others: Iterable[str], *, store: bool, overwrite: bool) -> None:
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
    (check_target if store else writable_file)(path, overwrite=overwrite)


def check_new_model(out: str | None, model: str, data: Iterable[str], *, overwrite: bool) -> None:
    """For a model that is made from another."""
    if out is None:
        raise FidiagError(
            "Say with -o where to save the new model. To replace this one, add --overwrite."
        )
    if is_csv(out):
        raise FidiagError("A model is an archive, not CSV. Give -o a name such as new.zarr.")
    # The model may replace itself, since it is read whole before anything is written.
    own = [] if real_path(out) == real_path(model) else [model]
    check(out, [*own, *data], store=True, overwrite=overwrite)
