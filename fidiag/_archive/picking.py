"""Read some records of a store, and no chunk that holds only others."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from fidiag._archive.files import PathLike, location, retrying
from fidiag._archive.manifest import NOUNS, Manifest
from fidiag._archive.reader import open_store
from fidiag._core.checks import whole_number
from fidiag._core.data.collection import picked
from fidiag._errors import FidiagError


def read_records(path: PathLike, records: object, *, lazy: bool) -> xr.Dataset:
    several = isinstance(records, Iterable) and not isinstance(records, str)
    given = list(records) if several else [records]  # type: ignore[call-overload]
    wanted = sorted({whole_number(each, "A record's number", least=0) for each in given})
    if not wanted:
        raise FidiagError("records is empty. Give the numbers of some, as catalog lists them.")
    store = location(path)

    def read() -> xr.Dataset:
        _, manifest, data = open_store(store)
        if "record" not in data.variables:
            raise FidiagError(
                f"{str(store)!r} holds a {NOUNS[manifest.kind]} without records. "
                "Leave records= out."
            )
        data = data.isel(time=_rows(manifest, data.variables["record"], wanted))
        data.attrs = picked(data.attrs, wanted)
        data.encoding["records"] = wanted
        return data if lazy else data.compute().set_xindex("time")

    return retrying(store, read)


def _rows(manifest: Manifest, record: xr.Variable, wanted: list[int]) -> np.ndarray | slice:
    array, ranges = manifest.variables["record"], manifest.record_ranges
    found, absent = [], set(wanted)
    for index in range(array.chunk_count):
        if not ranges or any(ranges[index][0] <= each <= ranges[index][1] for each in wanted):
            numbers = record[
                (start := index * array.chunk_length) : start + array.chunk_length
            ].values
            found.append(start + (rows := np.flatnonzero(np.isin(numbers, wanted))))
            absent -= set(np.unique(numbers[rows]).tolist())
    if absent:
        raise FidiagError(
            f"The store has no record {min(absent)}. fidiag.catalog lists its records."
        )
    rows = np.concatenate(found)
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
