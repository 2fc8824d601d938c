"""Find the signals of a MAT-file, with the names, units and times that are stored beside them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fidiag.plugin import Column, Request, Table, hookimpl
from fidiag_matlab import modelica
from fidiag_matlab.matfile import Text, Unread, classic_tree, hdf5_tree

# The fields of a struct that describes a signal, likeliest first and in lower case.
_DATA = ("data", "values", "value", "samples", "signal", "y")
_NAME = ("name", "label", "signalname", "channelname", "title")
_NAMES = ("names", "labels", "channels", "channelnames", "signalnames", "colheaders", "header")
_PATH = ("path", "blockname", "blockpath")
_UNIT = ("unit", "units")
# The first releases with version 7.3 wrote 7.0.
_HDF5 = (b"MATLAB 7.3 MAT", b"MATLAB 7.0 MAT")


class Matlab:
    """MAT-files of versions 4 to 7.3, also those of dSPACE, Simulink and Modelica."""

    def recognises(self, request: Request) -> bool:
        start = request.first_bytes[:64]
        if start.startswith((*_HDF5, b"MATLAB 5.0 MAT")):
            return True
        # Version 4 has no signature. It begins with a type code below 5000, in either byte order.
        coded = min(int.from_bytes(start[:4], order) for order in ("little", "big")) < 5000
        return coded and request.path.suffix.lower() == ".mat" and b"\0\0" in start

    def read(self, request: Request) -> Table:
        newer = request.first_bytes.startswith(_HDF5)
        format = "MATLAB 7.3" if newer else "MATLAB"
        tree = (hdf5_tree if newer else classic_tree)(request.path)
        if modelica.is_result(tree):
            return Table(format, modelica.columns(tree))
        walk = _Walk(request, _vector_lengths(tree))
        columns = walk.struct(tree, "")
        return Table(format, columns, axis=walk.axis, unread=_advice(walk.unread))


def _vector_lengths(tree: Mapping[str, Any]) -> set[int]:
    shapes = (leaf.shape for leaf in _leaves(tree) if _is_array(leaf))
    return {max(shape) for shape in shapes if sum(size != 1 for size in shape) == 1}


def _advice(unread: Mapping[str, str]) -> str:
    if not unread:
        return ""
    listed = ", ".join([f"{name!r} ({kind})" for name, kind in unread.items()][:8])
    name, kind = next(iter(unread.items()))
    example = {
        "sparse": f"y = full({name})",
        "timeseries": f"t = {name}.Time; y = {name}.Data",
        "table": f"writetable({name}, 'log.csv')",
        "timetable": f"writetimetable({name}, 'log.csv')",
        "datetime": f"time = posixtime({name})",
        "duration": f"time = seconds({name})",
        "string": f"{name} = cellstr({name})",
    }.get(kind, "t = signal.Values.Time; y = signal.Values.Data")
    return (
        f"MATLAB objects and sparse matrices are not read: {listed}{' …' * (len(unread) > 8)}. "
        f"Save their numbers as plain arrays, as in {example}."
    )


def _is_array(node: Any) -> bool:
    return hasattr(node, "shape")


def _leaves(node: Any) -> Iterator[Any]:
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _leaves(child)
    else:
        yield node


def _texts(struct: Mapping[str, Any], fields: Sequence[str]) -> list[str]:
    """The lines of text in the first of these fields that has any."""
    lowered = {name.lower(): node for name, node in struct.items()}
    for field in fields:
        texts = [
            leaf.rows() or [""] if isinstance(leaf, Text) else [""]
            for leaf in _leaves(lowered.get(field))
        ]
        if any(lines := [line for rows in texts for line in rows]):
            return lines
    return []


class _Walk:
    def __init__(self, request: Request, lengths: set[int]) -> None:
        self._request, self._lengths = request, lengths
        self._labelled: set[Column] = set()
        self.unread: dict[str, str] = {}
        self.axis = ""

    def struct(self, struct: Mapping[str, Any], prefix: str) -> list[Column]:
        fields = {name: self._node(node, prefix + name) for name, node in struct.items()}
        arrays = {name.lower(): fields[name] for name in struct if _is_array(struct[name])}
        if data := next((arrays[name] for name in _DATA if arrays.get(name)), None):
            self._label(data, struct, nested=bool(prefix))
        found = [column for columns in fields.values() for column in columns]
        axes = [
            column
            for name, columns in fields.items()
            for column in columns
            if self._is_axis(column, name, _is_array(struct[name]), prefix, found)
        ]
        # A signal goes by the axis of the innermost struct that has one of its length.
        used = {column.time for column in found}
        for column in found:
            if not (column.time or column in axes or column in used):
                column.time = next((a for a in axes if len(a) == len(column)), None)
        for axis in axes:
            axis.spare = True
        return found

    def _node(self, node: Any, name: str) -> list[Column]:
        if isinstance(node, Unread):
            self.unread[name] = node.kind
        if isinstance(node, dict):
            return self.struct(node, f"{name}.")
        if _is_array(node):
            return self._request.columns_of(name, node, self._lengths)
        if not isinstance(node, list):
            return []
        if samples := _samples(node, self._request):
            return self.struct(samples, f"{name}.")
        return [
            column
            for index, item in enumerate(node, start=1)
            if isinstance(item, dict | Unread)
            for column in self._node(item, f"{name}{index}")
        ]

    def _label(self, data: list[Column], struct: Mapping[str, Any], *, nested: bool) -> None:
        """Name a struct's data by its other fields. The names by position still find them."""
        path = "".join(_texts(struct, _PATH)[:1]).replace("\n", " ")
        # At the top of a file, a `name` beside a `y` is likelier to be that of the run.
        names = _texts(struct, (*_NAMES, *_NAME) if nested else _NAMES)
        names = [name.strip("<>") for name in names] or [path.rpartition("/")[2]]
        units = _texts(struct, _UNIT)
        group = names[0] if len(names) == 1 < len(data) else ""
        names = [f"{group}{index + 1}" for index in range(len(data))] if group else names
        for index, column in enumerate(data):
            name = names[index] if len(names) == len(data) else ""
            unit = (
                units[index] if len(units) == len(data) else "".join(units[:1]) * (len(units) == 1)
            )
            column.unit = unit or self._request.unit_of(name) or column.unit
            if name:
                self._labelled.add(column)
                full = f"{path}/{name}" if path else column.name
                aliases = (full, column.name, *column.aliases, path, path.rpartition("/")[2])
                column.name, column.aliases = name, tuple(filter(None, aliases))
                column.group = group or column.group

    def _is_axis(
        self, column: Column, field: str, plain: bool, prefix: str, siblings: Sequence[Column]
    ) -> bool:
        """Plain vectors at the top of a file are left to the rules that all tables have."""
        timed = self._request.names_time(field) or field == "t"
        if not (timed or field.lower() == "x") or (plain and not prefix):
            return False
        if column.time or column.group:
            return False
        if not timed and (plain or self._labelled.isdisjoint(siblings)):
            return False
        if column.unit and not self._request.seconds_in(column.unit) and not timed:
            column.spare, self.axis = True, self.axis or column.unit
            return False
        head = column.load(slice(1000))
        if head.dtype.kind == "c":
            return False
        rises = bool((np.diff(head.astype(float)) >= 0).all())
        return self._request.is_steady(head) if field == "t" else rises or (timed and plain)


def _samples(items: Sequence[Any], request: Request) -> dict[str, Any]:
    """The fields of a struct array that has an element for each sample, as vectors."""
    if not items or not all(
        isinstance(item, dict) and item.keys() == items[0].keys() for item in items
    ):
        return {}
    if any(
        isinstance(leaf, dict | list) or (_is_array(leaf) and max(leaf.shape, default=1) > 1)
        for item in items
        for leaf in item.values()
    ):
        return {}
    return (
        {
            name: np.array([item[name].item() for item in items])
            for name in items[0]
            if all(isinstance(item[name], np.ndarray) and item[name].size == 1 for item in items)
        }
        if any(request.names_time(name) or name == "t" for name in items[0])
        else {}
    )


@hookimpl
def fidiag_readers() -> Mapping[str, type[Matlab]]:
    return {"matlab": Matlab}
