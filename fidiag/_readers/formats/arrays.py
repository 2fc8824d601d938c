"""Sources whose columns have types already: DataFrames, Parquet and NumPy files."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fidiag._errors import FidiagError
from fidiag._readers.formats.grid import require_upright
from fidiag._readers.formats.variables import Variable, expanded, variables_table, vector_length
from fidiag._readers.options import Options
from fidiag._readers.table import Cells, Column, Table
from fidiag._readers.units import unit_of


def cells_of(values: Any) -> Cells:
    """A pandas column as numbers, dates or text."""
    kind = values.dtype.kind
    if kind == "M":
        return pd.DatetimeIndex(values)
    if kind == "m":
        return pd.TimedeltaIndex(values).total_seconds().to_numpy()
    if kind in "biufc" and isinstance(values.dtype, np.dtype):
        return values.to_numpy(values.dtype.newbyteorder("="))
    if kind in "biuf":
        return values.to_numpy(np.float64, na_value=np.nan)
    texts = [_text(cell) for cell in values.astype(object)]
    return pa.array(texts, pa.string(), mask=np.asarray(values.isna())).fill_null("")


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.17e}"
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def read_frame(frame: Any, options: Options, format: str = "DataFrame") -> Table:
    """The index comes after the columns, so that these keep their numbers."""
    frame = frame.T if options.transpose else frame
    unnamed = list(frame.columns) == list(range(frame.shape[1]))
    labels = [
        " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        for label in frame.columns
    ]

    def load(number: int, rows: slice) -> Cells:
        return cells_of(frame.iloc[rows, number])

    columns = []
    for number, (name, dtype) in enumerate(zip(labels, frame.dtypes, strict=True)):
        unit = "s" if dtype.kind == "m" else unit_of(name)
        column = Column("" if unnamed else name.strip(), unit)
        columns.append(Variable(column, len(frame), partial(load, number)))
    index, time = frame.index, None
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    for level in map(index.get_level_values, range(index.nlevels)):
        if level.name is None and level.dtype.kind in "iu":
            continue
        if level.dtype.kind in "mM" or (level.name is None and level.dtype.kind == "f"):
            time = len(columns)
        name = "" if level.name is None or unnamed else str(level.name)
        column = Column(name, "s" if level.dtype.kind == "m" else unit_of(name))
        columns.append(Variable.of(column, cells_of(level)))
    return replace(variables_table(format, columns, options), time=time)


def read_parquet(path: Path, options: Options) -> Table:
    with path.open("rb") as file:
        return read_frame(pd.read_parquet(file), options, "Parquet")


def read_array(array: Any, options: Options, format: str = "NumPy") -> Table:
    if array.ndim not in (1, 2):
        raise FidiagError(
            f"It holds an array of shape {array.shape}, not time × signal. Cut it into records "
            "with NumPy, and give those to fidiag.dataset."
        )
    if array.dtype.names:
        return read_frame(pd.DataFrame(array.ravel()), options, format)
    array = array.reshape(len(array), -1) if array.size else np.empty((0, 0))
    array = array.T if options.transpose else array
    require_upright(len(array), array.shape[1], options)
    return read_frame(pd.DataFrame(array), Options(), format)


def read_npy(path: Path, options: Options) -> Table:
    return read_array(np.load(path, allow_pickle=False), options)


def read_npz(path: Path, options: Options) -> Table:
    arrays = {}
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                arrays[name] = archive[name]
            except ValueError as error:
                # Pickled variables are never loaded, but must not keep the others from being read.
                if "pickle" not in str(error):
                    raise
    lengths = set(map(vector_length, arrays.values()))
    variables = []
    for name, array in arrays.items():
        if members := array.dtype.names:
            variables += [
                Variable.of(Column(member, group=name), cells_of(pd.Series(array[member].ravel())))
                for member in (members if vector_length(array) else ())
            ]
            continue
        for variable in expanded(name, array, options, lengths):
            column = (
                replace(variable.column, unit="s") if array.dtype.kind == "m" else variable.column
            )
            cells = variable.load(slice(None))
            cells = cells if cells.dtype.kind in "biuf" else cells_of(pd.Series(cells))
            variables.append(Variable.of(column, cells))
    return variables_table("NumPy", variables, options)
