"""Export datasets, results and episodes as CSV."""

import csv
import itertools
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.files import new_file
from fidiag._api.inputs import read_in_pieces
from fidiag._errors import FidiagError
from fidiag._readers.formats.formulas import guarded
from fidiag._readers.options import in_utc

_CELLS_PER_BLOCK = 2**18


def to_csv(thing: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a dataset, a result, a test signal or a table of episodes as CSV, in UTF-8.

    Numbers keep every digit, and a missing one is an empty cell. Text that a spreadsheet would
    run as a formula gets an apostrophe before it. The file appears whole or not at all, and
    keeps the permissions of one that it replaces.

    Parameters
    ----------
    thing
        What to write.
    path, overwrite
        The file, and whether it may replace one.
    """
    import pandas as pd

    if isinstance(thing, pd.DataFrame):
        rows = _table_rows(thing)
    elif isinstance(thing, xr.Dataset) and "time" in thing.dims:
        rows = _dataset_rows(read_in_pieces(thing))
    else:
        raise FidiagError(
            f"to_csv takes a dataset, a result or a table of episodes, not this "
            f"{type(thing).__name__}. Use fidiag.save for a model."
        )
    with new_file(path, overwrite=overwrite) as file:
        names = next(rows)
        # Excel reads UTF-8 only behind a byte-order mark, which other programs dislike.
        file.write("" if "".join(names).isascii() else "\ufeff")
        csv.writer(file).writerows(itertools.chain([names], rows))


def _text(cell: Any) -> str:
    text = ", ".join(map(str, cell)) if isinstance(cell, tuple | list | np.ndarray) else str(cell)
    return guarded(text)


def _cell(cell: Any) -> Any:
    if cell is None or isinstance(cell, int | float | np.number):
        return None if cell != cell else cell
    return _text(cell)


def _cells(values: Any, dates: Any = "ns", *, utc: bool = False) -> list[Any]:
    """A column for the csv module, which writes None as an empty cell."""
    kind = values.dtype.kind
    if kind == "M":
        texts = np.datetime_as_string(values, dates, "UTC" if utc else "naive").tolist()
        return [None if text == "NaT" else text.replace("T", " ") for text in texts]
    if kind == "m":
        values, kind = values / np.timedelta64(1, "s"), "f"
    if kind == "f":
        return [value if value == value else None for value in values.tolist()]
    if kind in "biu":
        return list((values.astype(int) if kind == "b" else values).tolist())
    return [_cell(cell) for cell in values]


def _resolution(values: Any) -> str:
    """The coarsest unit that loses nothing of these dates."""
    known = values[~np.isnat(values)] if values.dtype.kind == "M" else values[:0].astype("M8[s]")
    return next((u for u in ("s", "ms", "us") if (known.astype(f"M8[{u}]") == known).all()), "ns")


def _table_rows(table: Any) -> Iterator[Any]:
    if any(name is not None for name in table.index.names) or table.index.dtype.kind in "mM":
        table = table.reset_index(allow_duplicates=True)
    yield [_text(name) for name in table.columns]
    columns = []
    for _, column in table.items():
        plain = isinstance(column.dtype, np.dtype) and column.dtype != object
        values = column.to_numpy() if plain else column.to_numpy(object, na_value=None)
        columns.append(_cells(values, _resolution(values), utc=in_utc(table)))
    yield from zip(*columns, strict=True)


def _headers(data: xr.Dataset, name: str) -> list[str]:
    """One name a column: a signal's own, or else as in `score: level`."""
    dims = [dim for dim in data[name].dims if dim != "time"]
    labels = [", ".join(map(str, at)) for at in itertools.product(*(data[d].values for d in dims))]
    if (name, *dims) in (("u", "input"), ("y", "output")) and dims[0] in data.variables:
        known = data.variables.get(f"{dims[0]}_unit")
        units = [""] * len(labels) if known is None else known.values.tolist()
        return [
            f"{label} [{unit}]"
            if unit and not label.endswith((f"[{unit}]", f"({unit})"))
            else label
            for label, unit in zip(labels, units, strict=True)
        ]
    return [f"{name}: {label}" for label in labels] if dims else [name]


def _dataset_rows(data: xr.Dataset) -> Iterator[Any]:
    names = [str(n) for n, v in data.data_vars.items() if "time" in v.dims or not v.dims]
    # An archive may hold its variables in any order.
    names.sort(key=lambda name: {"u": 0, "y": 1}.get(name, 2))
    time = data["time"].values
    counted = data.attrs.get("time_unit") == "sample"
    if counted and time.dtype.kind == "f" and (time % 1 == 0).all():
        time = time.astype(np.int64)
    header = [text for name in names for text in _headers(data, name)]
    dated = "timestamp" if "time" in header else "time"
    header.insert(0, dated if time.dtype.kind == "M" else "sample" if counted else "time [s]")
    yield [_text(text) for text in header]
    dates, size = _resolution(time), max(_CELLS_PER_BLOCK // len(header), 1)
    for start in range(0, len(time), size):
        block = data[names].isel(time=slice(start, start + size), missing_dims="ignore").compute()
        columns = [_cells(time[start : start + size], dates, utc=in_utc(data))]
        for name in names:
            variable = block.variables[name]
            if variable.dims:
                values = variable.transpose("time", ...).values
                columns += map(_cells, values.reshape(len(values), -1).T)
            else:
                columns.append(_cells(variable.values.reshape(1)) * len(columns[0]))
        yield from zip(*columns, strict=True)
