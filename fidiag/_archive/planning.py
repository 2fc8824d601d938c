"""Decide how a Dataset will be stored, and refuse what would not come back the same."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fidiag._archive.arrays import LARGEST_CHUNK, StoredArray, dtype_name
from fidiag._archive.manifest import Kind, Manifest, violation
from fidiag._core.data import tagged_json
from fidiag._errors import FidiagError

# Large enough to hide the cost of a file, small enough to read a few samples quickly.
_CHUNK_BYTES = 2**22
_CHUNK_LENGTH = 2**17
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def plan(data: xr.Dataset, kind: Kind) -> Manifest:
    """The manifest of a store for this Dataset, as yet without chunks."""
    for name, index in data.xindexes.items():
        if type(index) is not xr.indexes.PandasIndex or name not in data.dims:
            raise FidiagError(
                f"The special index on {name!r} cannot be stored. Remove it with reset_index or "
                "drop_indexes; the coordinate itself can stay."
            )
    variables: dict[str, StoredArray] = {}
    for name, variable in data.variables.items():
        array = StoredArray(
            path=_folder_name(_text(name), [array.path for array in variables.values()]),
            coordinate=name in data.coords,
            dims=[_text(dim) for dim in variable.dims],
            dtype=_dtype(name, variable.dtype),
            shape=list(variable.shape),
            chunk_length=1,
            attrs=tagged_json.pack(variable.attrs, repr(name)),
        )
        if array.row_bytes > LARGEST_CHUNK:
            raise FidiagError(
                f"One row of {name!r} takes more than {LARGEST_CHUNK >> 20} MiB, which is too much "
                "to store. Split it into several variables."
            )
        fitting = max(_CHUNK_BYTES // max(array.row_bytes, 1), 1)
        # Powers of two make the chunks of all variables end together.
        array.chunk_length = min(1 << fitting.bit_length() - 1, _CHUNK_LENGTH)
        variables[str(name)] = array
    manifest = Manifest(kind, tagged_json.pack(data.attrs, f"the {kind}"), variables)
    if kind == "experiment" or (kind == "diagnoser" and "hearing_loud" in variables):
        manifest.format_version = 2
    if {"diagnoser": "healthy_values", "result": "episode_id"}.get(kind) in variables:
        manifest.format_version = 3
    if kind == "fleet":
        manifest.format_version = 3
    require_valid(manifest)
    return manifest


def require_valid(manifest: Manifest) -> None:
    if problem := violation(manifest.document()):
        raise FidiagError(
            f"This {manifest.kind} cannot be stored, as {problem}. Keep the variables and "
            "dimensions that fidiag gave it; to select one label, put it in a list."
        )


def require_text(name: str, values: NDArray[Any]) -> None:
    for value in values.ravel().tolist():
        if not tagged_json.is_text(value):
            raise FidiagError(
                f"{name!r} holds {value!r:.60}, but an array of objects can be stored only if all "
                "are text. Convert it with astype, or fill in what is missing."
            )


def _text(name: Hashable) -> str:
    if not tagged_json.is_text(name):
        raise FidiagError(f"The name {name!r} cannot be stored, as it is not text. Rename it.")
    return str(name)


def _dtype(name: Hashable, dtype: Any) -> str:
    if (
        not isinstance(dtype, np.dtype)
        or dtype.kind not in "biufcmMOUT"
        or dtype.char in "gG"
        or dtype != np.dtype(dtype_name(dtype))
    ):
        remedy = (
            "Convert it to dates in UTC, without a zone."
            if getattr(dtype, "tz", None)
            else "Convert it with astype to NumPy numbers, dates or text."
        )
        raise FidiagError(f"{name!r} has the data type {dtype}, which cannot be stored. {remedy}")
    return dtype_name(dtype)


def _folder_name(name: str, taken: list[str]) -> str:
    """The name itself if every file system can hold it, and else a numbered likeness."""
    safe = re.sub(r"\W", "_", name, flags=re.ASCII).lstrip("_")[:64] or "variable"
    if safe != name or _DEVICES.fullmatch(safe) or safe.lower() in map(str.lower, taken):
        return f"{safe}-{len(taken)}"
    return name
