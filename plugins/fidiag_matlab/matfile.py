"""The variables of a MAT-file as one kind of tree, whatever its version.

A struct is a dict, a struct array or cell array a list, and text a `Text`. Numbers are anything
with a shape and NumPy's indexing. What cannot be read is an `Unread`.

pymatreader makes a similar tree, but it loads all of a version 7.3 file, and leaves the nesting
of an older one unchecked.
"""

import struct
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidiag import FidiagError

# SciPy's reader recurses in C, so a file that is nested deeply enough ends the process.
_DEEPEST = 64
_MOST_NODES = 200_000
_FILE_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_CLASSES = range(4, 16)
_NUMBERS = ("double", "single", "int", "uint", "logical")


@dataclass(frozen=True)
class Text:
    """A matrix of characters."""

    characters: NDArray[np.str_]

    def rows(self) -> list[str]:
        return ["".join(row).strip(" \0") for row in np.atleast_2d(self.characters).tolist()]


@dataclass(frozen=True)
class Unread:
    """`kind` is the class of an object, or "sparse"."""

    kind: str


def _too_deep() -> FidiagError:
    return FidiagError(
        f"Its structs or cells are nested over {_DEEPEST} deep. Save the signals as plain vectors."
    )


def classic_tree(path: Path) -> dict[str, Any]:
    """Versions 4 to 7."""
    from scipy.io import matlab

    tree = {}
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", matlab.MatReadWarning)
        if matlab.matfile_version(file)[0] == 0:
            found = matlab.loadmat(file, chars_as_strings=False)
            return {name: _node(value) for name, value in found.items()}
        # Older SciPy calls every object None, so each variable is read by itself.
        parts = matlab.varmats_from_mat(file)[::-1]
        while parts:
            name, part = parts.pop()
            _require_shallow(part.getvalue())
            if name:
                value = matlab.loadmat(part, chars_as_strings=False)[name]
                if isinstance(value, matlab.MatlabOpaque) and "s0" in value.dtype.names:
                    name = value["s0"].item().decode()
                tree[name] = _node(value)
    return tree


def _require_shallow(content: bytes) -> None:
    """Go through the tags of a file of one variable, without recursion."""
    tag = struct.Struct("<II" if content[_FILE_HEADER - 2 : _FILE_HEADER] == b"IM" else ">II")
    data: Any = memoryview(content)[_FILE_HEADER:]
    packed = tag.unpack_from(data)[0] == _COMPRESSED
    start = zlib.decompressobj().decompress(data[8:4096], 24) if packed else data[:24]
    if len(start) == 24 and tag.unpack_from(start, 16)[0] & 0xFF in _PLAIN_CLASSES:
        return
    data = zlib.decompressobj().decompress(data[8:]) if packed else data
    place, ends = 0, list[int]()
    while place + 8 <= len(data):
        while ends and place >= ends[-1]:
            ends.pop()
        kind, size = tag.unpack_from(data, place)
        place += 8
        if kind == _MATRIX:
            ends.append(place + size)
            if len(ends) > _DEEPEST:
                raise _too_deep()
        elif kind < 2**16:  # a small element lies within its tag
            place += size + -size % 8


def _node(value: Any) -> Any:
    from scipy.io import matlab
    from scipy.sparse import issparse

    if issparse(value):
        return Unread("sparse")
    if isinstance(value, matlab.MatlabOpaque):
        kind = value["s2" if "s2" in value.dtype.names else "_Class"].item()
        return Unread(kind.decode() if isinstance(kind, bytes) else str(kind))
    if isinstance(value, matlab.MatlabObject):
        return Unread(value.classname)
    if not isinstance(value, np.ndarray) or isinstance(value, matlab.MatlabFunction):
        return None
    if names := value.dtype.names:
        items = [{name: _node(item[name]) for name in names} for item in value.ravel("F")]
        return items[0] if len(items) == 1 else items
    if value.dtype.kind == "O":
        items = [_node(item) for item in value.ravel("F")]
        return items[0] if len(items) == 1 else items
    return (Text(value) if value.ndim < 3 else None) if value.dtype.kind == "U" else value


@dataclass(frozen=True)
class _Stored:
    """Numbers in a version 7.3 file, which is HDF5 with the axes reversed."""

    path: Path
    name: str
    shape: tuple[int, ...]

    def __getitem__(self, index: tuple[Any, ...]) -> Any:
        import h5py

        with h5py.File(self.path, "r") as file:
            values = np.asarray(file[self.name][index[::-1]]).T
        return values["real"] + 1j * values["imag"] if values.dtype.names else values


class _Hdf5:
    def __init__(self, path: Path) -> None:
        self._path, self._count = path, 0

    def node(self, item: Any, depth: int = 0) -> Any:
        import h5py

        self._count += 1
        if depth > _DEEPEST:
            raise _too_deep()
        if self._count > _MOST_NODES:
            raise FidiagError(
                f"It has over {_MOST_NODES:,} fields and cells. Save the signals as plain vectors."
            )
        group = isinstance(item, h5py.Group)
        kind = item.attrs.get("MATLAB_class", "struct" if group else "double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if "MATLAB_sparse" in item.attrs:
            return Unread("sparse")
        if "MATLAB_empty" in item.attrs or kind in ("function_handle", "canonical empty"):
            return None
        if not kind.startswith(_NUMBERS) and kind not in ("struct", "cell", "char"):
            return Unread(kind)
        if group:
            return self._struct(item, depth)
        # Data that lie in other files are never followed.
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual or not item.shape:
            return None
        if h5py.check_ref_dtype(item.dtype):
            items = self._referred(item, depth)
            return items[0] if len(items) == 1 else items
        if kind == "char":
            return Text(np.ascontiguousarray(item[()].T, np.uint32).view("U1"))
        if item.dtype.kind not in "biuf" and item.dtype.names != ("real", "imag"):
            return None
        single = item.size == 1 and not item.dtype.names
        return item[()] if single else _Stored(self._path, item.name, item.shape[::-1])

    def _referred(self, item: Any, depth: int) -> list[Any]:
        file = item.file
        return [self.node(file[ref], depth + 1) if ref else None for ref in item[()].ravel()]

    def _struct(self, group: Any, depth: int) -> Any:
        import h5py

        order = [b"".join(name).decode() for name in group.attrs.get("MATLAB_fields", ())]
        fields = {
            name: group[name]
            for name in dict.fromkeys([*order, *group])
            if name[:1] != "#" and isinstance(group.get(name, getlink=True), h5py.HardLink)
        }
        # A struct array keeps each field as references that have no class of their own.
        if not fields or not all(
            isinstance(item, h5py.Dataset)
            and h5py.check_ref_dtype(item.dtype)
            and "MATLAB_class" not in item.attrs
            for item in fields.values()
        ):
            return {name: self.node(item, depth + 1) for name, item in fields.items()}
        columns = [self._referred(item, depth) for item in fields.values()]
        items = [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]
        return items[0] if len(items) == 1 else items


def hdf5_tree(path: Path) -> dict[str, Any]:
    """Version 7.3. Only names and shapes are read here."""
    import h5py

    with h5py.File(path, "r") as file:
        return dict(_Hdf5(path).node(file))
