"""Write a store from consecutive blocks along time, in flat memory."""

import json
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from itertools import accumulate
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fidiag._archive.arrays import LARGEST_CHUNK, StoredArray, checksum, unpacked_size
from fidiag._archive.files import LARGEST_METADATA, METADATA, PathLike, Source
from fidiag._archive.manifest import FORMAT_VERSION, Kind, Manifest
from fidiag._archive.planning import plan, require_text, require_valid
from fidiag._archive.staging import Staging, staging_for
from fidiag._core.data import tagged_json
from fidiag._errors import FidiagError, listing

_BLOCK_BYTES = 2**24
# Several Dask chunks are computed at once, so that the workers have something to share.
_DASK_BLOCK_BYTES = 2**27


def write_store(data: xr.Dataset, path: PathLike, kind: Kind, *, overwrite: bool = False) -> None:
    with StoreWriter(path, kind, overwrite=overwrite) as writer:
        writer.write(data)


class StoreWriter:
    """A context in which to `write` blocks. The store appears only if the context ends cleanly.

    The first block settles the variables, their types and all attributes. What is known only at
    the end can be added to `attrs`, or can be given whole to `describe`.
    """

    def __init__(self, path: PathLike, kind: Kind, *, overwrite: bool = False) -> None:
        self.attrs: dict[Hashable, Any] = {}
        self._path, self._kind, self._overwrite = path, kind, overwrite
        self._manifest: Manifest | None = None
        self._columns: dict[str, _Column] = {}
        self._timeless: dict[str, xr.Variable] = {}
        self._torn = False

    def __enter__(self) -> Self:
        self._staging = staging_for(self._path, self._overwrite)
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                self._commit()
        finally:
            self._staging.close()

    def write(self, block: xr.Dataset) -> None:
        """Add the next samples. A lazy or Dask-backed block is loaded a piece at a time."""
        if self._manifest is None:
            self._begin(block)
        if odd := set(block.variables) ^ set(self._columns):
            raise FidiagError(
                f"Only some of the data hold {listing(sorted(map(str, odd)))}. Give every part "
                "the same variables."
            )
        torn, self._torn = self._torn, True
        for piece in _pieces(block):
            for name, variable in piece.variables.items():
                self._add(str(name), variable)
        self._torn = torn

    def resume(self, source: Source, old: Manifest, stored: xr.Dataset) -> None:
        """Begin with `stored`, whose samples are those of the store that is being replaced.

        Its full chunks are taken over as they are, unless a variable has changed its shape.
        """
        for name, array in self._begin(stored).variables.items():
            variable, was = stored.variables[name], old.variables.get(name)
            if "time" not in array.dims:
                self._add(name, variable)
                continue
            column = self._columns[name]
            # A store's only chunk was cut to its length, and is too short to go on with.
            if was and was.chunk_count > 1 and was.path == array.path and array.could_extend(was):
                column.take_over(source, was, old.record_ranges)
            step = array.chunk_length
            for start in range(column.length, array.length, step):
                column.add(variable.isel(time=slice(start, start + step)))

    def describe(self, attrs: Mapping[Hashable, Any]) -> None:
        """Replace the attributes that the first block gave."""
        assert self._manifest is not None
        self._manifest.attrs, self.attrs = {}, dict(attrs)

    def _begin(self, block: xr.Dataset) -> Manifest:
        self._manifest = plan(block, self._kind)
        self._columns = {
            name: _Column(name, array, self._staging)
            for name, array in self._manifest.variables.items()
        }
        return self._manifest

    def _add(self, name: str, variable: xr.Variable) -> None:
        if name not in self._timeless:
            self._columns[name].add(variable)
            # A fleet's models come in blocks of bytes, as samples do in blocks of time.
            if "time" not in variable.dims and (self._kind, name) != ("fleet", "models"):
                # A deep copy of StringDType text crashes NumPy 2.0.
                self._timeless[name] = variable.copy(deep=False, data=variable.values.copy())
        elif not variable.equals(self._timeless[name]):  # type: ignore[no-untyped-call]
            raise FidiagError(
                f"{name!r} has no time axis, yet differs between parts of the data. Make it the "
                "same in all, or drop it."
            )

    def _commit(self) -> None:
        if self._manifest is None or self._torn:
            cause = "a block failed" if self._torn else "there were no data"
            raise FidiagError(f"Nothing was saved to {str(self._path)!r}, as {cause}.")
        for column in self._columns.values():
            column.finish()
        ranges = self._columns["record"].ranges if "record" in self._columns else []
        if self._kind == "dataset" and len(ranges) > 1 and np.ptp(ranges):
            self._manifest.record_ranges, self._manifest.format_version = ranges, FORMAT_VERSION
        if self.attrs:
            self._manifest.attrs |= tagged_json.pack(self.attrs, f"the {self._kind}")
            require_valid(self._manifest)
        self._staging.put(METADATA, _json(self._manifest.document()))
        self._staging.commit()


