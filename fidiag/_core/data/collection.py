"""The attributes of each record of a dataset, as records are joined and picked.

What the records share stays in `attrs`. The rest is JSON text in the attribute `record_attrs`, by
the record's number, where null says that a record lacks a shared attribute.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import xarray as xr

from fidiag._core.data import truth
from fidiag._core.data.tagged_json import pack, unpack
from fidiag._errors import FidiagError

RECORD_ATTRS = "record_attrs"
#: Marks the entry of a label that goes on from the previous piece of a dataset.
CONTINUED = "$continued"
# These say how to read the signals, and nothing of one record.
_LAYOUT = ("dt", "time_unit", "timezone", "when", "settle", "columns", "fidiag")
_OURS = (*_LAYOUT, RECORD_ATTRS, truth.LABELS)


def users_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    return {name: value for name, value in attrs.items() if name not in _OURS}


def scalar_attrs(data: xr.Dataset, names: Iterable[Any]) -> dict[str, Any]:
    """Variables without a dimension, as attributes."""
    values = {str(name): data.variables[name].values for name in names}
    return {name: x[()] if x.dtype.kind in "mM" else x.item() for name, x in values.items()}


def attrs_by_record(attrs: Mapping[Any, Any], records: Iterable[int]) -> dict[int, dict[Any, Any]]:
    shared, own = users_attrs(attrs), _own(attrs)
    merged = {record: shared | unpack(own.get(str(record), {})) for record in records}
    return {
        record: {name: value for name, value in each.items() if value is not None}
        for record, each in merged.items()
    }


def renumbered(attrs: Mapping[Any, Any], old_by_new: Mapping[int, int]) -> dict[Any, Any]:
    """The user's attributes of some records, under new numbers. What all have alike is shared."""
    table = _own(attrs)
    own = {str(new): table.get(str(old), {}) for new, old in old_by_new.items()}
    first, *others = own.values()
    alike = {
        name: value
        for name, value in first.items()
        if all(name in each and each[name] == value for each in others)
    }
    shared = users_attrs(attrs) | unpack(alike)
    shared = {name: value for name, value in shared.items() if alike.get(name, 0) is not None}
    rest = {key: {n: v for n, v in each.items() if n not in alike} for key, each in own.items()}
    return shared | _as_attrs(rest)


def picked(attrs: Mapping[Any, Any], records: Iterable[int]) -> dict[Any, Any]:
    """All the attributes of a dataset that is cut down to these records."""
    kept = {record: record for record in records}
    entries = [each for each in truth.entries_of(attrs) if each["record"] in kept]
    return layout_attrs(attrs) | renumbered(attrs, kept) | truth.as_attrs(entries)


class Collection:
    """Gathers the attributes and labels of consecutive pieces, whose records are numbered on.

    `records` gives the numbers of the first piece's. It is called only if they are needed.
    """

    def __init__(self, attrs: Mapping[Any, Any], records: Callable[[], Iterable[int]]) -> None:
        self._layout, self._shared, self._own = layout_attrs(attrs), users_attrs(attrs), _own(attrs)
        self._entries = truth.entries_of(attrs)
        self._first, self._later = records, set[int]()

    @classmethod
    def of(cls, data: xr.Dataset) -> "Collection":
        return cls(data.attrs, lambda: numbers_in(data))

    def add(self, piece: xr.Dataset) -> None:
        old, new = pack(self._shared, "the data"), pack(users_attrs(piece.attrs), "the data")
        if disputed := [name for name in old if name in new and new[name] != old[name]]:
            moved = {name: old.pop(name) for name in disputed}
            self._shared = {name: self._shared[name] for name in old}
            for record in map(str, sorted({*self._first(), *self._later})):
                self._own[record] = moved | self._own.get(record, {})
        differs = {name: None for name in old if name not in new}
        differs |= {name: value for name, value in new.items() if name not in old}
        own, records = _own(piece.attrs), numbers_in(piece)
        for record in map(str, records):
            self._own[record] = self._own.get(record, {}) | differs | own.get(record, {})
        self._later.update(records)
        for entry in truth.entries_of(piece.attrs):
            self._add_label(entry)

    @property
    def attrs(self) -> dict[Any, Any]:
        return self._layout | self._shared | _as_attrs(self._own) | truth.as_attrs(self._entries)

    def _add_label(self, entry: dict[str, Any]) -> None:
        if (end := entry.pop(CONTINUED, None)) is not None:
            for earlier in reversed(self._entries):
                if earlier == entry | {"start": earlier["start"], "end": end}:
                    earlier["end"] = entry["end"]
                    return
        self._entries.append(entry)


def numbers_in(data: xr.Dataset) -> list[int]:
    record = truth.record_numbers(data)
    return list(dict.fromkeys(record[start].item() for start, _ in truth.record_spans(record)))


def layout_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    return {name: value for name, value in attrs.items() if name in _LAYOUT}


def _own(attrs: Mapping[Any, Any]) -> dict[str, dict[str, Any]]:
    try:
        own = json.loads(attrs.get(RECORD_ATTRS, "{}"))
        if type(own) is dict and all(type(each) is dict for each in own.values()):
            return own
    except (TypeError, ValueError):
        pass
    raise FidiagError(
        f"The attribute {RECORD_ATTRS!r} is not the table that fidiag keeps there. Give it another "
        "name."
    )


def _as_attrs(own: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    filled = {record: each for record, each in own.items() if each}
    return {RECORD_ATTRS: json.dumps(filled)} if filled else {}
