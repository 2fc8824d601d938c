"""Sources whose columns have types already: DataFrames, Parquet, MATLAB and NumPy files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fidiag._errors import FidiagError
from fidiag._readers.formats.grid import require_upright
from fidiag._readers.formats.header import NoRowsError
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS, Batch, Cells, Column, Notes, Table, row_numbers
from fidiag._readers.units import unit_of

_PLAUSIBLE_SIGNALS = 16
_MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical")


def _table(format: str, columns: Sequence[Column], cells: Sequence[Cells]) -> Table:
    if not any(map(len, cells)):
        raise NoRowsError(
            "It holds no rows of numbers. Save the signals as plain vectors or matrices."
        )

    def batches(wanted: Sequence[int], notes: Notes) -> Iterator[Batch]:
        sizes = {len(cells[number]): table.label(number) for number in wanted}
        if len(sizes) > 1:
            found = " and ".join(f"{label} has {size}" for size, label in sizes.items())
            raise FidiagError(f"The signals differ in length: {found} samples. Cut them to one.")
        yield Batch(row_numbers(min(sizes)), {number: cells[number] for number in wanted})

    head = [column[:HEAD_ROWS] for column in cells]
    table = Table(format, columns, head, batches, lengths=[len(column) for column in cells])
    return table


def _cells(values: Any) -> Cells:
    """A pandas column as numbers, dates or text."""
    kind = values.dtype.kind
    if kind == "M":
        return pd.DatetimeIndex(values)
    if kind == "m":
        return pd.TimedeltaIndex(values).total_seconds().to_numpy()
    if kind in "biufc" and isinstance(values.dtype, np.dtype):
        return values.to_numpy()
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
    columns = [Column() if unnamed else Column(name.strip(), unit_of(name)) for name in labels]
    cells = [_cells(frame.iloc[:, number]) for number in range(frame.shape[1])]
    index, time = frame.index, None
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    for level in map(index.get_level_values, range(index.nlevels)):
        if level.name is None and level.dtype.kind in "iu":
            continue
        if level.dtype.kind in "mM" or (level.name is None and level.dtype.kind == "f"):
            time = len(columns)
        name = "" if level.name is None or unnamed else str(level.name)
        columns.append(Column(name, "s" if level.dtype.kind == "m" else unit_of(name)))
        cells.append(_cells(level))
    for number, dtype in enumerate(frame.dtypes):
        if dtype.kind == "m":
            columns[number] = replace(columns[number], unit="s")
    return replace(_table(format, columns, cells), time=time)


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
    variables = {}
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                variables[name] = archive[name]
            except ValueError as error:
                # Pickled variables are never loaded, but must not keep the others from being read.
                if "pickle" not in str(error):
                    raise
    return _variables("NumPy", variables, options)


def read_matlab(path: Path, options: Options) -> Table:
    from scipy.io import loadmat

    with path.open("rb") as file:
        found = loadmat(file, simplify_cells=True)
    named = {name: value for name, value in found.items() if not name.startswith("__")}
    return _variables("MATLAB", dict(_flattened(named)), options)


def _flattened(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if isinstance(value, list) and all(isinstance(item, dict) for item in value):
            for index, item in enumerate(value, start=1):
                yield from _flattened(item, f"{prefix}{name}{index}.")
        elif isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            yield prefix + name, value


def read_hdf5(path: Path, options: Options) -> Table:
    """MATLAB's version 7.3, which is HDF5 with the axes reversed."""
    import h5py

    variables = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.external:
            return
        kind = item.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        plain = kind.startswith(_MATLAB_NUMBERS) and "MATLAB_empty" not in item.attrs
        if plain and item.dtype.kind in "biuf" and not item.is_virtual:
            variables[name.replace("/", ".")] = np.asarray(item).T

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return _variables("MATLAB 7.3", variables, options)


def _variables(format: str, variables: Mapping[str, Any], options: Options) -> Table:
    """Vectors are columns, and a matrix y expands to y1, y2 …."""
    arrays = {name: np.squeeze(array) for name, array in variables.items()}
    vectors = {len(array) for array in arrays.values() if array.ndim == 1}
    columns, cells = [], []
    for name, array in arrays.items():
        field = name.rpartition(".")[2]
        if array.ndim == 1 and array.dtype.names:
            columns += [Column(member, group=name) for member in array.dtype.names]
            cells += [_cells(pd.Series(array[member])) for member in array.dtype.names]
        elif array.ndim == 1:
            unit = "s" if array.dtype.kind == "m" else unit_of(name)
            columns.append(Column(name, unit, (field, f"{name}1")))
            cells.append(_cells(pd.Series(array)))
        elif array.ndim == 2:
            rows, width = array.shape
            wide = width > rows and (width > _PLAUSIBLE_SIGNALS or width in vectors)
            signals = (
                array if (wide if options.transpose is None else options.transpose) else array.T
            )
            for index, signal in enumerate(signals, start=1):
                columns.append(Column(f"{name}{index}", "", (f"{field}{index}",), name))
                cells.append(signal if signal.dtype.kind in "biuf" else _cells(pd.Series(signal)))
    return _table(format, columns, cells)
