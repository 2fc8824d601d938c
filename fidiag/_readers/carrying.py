"""Keep the labels, attributes and further variables of datasets that are cut or joined."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.checks import Indices
from fidiag._core.data import collection, truth
from fidiag._core.data.condition import Condition, variable_for
from fidiag._core.data.tagged_json import pack
from fidiag._errors import FidiagError, listing, warn

_SIDES = ("input", "output")
_MADE_ANEW = {"u", "y", "time", "record", "fault", "channel", *_SIDES}
_MADE_ANEW |= {f"{side}_{what}" for side in _SIDES for what in ("unit", "type")}


def further_variables(parts: Sequence[Any], when: str | None, labelled: bool) -> list[Hashable]:
    """Those that the whole can have. Single values that differ go to the records' attributes."""
    found = [part.variables if isinstance(part, xr.Dataset) else {} for part in parts]
    states = {
        x for name in (Condition(when).names if when else ()) for x in (name, variable_for(name))
    }
    kept, lost = list[Hashable](), []
    for name in dict.fromkeys(name for each in found for name in each if name not in _MADE_ANEW):
        own = [each[name] for each in found if name in each]
        if name == "fault_signal":
            kept += [name] * labelled
        elif len(own) == len(parts) and all(_joinable(own[0], each) for each in own[1:]):
            kept.append(name)
        elif name not in states and any(each.dims for each in own):
            lost.append(name)
    if lost:
        warn(f"Not all of the records have {listing(lost)} in one form, so that is left out.")
    return kept


def _joinable(one: xr.Variable, other: xr.Variable) -> bool:
    if "time" not in one.dims:
        return bool(one.equals(other))  # type: ignore[no-untyped-call]
    free = (*_SIDES, "channel", "time")
    sizes = [{dim: dim in free or n for dim, n in each.sizes.items()} for each in (one, other)]
    kinds = {one.dtype.kind, other.dtype.kind}
    return sizes[0] == sizes[1] and (len(kinds) == 1 or kinds <= {*"biuf"} or kinds <= {*"OUT"})


class Carrier:
    """Puts what one dataset holds beside its signals onto the chunks that are made of it."""

    def __init__(self, data: xr.Dataset, variables: Sequence[Hashable]) -> None:
        self._data, self._variables = data, list(variables)
        single = [x for x, each in data.variables.items() if not each.dims and x not in variables]
        self._attrs = _storable(collection.scalar_attrs(data, single) | data.attrs)
        self._labels = truth.labels_in(data) if truth.LABELS in data.attrs else []
        #: For each label, the record and the time at which it ended in the last chunk.
        self._ends: dict[int, tuple[int, Any]] = {}

    def onto(self, chunk: xr.Dataset, rows: Indices, stored: Mapping[str, str]) -> xr.Dataset:
        """`rows` are the chunk's samples in the data, and `stored` its channels' names there."""
        span = slice(rows[0], rows[-1] + 1)
        part, record = self._data.isel(time=span), chunk.variables["record"].values
        for name in [name for name in self._variables if name not in chunk.variables]:
            if (variable := self._picked(part, name, chunk, stored)) is not None:
                variable = variable.isel(time=rows - rows[0], missing_dims="ignore").compute()
                (chunk.coords if name in part.coords else chunk)[name] = variable
        old = truth.record_numbers(part)[rows - rows[0]]
        numbers = {record[at].item(): old[at].item() for at, _ in truth.record_spans(record)}
        chunk.attrs |= collection.renumbered(self._attrs, numbers)
        if "fault" in chunk:
            chunk.attrs |= truth.as_attrs(self._entries(chunk, rows, stored))
        return chunk

    def _picked(
        self, part: xr.Dataset, name: Hashable, chunk: xr.Dataset, stored: Mapping[str, str]
    ) -> xr.Variable | None:
        """The variable, for the chunk's channels."""
        array = part[name] if name in part.variables else truth.unknown_signal(part["fault"])
        for dim in {*_SIDES, "channel"} & {*array.dims}:
            names = chunk[dim].values if dim in chunk.variables else array[dim].values
            wanted = [stored.get(each, each) for each in names.tolist()]
            if name != "fault_signal" and not {*wanted} <= {*array[dim].values.tolist()}:
                warn(f"{name!r} has no values for all of the channels, so it is left out.")
                self._variables.remove(name)
                return None
            array = array.compute().reindex({dim: np.array(wanted, object)}, fill_value=0)
        return array.variable.transpose("time", ..., missing_dims="ignore")

    def _entries(
        self, chunk: xr.Dataset, rows: Indices, stored: Mapping[str, str]
    ) -> list[dict[str, Any]]:
        names = {stored.get(name, name): name for name in chunk["channel"].values.tolist()}
        entries = []
        for at, label in enumerate(self._labels):
            start, stop = np.searchsorted(rows, [label.start, label.stop]).tolist()
            if start == stop or label.channel not in names:
                continue
            moved = replace(label, channel=names[label.channel], start=start, stop=stop)
            for entry in truth.entries_for([moved], chunk):
                record, end = self._ends.get(at, (None, None))
                self._ends[at] = entry["record"], entry["end"]
                entries.append(
                    entry | ({collection.CONTINUED: end} if record == entry["record"] else {})
                )
        return entries


def _storable(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """With text for the values that no record's attribute can hold."""
    kept = {}
    for name, value in attrs.items():
        try:
            pack({name: value}, "the data")
            kept[name] = value
        except FidiagError:
            warn(f"The attribute {name!r} is a {type(value).__name__}, and is kept as text.")
            kept[str(name)] = ascii(str(value))[1:-1]
    return kept
