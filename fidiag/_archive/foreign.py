"""Zarr stores that plain xarray wrote. They have no manifest, or only a copy of another's."""

import json
import re
import warnings
from typing import Any

import numpy as np
import xarray as xr

from fidiag._archive.attributes import RESERVED
from fidiag._archive.files import (
    LARGEST_METADATA,
    METADATA,
    ZARR_2,
    PathLike,
    Source,
    is_store,
    location,
)
from fidiag._archive.remote import Remote
from fidiag._core.data.layout import labels
from fidiag._errors import FidiagError, warn

_LARGEST_FILE = 2**31


def is_foreign(path: object) -> bool:
    try:
        store = location(path)
        return (not isinstance(store, Remote) or is_store(path)) and by_xarray(Source(store))
    except FidiagError:
        return False


def by_xarray(source: Source) -> bool:
    if source.size(METADATA) is None:
        return source.size(ZARR_2) is not None
    match source.read_json(METADATA):
        case {"attributes": {"fidiag": {"variables": dict(variables)}} as attrs}:
            return _is_copy(source, attrs, variables)
        case {"node_type": "group", "attributes": dict(attrs)}:
            # A manifest under a corrupted name is damage.
            ours = any(isinstance(each, dict) and "written_by" in each for each in attrs.values())
            return not ours
    return False


def _is_copy(source: Source, attrs: dict[str, Any], variables: dict[str, Any]) -> bool:
    """xarray rewrites both the list of coordinates and the arrays' metadata, unlike damage."""
    try:
        coordinates = [each["path"] for each in variables.values() if each["coordinate"]]
        if attrs.get("coordinates") == " ".join(coordinates):
            return False
        keys = (f"{name}/{METADATA}" for name in ("y", "u", "score"))
        arrays = (source.read_json(key) for key in keys if source.size(key) is not None)
        return any("_FillValue" in each["attributes"] for each in arrays)
    except (LookupError, TypeError):
        return False


def read_foreign(path: PathLike) -> xr.Dataset:
    """It is lazy if it is a local folder."""
    from zarr.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    source = Source(location(path))
    names, store = list(source.names()), source.folder
    for key in names:
        if key.rpartition("/")[2] in (METADATA, ".zarray"):
            _require_harmless(source, key)
    if store is None:
        files: Any = {key: Buffer.from_bytes(source.read(key, _LARGEST_FILE)) for key in names}
    try:
        with warnings.catch_warnings():
            # Zarr remarks on data types that its specification lacks.
            warnings.simplefilter("ignore")
            data: xr.Dataset = xr.open_zarr(
                store or MemoryStore(files, read_only=True), consolidated=False, chunks=None
            )
        if data.nbytes < LARGEST_METADATA:
            data.load()
    except Exception as error:
        # Each codec has its own errors.
        raise FidiagError(
            f"xarray cannot open the Zarr store {str(source.path)!r} ({error}). Write it again."
        ) from error
    warn(
        f"{str(source.path)!r} was not written by fidiag, so it has no checksums, and a lost or "
        "damaged chunk may go unnoticed. fidiag.save writes a store that has them."
    )
    return _tidied(data.drop_encoding())


def _require_harmless(source: Source, key: str) -> None:
    if re.search(r'"(id|name)": "(numcodecs\.)?pickle"', json.dumps(source.read_json(key))):
        raise FidiagError(
            f"{key} of {str(source.path)!r} asks for pickle, which could run any code. Write the "
            "store again with numbers and text alone."
        )


def _tidied(data: xr.Dataset) -> xr.Dataset:
    """A part may have lost its inputs, or the dimension of its only channel."""
    data.attrs.pop(RESERVED, None)
    for name, side in (("u", "input"), ("y", "output")):
        if name in data and side in data.coords and not data[side].dims:
            own = [x for x in data.coords if str(x).startswith(f"{side}_")]
            single = {x: (side, data[x].values.reshape(1)) for x in (side, *own)}
            values = ("time", side), data[name].values[:, None]
            data = data.drop_vars(single).assign({name: values}).assign_coords(single)
    if "y" in data and "output" in data["y"].dims and "u" not in data:
        data = data.drop_dims("input", errors="ignore").assign_coords(input=labels([]))
        data["u"] = ("time", "input"), np.empty((data.sizes["time"], 0))
    texts = [name for name in data.indexes if data[name].dtype.kind in "OUT"]
    return data.assign_coords({name: labels(data[name].values.tolist()) for name in texts})
