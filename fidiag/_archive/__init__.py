"""Datasets as Zarr version 3 stores, in the format that docs/archive-format.md specifies.

Zarr encodes and decodes the chunks. The files are handled here, since Zarr would read a missing
chunk as fill values, and would write over a store in place.
"""

from fidiag._archive.appending import append_records
from fidiag._archive.files import is_store
from fidiag._archive.foreign import is_foreign, read_foreign
from fidiag._archive.manifest import NOUNS, Kind
from fidiag._archive.picking import read_records
from fidiag._archive.reader import Description, describe, read_store
from fidiag._archive.staging import check_target
from fidiag._archive.writer import StoreWriter, write_store

__all__ = [
    "NOUNS",
    "Description",
    "Kind",
    "StoreWriter",
    "append_records",
    "check_target",
    "describe",
    "is_foreign",
    "is_store",
    "read_foreign",
    "read_records",
    "read_store",
    "write_store",
]
