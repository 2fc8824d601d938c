"""Open a store, at once or on demand, checking every chunk that is read."""

import os
from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from fidiag._archive.arrays import StoredArray, checksum
from fidiag._archive.files import (
    METADATA,
    Location,
    PathLike,
    Source,
    damaged,
    edition,
    location,
    replaced,
    retrying,
)
from fidiag._archive.manifest import Kind, Manifest, canonical
from fidiag._core.data import tagged_json
from fidiag._errors import FidiagError


@dataclass(frozen=True)
class Description:
    """What a store holds. `data` is lazy, and its attributes give the rest of the provenance."""

    kind: Kind
    format_version: int
    written_by: dict[str, str]
    data: xr.Dataset
    chunks: int
    stored_bytes: int


def read_store(path: PathLike, *, lazy: bool = False) -> tuple[Kind, xr.Dataset]:
    store = location(path)

    def read() -> tuple[Kind, xr.Dataset]:
        source, manifest = _opened(store)
        deferred = (lazy and manifest.kind != "diagnoser") or manifest.kind == "fleet"
        return manifest.kind, _dataset(source, manifest, deferred)

    return retrying(store, read)


def open_store(path: Location) -> tuple[Source, Manifest, xr.Dataset]:
    """The files, their manifest and the lazy Dataset, all of one version."""
    source, manifest = _opened(path)
    return source, manifest, _dataset(source, manifest, lazy=True)


def describe(path: PathLike) -> Description:
    """Describe a store after decoding every chunk, one at a time. Damage is a FidiagError."""
    store = location(path)
    return retrying(store, lambda: _described(*_opened(store)))


def _described(source: Source, manifest: Manifest) -> Description:
    sizes = []
    for name, array in manifest.variables.items():
        for index, (size, _) in enumerate(array.chunks):
            _ChunkedValues(source, name, array).chunk(index)
            sizes.append(size)
    data = _dataset(source, manifest, lazy=True)
    return Description(
        manifest.kind, manifest.format_version, manifest.written_by, data, len(sizes), sum(sizes)
    )


def _opened(path: Location) -> tuple[Source, Manifest]:
    source = Source(path)
    manifest = Manifest.read(source)
    for name, array in manifest.variables.items():
        key = f"{array.path}/{METADATA}"
        found, expected = source.read_json(key), array.metadata()
        if canonical(found) != canonical(expected):
            found = found if isinstance(found, dict) else {}
            odd = next((item for item in expected if found.get(item) != expected[item]), "layout")
            raise damaged(source.path, f"{key} was edited or corrupted, in its {odd}")
        for index, (size, _) in enumerate(array.chunks):
            actual = source.size(array.key(index))
            if actual != size:
                state = "is missing" if actual is None else f"has {actual} of its {size} bytes"
                raise damaged(source.path, f"chunk {array.key(index)} of {name!r} {state}")
    return source, manifest


def _dataset(source: Source, manifest: Manifest, lazy: bool) -> xr.Dataset:
    arrays = manifest.variables
    deferred = {
        name
        for name, array in arrays.items()
        if lazy and ("time" in array.dims or (len(array.chunks) > 1 and array.dims != [name]))
    }
    needed = sum(array.nbytes for name, array in arrays.items() if name not in deferred)
    if needed > _memory():
        raise FidiagError(
            f"The store {str(source.path)!r} declares a size of {needed / 2**30:,.1f} GiB, which "
            "is more than this machine's memory. Open it with lazy=True."
        )
    try:
        variables = {}
        for name, array in arrays.items():
            stored = _ChunkedValues(source, name, array)
            values = indexing.LazilyIndexedArray(stored) if name in deferred else stored.whole()
            variable = xr.Variable(
                array.dims, values, tagged_json.unpack(array.attrs), fastpath=True
            )
            variables[name] = variable
        coords = {name: variables.pop(name) for name, array in arrays.items() if array.coordinate}
        indexes = {}
        for name in coords.keys() - deferred:
            if coords[name].dims == (name,):
                indexed = xr.Coordinates({name: coords[name]})
                coords[name], indexes[name] = indexed.variables[name], indexed.xindexes[name]
        attrs = tagged_json.unpack(manifest.attrs)
        return xr.Dataset(variables, xr.Coordinates(coords, indexes), attrs)
    except (TypeError, ValueError, IndexError, RecursionError) as error:
        raise damaged(source.path, f"{METADATA} describes no Dataset ({error})") from error


