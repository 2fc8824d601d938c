"""The labelled faults of a dataset.

`fault(time, channel)` says when a channel is faulty. The attribute `fault_labels` adds what each
fault was. It ties a label to a record and to time stamps, so that cutting a dataset keeps it true,
and it is JSON text, so that every format of xarray can hold it.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fidiag._core.checks import Flags, name_list
from fidiag._errors import FidiagError, warn

LABELS = "fault_labels"
_PLACE = ("record", "channel", "start", "end")


@dataclass(frozen=True)
class Label:
    """A fault from sample `start` to just before `stop`. `details` are JSON values."""

    channel: str
    start: int
    stop: int
    details: Mapping[str, Any] = field(default_factory=dict)


def record_numbers(data: xr.Dataset) -> NDArray[Any]:
    if "record" not in data.variables:
        return np.zeros(data.sizes["time"], np.int64)
    return np.asarray(data.variables["record"].values)


def record_spans(record: NDArray[Any]) -> list[tuple[int, int]]:
    """Each record's first sample, and the one after its last."""
    return _between(record[1:] != record[:-1]) if len(record) else []


def stamps(time: NDArray[Any]) -> list[Any]:
    """Times as JSON values: seconds, or dates in ISO 8601."""
    time = _plain(time)
    return list((time.astype(str) if time.dtype.kind == "M" else time).tolist())


def marks_of(data: xr.Dataset) -> dict[str, Flags]:
    """By name, when each fault that occurs is on."""
    if "fault" not in data.variables:
        return {}
    truth = data.variables["fault"]
    if set(truth.dims) != {"time", "channel"} or "channel" not in data.variables:
        raise FidiagError("The labels must be fault(time, channel), with a name for each channel.")
    values = truth.compute().transpose("channel", "time").values
    if values.dtype.kind not in "biuf" or np.isnan(values).any():
        raise FidiagError("The labels must be 0 where a fault is off and 1 where it is on.")
    names = name_list(data["channel"].values.tolist(), "The labels' channels")
    return {name: row != 0 for name, row in zip(names, values, strict=True) if row.any()}


def labels_in(data: xr.Dataset) -> list[Label]:
    """Every fault, in order of its start. One that only `fault` marks has no details."""
    marks = marks_of(data)
    if not marks:
        return []
    record, time = record_numbers(data), _plain(data.variables["time"].values)
    # Time can start again within a record that xarray has joined.
    spans = _between((record[1:] != record[:-1]) | (time[1:] <= time[:-1]))
    by_record = defaultdict(list)
    for span in spans:
        by_record[record[span[0]].item()].append(span)
    bare, found = {name: on.copy() for name, on in marks.items()}, []
    for entry in entries_of(data.attrs):
        name = entry["channel"]
        if name not in marks:
            continue
        if isinstance(entry["start"], str) != (time.dtype.kind == "M"):
            warn("The time axis was replaced, so the faults' kinds and sizes are no longer known.")
            break
        ends = np.array([entry["start"], entry["end"]], "M8" if time.dtype.kind == "M" else None)
        details = {key: value for key, value in entry.items() if key not in _PLACE}
        for first, last in by_record[entry["record"]]:
            start = first + int(np.searchsorted(time[first:last], ends[0]))
            stop = first + int(np.searchsorted(time[first:last], ends[1], "right"))
            if start < stop:
                found += [Label(name, a, b, details) for a, b in _runs(marks[name], start, stop)]
                bare[name][start:stop] = False
                break
    for name, on in bare.items():
        if on.any():
            found += [Label(name, a, b) for span in spans for a, b in _runs(on, *span)]
    return sorted(found, key=lambda each: each.start)


def entries_for(labels: Iterable[Label], data: xr.Dataset) -> list[dict[str, Any]]:
    """What `fault_labels` holds of these labels: an entry for each record that one touches."""
    record, time = record_numbers(data), data.variables["time"].values
    entries = []
    for label in labels:
        for first, stop in record_spans(record[label.start : label.stop]) if label.details else ():
            rows = [label.start + first, label.start + stop - 1]
            place = (record[rows[0]].item(), label.channel, *stamps(time[rows]))
            entries.append(dict(zip(_PLACE, place, strict=True)) | dict(label.details))
    return entries


def entries_of(attrs: Mapping[Any, Any]) -> list[dict[str, Any]]:
    try:
        entries = json.loads(attrs.get(LABELS, "[]"))
        if type(entries) is list and all(entry.keys() >= {*_PLACE} for entry in entries):
            return entries
    except (TypeError, ValueError, AttributeError):
        pass
    raise FidiagError(
        f"The attribute {LABELS!r} is not the list of faults that fidiag keeps there. Give it "
        "another name, and label the data with fidiag.label."
    )


def as_attrs(entries: list[dict[str, Any]]) -> dict[str, str]:
    return {LABELS: json.dumps(entries, allow_nan=False)} if entries else {}


def with_labels(data: xr.Dataset, labels: Iterable[Label]) -> xr.Dataset:
    """Add to what `fault_labels` holds. `fault` must mark these faults already."""
    return data.assign_attrs(as_attrs([*entries_of(data.attrs), *entries_for(labels, data)]))


def without_labels(data: xr.Dataset) -> xr.Dataset:
    bare = data.drop_vars(["fault", "fault_signal"], errors="ignore")
    bare.attrs = {name: value for name, value in data.attrs.items() if name != LABELS}
    return bare


def unknown_signal(fault: xr.DataArray) -> xr.DataArray:
    """The `fault_signal` of faults that were labelled without one."""
    return fault.copy(data=np.where(fault.values != 0, np.nan, 0.0)).drop_attrs(deep=False)


def _plain(time: NDArray[Any]) -> NDArray[Any]:
    return time / np.timedelta64(1, "s") if time.dtype.kind == "m" else time


def _between(breaks: Flags) -> list[tuple[int, int]]:
    return list(pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(breaks) + 1]))


def _runs(on: Flags, start: int, stop: int) -> list[list[int]]:
    edges = np.flatnonzero(np.diff(on[start:stop], prepend=False, append=False))
    return list((start + edges).reshape(-1, 2).tolist())