class _Column:
    """Gathers one variable's rows, and writes each chunk as it fills."""

    def __init__(self, name: str, array: StoredArray, staging: Staging) -> None:
        self._name, self._array, self._staging = name, array, staging
        self._buffer = np.empty((array.chunk_length, *array.row_shape), array.dtype)
        self._filled = self.length = 0
        #: Of record numbers, the lowest and the highest in each chunk.
        self.ranges: list[list[int]] = []
        self._numbers = name == "record" and self._buffer.dtype.kind in "iu"

    def take_over(self, source: Source, old: StoredArray, ranges: list[list[int]]) -> None:
        """Begin with the full chunks of an array of the same form."""
        if old.chunk_length != self._array.chunk_length:
            self._array.chunk_length = old.chunk_length
            self._buffer = np.empty((old.chunk_length, *old.row_shape), self._array.dtype)
        count = 0 if self._numbers and not ranges else old.length // old.chunk_length
        for index, (size, _) in enumerate(old.chunks[:count]):
            self._staging.keep(old.key(index), source, size)
        self._array.chunks, self.length = old.chunks[:count], count * old.chunk_length
        self.ranges = ranges[:count] if self._numbers else []

    def add(self, variable: xr.Variable) -> None:
        rows = self._rows(variable)
        self.length += len(rows)
        while rows.size:
            count = min(len(rows), len(self._buffer) - self._filled)
            self._buffer[self._filled : self._filled + count] = rows[:count]
            self._filled, rows = self._filled + count, rows[count:]
            if self._filled == len(self._buffer):
                self._flush()

    def finish(self) -> None:
        array = self._array
        if array.shape:
            array.shape[array.axis] = self.length
        if not array.chunks:
            array.chunk_length = max(self._filled, 1)
        if self._filled:
            self._flush()
        self._staging.put(f"{array.path}/{METADATA}", _json(array.metadata()))

    def _rows(self, variable: xr.Variable) -> NDArray[Any]:
        array = self._array
        if set(variable.dims) == set(array.dims):
            if list(variable.dims) != array.dims:
                variable = variable.transpose(*array.dims)
            values = variable.values
            rows = np.moveaxis(values, array.axis, 0) if array.dims else values.reshape(1)
            if list(rows.shape[1:]) == array.row_shape:
                return self._converted(rows)
        raise FidiagError(
            f"{self._name!r} changes its dimensions to {dict(variable.sizes)} partway through the "
            "data. Only its length in time may vary."
        )

    def _converted(self, rows: NDArray[Any]) -> NDArray[Any]:
        dtype = self._buffer.dtype
        if self._array.is_text:
            require_text(self._name, rows)
        if dtype.kind == "U" and rows.dtype.kind in "OUT":
            dtype = self._widened(rows)
        if rows.dtype == dtype:
            return rows
        if any({rows.dtype.kind, dtype.kind} <= set(kin) for kin in ("biuf", "OUT", "M", "m")):
            # From NumPy 2.5 on, a date that its new unit cannot hold raises instead of wrapping.
            with np.errstate(all="ignore"), suppress(OverflowError):
                converted = rows.astype(dtype)
                back, nan = converted.astype(rows.dtype), rows.dtype.kind in "fmM"
                if np.array_equal(back, rows, nan) and np.array_equal(converted, rows, nan):
                    return converted
        raise FidiagError(
            f"{self._name!r} is stored as {dtype}, which cannot hold the new values of type "
            f"{rows.dtype} exactly. Give both the same type."
        )

    def _widened(self, texts: NDArray[Any]) -> np.dtype[Any]:
        """Make room for longer texts. The chunks are the same whatever the width."""
        width = max(map(len, texts.ravel().tolist()), default=0)
        if 4 * width > self._buffer.itemsize:
            fits = 4 * width * self._buffer.size <= LARGEST_CHUNK // 4
            self._array.dtype = f"U{width}" if fits else "object"
            self._buffer = self._buffer.astype(self._array.dtype)
        return self._buffer.dtype

    def _flush(self) -> None:
        array = self._array
        content = array.encode(self._buffer[: self._filled])
        if unpacked_size(content) > LARGEST_CHUNK:
            raise FidiagError(f"The texts in {self._name!r} are too long to store. Shorten them.")
        self._staging.put(array.key(len(array.chunks)), content)
        array.chunks.append([len(content), checksum(content)])
        if self._numbers:
            numbers = self._buffer[: self._filled]
            self.ranges.append([int(numbers.min()), int(numbers.max())])
        self._filled = 0


def _pieces(data: xr.Dataset) -> Iterator[xr.Dataset]:
    """Cut along time, never within a Dask chunk, and compute all variables of a piece together."""
    length = data.sizes.get("time", 0)
    timed = [variable for variable in data.variables.values() if "time" in variable.dims]
    row_bytes = max(sum(variable.nbytes for variable in timed) // max(length, 1), 1)
    chunked = [set(accumulate(each.chunksizes["time"])) for each in timed if each.chunks]
    step = max((_DASK_BLOCK_BYTES if chunked else _BLOCK_BYTES) // row_bytes, 1)
    ends = sorted(set.intersection(*chunked)) if chunked else range(step, length, step)
    start = 0
    for end in ends:
        if end - start >= step and end < length:
            yield data.isel(time=slice(start, end)).compute()
            data, start = data.drop_vars(set(data.variables) - _timed_names(data)), end
    yield (data.isel(time=slice(start, None)) if start else data).compute()


def _timed_names(data: xr.Dataset) -> set[Hashable]:
    return {name for name, variable in data.variables.items() if "time" in variable.dims}


def _json(document: dict[str, Any]) -> bytes:
    content = json.dumps(document, allow_nan=False).encode()
    if len(content) > LARGEST_METADATA:
        raise FidiagError(
            f"The metadata would take more than {LARGEST_METADATA >> 20} MiB. Keep large "
            "attributes as variables instead."
        )
    return content
