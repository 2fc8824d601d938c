"""Work on data of any length, in memory that does not grow with them."""

import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import chain
from pathlib import Path

import xarray as xr

from fidiag._api.storage import load, save
from fidiag._readers.datasets import joined

#: Longer data stay on disk, and are read a piece at a time.
MOST_BYTES_IN_MEMORY = 2**25


def is_long(data: xr.Dataset) -> bool:
    return data.nbytes > MOST_BYTES_IN_MEMORY


def gathered(pieces: Iterator[xr.Dataset]) -> AbstractContextManager[xr.Dataset]:
    """Consecutive pieces of a dataset as one: in memory if it is short, and else on disk."""
    first, size = list[xr.Dataset](), 0
    for piece in pieces:
        first.append(piece)
        if (size := size + piece.nbytes) > MOST_BYTES_IN_MEMORY:
            return on_disk(chain((first.pop(0) for _ in range(len(first))), pieces))
    return nullcontext(joined(first))


@contextmanager
def on_disk(pieces: Iterator[xr.Dataset]) -> Iterator[xr.Dataset]:
    """Consecutive pieces as one lazy Dataset, in a scratch archive."""
    with tempfile.TemporaryDirectory(prefix="fidiag-") as folder:
        save(pieces, path := Path(folder, "scratch.zarr"))
        yield load(path, lazy=True)