def _memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return 2**40


class _ChunkedValues(BackendArray):
    """A stored variable that xarray can index. The last chunk is kept for the next read."""

    def __init__(self, source: Source, name: str, array: StoredArray) -> None:
        self._source, self._name, self._array = source, name, array
        self.shape, self.dtype = tuple(array.shape), np.dtype(array.dtype)
        self._last: tuple[int, NDArray[Any]] | None = None
        self._successor: _ChunkedValues | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._source, self._name, self._array)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._select)

    def whole(self) -> NDArray[Any]:
        if not self.shape:
            return self.chunk(0).reshape(()).copy()
        return self._select((slice(None),) * len(self.shape))

    def chunk(self, index: int) -> NDArray[Any]:
        last = self._last
        if last is not None and last[0] == index:
            return last[1]
        path = self._source.path
        try:
            rows = self._decoded(index)
        except FidiagError:
            if edition(path) == self._source.edition:
                raise
            try:
                rows = retrying(path, lambda: self._from_successor(index))
            except FidiagError as error:
                raise error from None  # the first complaint, of damage, was false
        self._last = index, rows
        return rows

    def _from_successor(self, index: int) -> NDArray[Any]:
        """A chunk's rows from the store that replaced this one, if it has kept them.

        `append` keeps all rows, but in other files. Packed as before, they must give the old
        chunk's size and checksum, so that two versions of the data are never mixed.
        """
        old, path = self._array, self._source.path
        now, successor = edition(path), self._successor
        if now is None:
            raise replaced(path)
        if successor is None or successor._source.edition != now:
            source = Source(path)
            new = Manifest.read(source).variables.get(self._name)
            if new is None or not new.could_extend(old):
                raise replaced(path)
            successor = self._successor = _ChunkedValues(source, self._name, new)
        start = index * old.chunk_length
        stop, length = min(start + old.chunk_length, old.length), successor._array.chunk_length
        parts = [
            successor._decoded(at)[max(start - at * length, 0) : stop - at * length]
            for at in range(start // length, -(-stop // length))
        ]
        rows = np.concatenate(parts)
        content, rows = old.encode(rows), rows.astype(old.dtype, copy=False)
        if [len(content), checksum(content)] != old.chunks[index]:
            raise replaced(path)
        return rows

    def _decoded(self, index: int) -> NDArray[Any]:
        key, (size, expected) = self._array.key(index), self._array.chunks[index]
        content = self._source.read(key, size)
        try:
            if (len(content), checksum(content)) != (size, expected):
                raise ValueError("its checksum is wrong")
            return self._array.decode(content)
        except (ValueError, RuntimeError, IndexError, MemoryError) as error:
            damage = f"chunk {key} of {self._name!r} is corrupt ({error})"
            raise damaged(self._source.path, damage) from error

    def _select(self, key: tuple[Any, ...]) -> NDArray[Any]:
        """Outer indexing. xarray hands over only rising slices and sorted positions."""
        axis, length = self._array.axis, self._array.chunk_length
        picks = [
            range(size)[part] if isinstance(part, slice) else np.atleast_1d(part)
            for part, size in zip(key, self.shape, strict=True)
        ]
        values = np.empty([len(pick) for pick in picks], self.dtype)
        rows, wanted = np.moveaxis(values, axis, 0), picks.pop(axis)
        done = 0
        while values.size and done < len(wanted):
            index = int(wanted[done]) // length
            stop = bisect_left(wanted, (index + 1) * length, done)
            part = self.chunk(index)[_indexer(wanted[done:stop], index * length)]
            for other, pick in enumerate(picks, start=1):
                part = part[(slice(None),) * other + (_indexer(pick, 0),)]
            rows[done:stop], done = part, stop
        dropped = [at for at, part in enumerate(key) if isinstance(part, int | np.integer)]
        return values.squeeze(tuple(dropped)) if dropped else values


def _indexer(pick: Any, origin: int) -> Any:
    if isinstance(pick, range):
        return slice(pick.start - origin, pick.stop - origin, pick.step)
    return pick - origin
