"""Record in a dataset what each simulated or injected fault was."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.faults import Fault, _fault_list, _span
from fidiag._core.data.truth import Label, record_numbers, record_spans, with_labels

_PLACE = ("channel", "start", "stop", "record", "signal")
_SIZELESS = ("frozen", "stuck", "swapped")


def listed(faults: Fault | Iterable[Fault]) -> list[Fault]:
    """Faults that can be gone through twice."""
    return _fault_list(faults)


def recorded(data: xr.Dataset, faults: Iterable[Fault]) -> xr.Dataset:
    """`data` hold these faults already, and mark them in `fault`."""
    edges = [0, *(stop for _, stop in record_spans(record_numbers(data)))]
    known = data["channel"].values.tolist()
    return with_labels(data, [x for each in faults for x in _labels(each, edges, known)])


def _labels(fault: Fault, edges: list[int], known: Sequence[str]) -> Iterator[Label]:
    """One for each channel that the fault names, in any of its fields."""
    given = {each.name: getattr(fault, each.name) for each in fields(fault)}
    kind = str(fault.kind)
    details: dict[str, Any] = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in given.items()
        if name not in _PLACE and isinstance(value, str | int | float | np.number)
    }
    details |= {"kind": kind, "size": None if kind in _SIZELESS else float(fault.size)}
    names = [fault.channel, *(x for name, x in details.items() if name != "kind" and x in known)]
    rows = _span(fault, edges)
    for name in dict.fromkeys(names):
        # The second channel's label names the first in its place.
        own = {
            key: fault.channel if key != "kind" and x == name else x for key, x in details.items()
        }
        yield Label(name, int(rows.start), int(rows.stop), own)
