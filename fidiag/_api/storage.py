"""Save and load datasets, diagnosers and results."""

from collections.abc import Iterable, Iterator
from typing import Any

import xarray as xr

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.fleet.fleet import Fleet
from fidiag._api.fleet.roster import Roster
from fidiag._api.inputs import read_in_pieces
from fidiag._api.state import diagnoser_from_dataset, diagnoser_to_dataset
from fidiag._archive import Kind, StoreWriter, append_records, read_records, read_store, write_store
from fidiag._archive.files import PathLike, file_name
from fidiag._core.data.collection import Collection
from fidiag._errors import FidiagError


def save(
    thing: xr.Dataset | Diagnoser | Fleet | Iterator[xr.Dataset],
    path: PathLike,
    *,
    overwrite: bool = False,
) -> None:
    """Write a dataset, a diagnoser, a fleet, a result or a test signal as a Zarr store.

    The store appears whole or not at all. It is written in `.NAME.fidiag-partial` beside the
    target, and swapped in with the old store's permissions. Where two folders cannot be swapped,
    as on Windows, that takes two renames. If a writer dies between them, `load` finds the old
    store in the hidden folder, and the next writer puts it back. A second writer at the same time
    is refused, where files can be locked.

    Parameters
    ----------
    thing
        A lazy or Dask-backed Dataset, or an iterator of its pieces, is written a block at a time.
        Values may be booleans, numbers, dates without a zone, durations or text. Attributes may be
        JSON values, NaN, infinities, tuples, dicts, and NumPy scalars and arrays. Anything else is
        refused, and so are a MultiIndex and a selection that drops one of fidiag's variables or
        dimensions: write `.sel(output=["level"])`, not `.sel(output="level")`. xarray's `encoding`
        is not kept.
    path
        A local folder, or one file if the name ends in .zip. Plain xarray opens that as
        `zarr.storage.ZipStore(path)`, and needs `decode_times=False` for dates outside the years
        1678 to 2262. At an fsspec URL only a .zip can be written. It is sent under another name
        and then moved, and of two writers at once the later wins.
    overwrite
        Replace a store that is already there. Only an empty folder, or a fidiag store that holds
        no other files, is ever replaced.
    """
    if isinstance(thing, Fleet):
        thing._roster.save(path, overwrite=overwrite)
        return
    if isinstance(thing, Diagnoser):
        write_store(diagnoser_to_dataset(thing), path, "diagnoser", overwrite=overwrite)
        return
    pieces: Any = thing if isinstance(thing, Iterator) else iter([read_in_pieces(thing)])
    first: Any = next(pieces, None)
    with StoreWriter(path, kind := _kind(first), overwrite=overwrite) as writer:
        writer.write(first)
        gathered = None
        for piece in pieces:
            writer.write(piece)
            if kind == "dataset":
                gathered = gathered or Collection.of(first)
                gathered.add(piece)
        if gathered:
            writer.describe(gathered.attrs)


def load(path: PathLike, *, lazy: bool = False, records: int | Iterable[int] | None = None) -> Any:
    """Read the Dataset, Diagnoser or Fleet that `save` wrote. Damage of any kind is a FidiagError.

    Parameters
    ----------
    path
        The store, or its fsspec URL. If a writer replaces it meanwhile, one whole version is read.
    lazy
        Read a dataset's or a result's samples only when they are used, and find a damaged chunk
        only then. The time axis has no index: add one with `.set_xindex("time")`, or follow with
        `.chunk(time=n)` for Dask. A lazy Dataset outlives an `append`. If other data replace its
        store, it says so: load it again.
    records
        Read only these, by the numbers that `catalog` lists. They keep their numbers and their
        order in the store. The attributes that they all have alike become the Dataset's.
    """
    kind, stored = (
        read_store(path, lazy=lazy)
        if records is None
        else ("records", read_records(path, records, lazy=lazy))
    )
    if kind == "fleet":
        return Fleet(Roster.of_stored(stored, path))
    if kind != "diagnoser":
        stored.encoding["source"] = file_name(path)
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

    A folder keeps its full chunks, so its size matters little. A .zip is copied whole.

    Parameters
    ----------
    data
        Its variables, names (in any order), units and zone must be the store's, and its sample
        time within 1 %. The records are numbered on from the store's. Their time stamps are kept,
        unless they merely count from zero in steps of `dt`: then they count on from the store's
        last. Its labels and attributes stay with its records, as `catalog` shows. So does a
        variable without dimensions, if the store's differs.
    path
        A local store.
    """
    append_records(data, path)


def _kind(thing: object) -> Kind:
    if isinstance(thing, xr.Dataset):
        if "alarm" in thing and "score" in thing:
            return "result"
        if "u" in thing and "told_apart" in thing:
            return "experiment"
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
