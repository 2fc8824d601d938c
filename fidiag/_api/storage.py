"""Save and load datasets, diagnosers and results."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import xarray as xr

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.inputs import read_in_pieces
from fidiag._api.state import diagnoser_from_dataset, diagnoser_to_dataset
from fidiag._archive import Kind, StoreWriter, append_records, read_store, write_store
from fidiag._archive.files import PathLike
from fidiag._errors import FidiagError


def save(
    thing: xr.Dataset | Diagnoser | Iterator[xr.Dataset], path: PathLike, *, overwrite: bool = False
) -> None:
    """Write a dataset, a diagnoser or a result as a Zarr store.

    The store appears whole or not at all. A lazy or Dask-backed Dataset, or an iterator of its
    pieces, is written a block at a time. What could not be loaded back identical is refused.

    Parameters
    ----------
    path
        A local folder, or one file if the name ends in .zip.
    overwrite
        Replace a store that is already there. Nothing but a fidiag store is ever replaced.
    """
    if isinstance(thing, Diagnoser):
        write_store(diagnoser_to_dataset(thing), path, "diagnoser", overwrite=overwrite)
        return
    pieces: Any = thing if isinstance(thing, Iterator) else iter([read_in_pieces(thing)])
    first: Any = next(pieces, None)
    with StoreWriter(path, _kind(first), overwrite=overwrite) as writer:
        for piece in chain([first], pieces):
            writer.write(piece)


def load(path: PathLike, *, lazy: bool = False) -> Any:
    """Read the Dataset or Diagnoser that `save` wrote. Damage of any kind is a FidiagError.

    Parameters
    ----------
    lazy
        Read a dataset's or a result's samples only when they are used. The time axis then has no
        index. For Dask, follow with `.chunk(time=n)`.
    """
    kind, stored = read_store(path, lazy=lazy)
    if kind != "diagnoser":
        return stored
    try:
        return diagnoser_from_dataset(stored.load())
    except (LookupError, TypeError, ValueError) as error:
        raise FidiagError(
            f"The store {str(path)!r} does not hold a consistent diagnoser ({error!r}). Restore "
            "it from a copy, or fit again."
        ) from error


def append(data: xr.Dataset, path: PathLike) -> None:
    """Add the records of `data` to a stored dataset, as safely as `save` replaces one.

    The names (in any order), sample time, units and variables must be the store's. The records
    are numbered on from the store's. Their time stamps are kept, unless they merely count from
    zero in steps of `dt`: then they count on from the store's last.
    """
    append_records(data, path)


def _kind(thing: object) -> Kind:
    if isinstance(thing, xr.Dataset):
        if "alarm" in thing and "score" in thing:
            return "result"
        if "u" in thing or "y" in thing:
            return "dataset"
        raise FidiagError(
            "This Dataset is neither a dataset (with u and y) nor a whole result (with alarm, "
            "score and the rest). Keep those variables, or write it with xarray's own to_zarr."
        )
    hint = " The path comes second." if isinstance(thing, str) else ""
    raise FidiagError(
        f"Only a dataset, a diagnoser or a result can be saved, not {type(thing).__name__}.{hint}"
    )
