"""One variable as a Zarr array: its metadata, and its chunks to and from bytes."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidiag._archive import attributes

LARGEST_CHUNK = 2**28
# Higher levels gain little on measured numbers, and cost time.
_ZSTD = {"level": 1, "checksum": False}
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_FILL = {"b": False, "f": "NaN", "c": ["NaN", "NaN"], "O": ""}
# The same as values, which fill up an array's last chunk.
_PADDING = {"f": np.nan, "c": complex(np.nan, np.nan), "O": ""}


def dtype_name(dtype: np.dtype[Any]) -> str:
    if dtype.kind == "U":
        return f"U{dtype.itemsize // 4}"
    return "T" if dtype.kind == "T" else dtype.name


@dataclass
class StoredArray:
    """A variable's entry in the manifest. It is cut along one axis: time, or else its first.

    `chunks` holds the size and the CRC32C of each chunk's file, which ties the file to its place.
    """

    path: str
    coordinate: bool
    dims: list[str]
    dtype: str
    shape: list[int]
    chunk_length: int
    attrs: dict[str, Any]
    chunks: list[list[int]] = field(default_factory=list)

    @property
    def axis(self) -> int:
        return self.dims.index("time") if "time" in self.dims else 0

    @property
    def length(self) -> int:
        return self.shape[self.axis] if self.shape else 1

    @property
    def row_shape(self) -> list[int]:
        return [size for axis, size in enumerate(self.shape) if axis != self.axis]

    @property
    def row_bytes(self) -> int:
        return math.prod(self.row_shape) * max(np.dtype(self.dtype).itemsize, 1)

    @property
    def nbytes(self) -> int:
        return self.length * self.row_bytes

    @property
    def chunk_count(self) -> int:
        return -(-self.length // self.chunk_length) if all(self.shape) else 0

    @property
    def is_text(self) -> bool:
        return np.dtype(self.dtype).kind in "OUT"

    def could_extend(self, old: "StoredArray") -> bool:
        """Whether this has rows of the same form as `old`, and at least as many."""
        alike = self.dtype == old.dtype or (self.is_text and old.is_text)
        alike &= (self.dims, self.row_shape) == (old.dims, old.row_shape)
        return alike and self.length >= old.length

    def key(self, index: int) -> str:
        return f"{self.path}/{self._chunk_name(index)}"

    def metadata(self) -> dict[str, Any]:
        """The array's zarr.json. It is spelt out so that no release of Zarr can alter it."""
        stored = self._stored_dtype()
        serializer: dict[str, Any] = {"name": "bytes", "configuration": {"endian": "little"}}
        if self.is_text:
            serializer = {"name": "vlen-utf8", "configuration": {}}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "dimension_names": self.dims,
            "data_type": "string" if self.is_text else stored.name,
            "fill_value": _FILL.get(stored.kind, 0),
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self._chunk()}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "codecs": [serializer, {"name": "zstd", "configuration": _ZSTD}, {"name": "crc32c"}],
            "attributes": attributes.shown(self.attrs) | self._time_attrs(),
        }

    def encode(self, rows: NDArray[Any]) -> bytes:
        """A chunk's file, from up to `chunk_length` rows with the cut axis first.

        The codecs are called directly, as a Zarr array for each chunk costs more than they do.
        """
        from google_crc32c import value as crc32c
        from numcodecs import VLenUTF8, Zstd

        stored = self._stored_dtype()
        chunk = np.empty(self._chunk(), stored)
        by_row = np.moveaxis(chunk, self.axis, 0) if self.shape else chunk.reshape(1)
        by_row[: len(rows)] = rows if self.is_text else rows.view(stored)
        by_row[len(rows) :] = _PADDING.get(stored.kind, 0)
        flat = chunk.ravel().astype(stored.newbyteorder("<"), copy=False)
        packed = Zstd(**_ZSTD).encode(VLenUTF8().encode(flat) if self.is_text else flat)
        return bytes(packed + crc32c(packed).to_bytes(4, "little"))

    def decode(self, content: bytes) -> NDArray[Any]:
        """The `chunk_length` rows in a chunk's file, with the cut axis first."""
        from google_crc32c import value as crc32c
        from numcodecs import VLenUTF8, Zstd

        size = unpacked_size(content)
        if size > LARGEST_CHUNK or not (self.is_text or size == self.chunk_length * self.row_bytes):
            raise ValueError(f"it declares a size of {size} bytes")
        if crc32c(packed := content[:-4]) != checksum(content):
            raise ValueError("its checksum is wrong")
        plain, stored = Zstd().decode(packed), self._stored_dtype()
        flat: NDArray[Any]
        if self.is_text:
            flat = VLenUTF8().decode(plain).astype(self.dtype)
        else:
            flat = np.frombuffer(plain, stored.newbyteorder("<")).astype(stored, copy=False)
            flat = flat.view(self.dtype)
        return np.moveaxis(flat.reshape(self._chunk() or 1), self.axis, 0)

    def _chunk(self) -> list[int]:
        return [
            self.chunk_length if axis == self.axis else max(size, 1)
            for axis, size in enumerate(self.shape)
        ]

    def _chunk_name(self, index: int) -> str:
        place = (str(index if axis == self.axis else 0) for axis in range(len(self.shape)))
        return "/".join(["c", *place])

    def _stored_dtype(self) -> np.dtype[Any]:
        dtype = np.dtype(object if self.is_text else self.dtype)
        return np.dtype(np.int64) if dtype.kind in "mM" else dtype

    def _time_attrs(self) -> dict[str, str]:
        """What tells xarray that the stored whole numbers are dates or durations."""
        dtype = np.dtype(self.dtype)
        if dtype.kind not in "mM":
            return {}
        unit = _TIME_UNITS[np.datetime_data(dtype)[0]]
        if dtype.kind == "m":
            return {"units": unit, "dtype": self.dtype}
        return {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}


def checksum(content: bytes) -> int:
    """The CRC32C that ends a chunk's file."""
    return int.from_bytes(content[-4:], "little")


def unpacked_size(frame: bytes) -> int:
    """What Zstandard would allocate for a frame (RFC 8878, section 3.1.1.1)."""
    flags = frame[4]
    single_segment = flags >> 5 & 1
    start = 6 - single_segment + (0, 1, 2, 4)[flags & 3]
    width = (single_segment, 2, 4, 8)[flags >> 6]
    if not width:
        raise ValueError("it declares no size")
    return int.from_bytes(frame[start : start + width], "little") + (256 if width == 2 else 0)
