"""Label data from a table, list what is labelled, and digest data."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fidiag._api.injection import labelled
from fidiag._api.inputs import signals_of
from fidiag._api.reading import opened_dataset
from fidiag._core.checks import name_list, require_distinct
from fidiag._core.data.collection import attrs_by_record, numbers_in, scalar_attrs
from fidiag._core.data.layout import time_attrs
from fidiag._core.data.origin import digest_of
from fidiag._core.data.signals import Signals
from fidiag._core.data.truth import labels_in, record_numbers, with_labels
from fidiag._readers.fault_list import read_fault_list

_COLUMNS = ("record", "channel", "kind", "size", "start", "end")


def catalog(source: Any) -> pd.DataFrame:
    """List the records of a collection and their faults, without reading the signals.

    Parameters
    ----------
    source
        A dataset, or the path or URL of a store.

    Returns
    -------
    A table with a row for each labelled fault, and one for each record without any: `record`,
    `channel`, `kind`, `size`, and the times of the first and last faulty sample, `start` and
    `end`. What is not known is missing. The labels' further details and the record's attributes
    follow. An attribute that is called like an earlier column gets "record_" before its name.

    Examples
    --------
    >>> import fidiag
    >>> healthy = fidiag.dataset([0, 0, 0], [5, 5, 5]).assign_attrs(operator="A")
    >>> fidiag.catalog(fidiag.inject(healthy, fidiag.Fault("y1", "bias", 2, start=1)))
       record channel  kind  size  start  end operator
    0       0      y1  bias   2.0    1.0  2.0        A
    """
    data = opened_dataset(source)
    data = data.drop_vars([name for name in data.variables if name not in _needed(data)]).compute()
    record, time = record_numbers(data), data.variables["time"].values
    rows: dict[int, list[dict[str, Any]]] = {number: [] for number in numbers_in(data)}
    for each in labels_in(data):
        span = {"start": time[each.start], "end": time[each.stop - 1]}
        rows[record[each.start].item()].append({"channel": each.channel, **span, **each.details})
    faults = [{"record": at, **row} for at, own in rows.items() for row in own or [{}]]
    names = list(dict.fromkeys([*_COLUMNS, *(name for row in faults for name in row)]))
    scalars = scalar_attrs(data, [name for name, each in data.variables.items() if not each.dims])
    attrs = attrs_by_record(scalars | data.attrs, rows)
    for row in faults:
        row |= {f"record_{k}" if k in names else k: v for k, v in attrs[row["record"]].items()}
    names = list(dict.fromkeys([*names, *(name for row in faults for name in row)]))
    types: dict[str, Any] = {"channel": object, "kind": object, "size": float}
    types |= dict.fromkeys(("start", "end"), time.dtype if time.dtype.kind in "mM" else float)
    table = pd.DataFrame(
        {
            name: pd.Series([row.get(name) for row in faults], dtype=types.get(name))
            for name in names
        }
    )
    table.attrs = time_attrs(data)
    return table


def _needed(data: xr.Dataset) -> list[Any]:
    scalars = [name for name, each in data.variables.items() if not each.dims]
    return ["time", "record", "fault", "channel", *scalars]


def label(
    data: xr.Dataset,
    faults: Any,
    *,
    process_faults: str | Sequence[str] = (),
    timezone: str | None = None,
    day_first: bool | None = None,
) -> xr.Dataset:
    """A copy of `data` with the faults of a table labelled, and all other samples as healthy.

    Parameters
    ----------
    data
        A dataset. Labels that it has already are kept.
    faults
        A maintenance list, or those rows of `events` that were confirmed: a DataFrame, a list of
        dicts, or a CSV or Excel file. It needs the columns `channel`, `start` and `end`, and may
        have `kind`, `size` and `record`. Times are as for `read`, with both ends included, and an
        empty one is that end of the data. A list's further columns stay with its labels. An empty
        list labels the data as healthy.
    process_faults
        Names in the column `channel` that are no signal's, such as "leak".
    timezone
        The zone of the list's dates, if the data's are in UTC and the list gives none.
    day_first
        Whether 01/02/2024 is in February.

    Examples
    --------
    >>> import fidiag
    >>> log = fidiag.dataset(None, [5, 7, 7, 5], dt=60, outputs="level")
    >>> repairs = [{"channel": "level", "start": 60, "end": 120, "kind": "bias"}]
    >>> fidiag.label(log, repairs)["fault"].values.ravel().tolist()
    [False, True, True, False]
    """
    signals = Signals.of(data)
    known = data["channel"].values.tolist() if "channel" in data.coords else []
    others = name_list(process_faults, "process_faults")
    require_distinct([*signals.layout.channels, *others])
    channels = list(dict.fromkeys([*signals.layout.channels, *known, *others]))
    found = read_fault_list(faults, signals, channels, timezone=timezone, day_first=day_first)
    active = np.zeros((len(signals), len(channels)), bool)
    for each in found:
        active[each.start : each.stop, channels.index(each.channel)] = True
    marked = labelled(signals.data, channels, active, np.where(active, np.nan, 0))
    if "fault_signal" not in data:
        marked = marked.drop_vars("fault_signal")
    marked.encoding = dict(data.encoding)
    return with_labels(marked, found)


def digest(data: Any) -> str:
    """A checksum of the signals, which tells whether a model was fitted on them.

    It covers the values in their order, and where records begin or time breaks. Names, times,
    labels and attributes do not count, and neither does how the data are stored or chunked.

    Parameters
    ----------
    data
        A dataset, a python-control time response, or the path or URL of a store.

    Examples
    --------
    >>> import fidiag
    >>> healthy = fidiag.simulate(fidiag.paper.repaired_plant(), 1500, noise=0.01, seed=0)
    >>> fidiag.fit(healthy, horizon=8).provenance["digest"] == fidiag.digest(healthy)
    True
    """
    is_path = isinstance(data, str | os.PathLike)
    return digest_of(signals_of(opened_dataset(data) if is_path else data))
