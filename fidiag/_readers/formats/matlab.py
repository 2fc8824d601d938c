"""Find the signals of a MAT-file, with the names, units and times that are stored beside them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fidiag._readers.formats import modelica
from fidiag._readers.formats.matfile import Text, Unread, classic_tree, hdf5_tree
from fidiag._readers.formats.variables import (
    Variable,
    expanded,
    told_apart,
    variables_table,
    vector_length,
)
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS, Column, Table
from fidiag._readers.time.names import names_time, not_time, unit_in
from fidiag._readers.time.sampling import is_steady
from fidiag._readers.units import unit_of

# The fields of a struct that describes a signal, likeliest first and in lower case.
_DATA = ("data", "values", "value", "samples", "signal", "y")
_NAME = ("name", "label", "signalname", "channelname", "title")
_NAMES = ("names", "labels", "channels", "channelnames", "signalnames", "colheaders", "header")
_PATH = ("path", "blockname", "blockpath")
_UNIT = ("unit", "units")


def read_matlab(path: Path, options: Options) -> Table:
    return _table("MATLAB", classic_tree(path), options)


def read_hdf5(path: Path, options: Options) -> Table:
    return _table("MATLAB 7.3", hdf5_tree(path), options)


def _table(format: str, tree: Mapping[str, Any], options: Options) -> Table:
    if modelica.is_result(tree):
        return variables_table(format, modelica.variables(tree), options)
    walk = _Walk(options, {vector_length(leaf) for leaf in _leaves(tree) if _is_array(leaf)})
    variables = told_apart(walk.struct(tree, ""))
    table = variables_table(format, variables, options, _advice(walk.unread))
    return replace(table, remarks=tuple(walk.remarks[:1]))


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
    def __init__(self, options: Options, lengths: set[int]) -> None:
        self._options, self._lengths = options, lengths
        self._labelled: set[Variable] = set()
        self.unread: dict[str, str] = {}
        self.remarks: list[str] = []

    def struct(self, struct: Mapping[str, Any], prefix: str) -> list[Variable]:
        fields = {name: self._node(node, prefix + name) for name, node in struct.items()}
        arrays = {name.lower(): fields[name] for name in struct if _is_array(struct[name])}
        if data := next((arrays[name] for name in _DATA if arrays.get(name)), None):
            self._label(data, struct, nested=bool(prefix))
        found = [variable for variables in fields.values() for variable in variables]
        axes = [
            variable
            for name, variables in fields.items()
            for variable in variables
            if self._is_axis(variable, name, _is_array(struct[name]), prefix, found)
        ]
        # A signal goes by the axis of the innermost struct that has one of its length.
        used = {variable.clock for variable in found}
        for variable in found:
            if not (variable.clock or variable in axes or variable in used):
                variable.clock = next((a for a in axes if a.length == variable.length), None)
        for axis in axes:
            axis.column = replace(axis.column, spare=True)
        return found

    def _node(self, node: Any, name: str) -> list[Variable]:
        if isinstance(node, Unread):
            self.unread[name] = node.kind
        if isinstance(node, dict):
            return self.struct(node, f"{name}.")
        if _is_array(node):
            return expanded(name, node, self._options, self._lengths)
        if not isinstance(node, list):
            return []
        if samples := _samples(node):
            return self.struct(samples, f"{name}.")
        return [
            variable
            for index, item in enumerate(node, start=1)
            if isinstance(item, dict | Unread)
            for variable in self._node(item, f"{name}{index}")
        ]

    def _label(self, data: list[Variable], struct: Mapping[str, Any], *, nested: bool) -> None:
        """Name a struct's data by its other fields. The names by position still find them."""
        path = "".join(_texts(struct, _PATH)[:1]).replace("\n", " ")
        # At the top of a file, a `name` beside a `y` is likelier to be that of the run.
        names = _texts(struct, (*_NAMES, *_NAME) if nested else _NAMES)
        names = [name.strip("<>") for name in names] or [path.rpartition("/")[2]]
        units = _texts(struct, _UNIT)
        group = names[0] if len(names) == 1 < len(data) else ""
        names = [f"{group}{index + 1}" for index in range(len(data))] if group else names
        for index, variable in enumerate(data):
            old = variable.column
            name = names[index] if len(names) == len(data) else ""
            unit = (
                units[index] if len(units) == len(data) else "".join(units[:1]) * (len(units) == 1)
            )
            variable.column = replace(old, unit=unit or unit_of(name) or old.unit)
            if name:
                self._labelled.add(variable)
                full = f"{path}/{name}" if path else old.name
                aliases = (full, old.name, *old.aliases, path, path.rpartition("/")[2])
                aliases = tuple(filter(None, aliases))
                variable.column = Column(name, variable.column.unit, aliases, group or old.group)

    def _is_axis(
        self, variable: Variable, field: str, plain: bool, prefix: str, siblings: Sequence[Variable]
    ) -> bool:
        """Plain vectors at the top of a file are left to the rules that all tables have."""
        column = variable.column
        timed = names_time(field) or field == "t"
        if not (timed or field.lower() == "x") or (plain and not prefix):
            return False
        if variable.clock or column.group:
            return False
        if not timed and (plain or self._labelled.isdisjoint(siblings)):
            return False
        if column.unit and not unit_in("", column.unit) and not timed:
            variable.column = replace(column, spare=True)
            self.remarks += [not_time(column.unit)] * (
                self._options.time is None and not self._options.dt
            )
            return False
        head = variable.load(slice(HEAD_ROWS))
        if head.dtype.kind == "c":
            return False
        rises = bool((np.diff(head.astype(float)) >= 0).all())
        return is_steady(head.astype(float)) if field == "t" else rises or (timed and plain)


def _samples(items: Sequence[Any]) -> dict[str, Any]:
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
        if any(names_time(name) or name == "t" for name in items[0])
        else {}
    )
