"""The one door for data: open logs, archives and DataFrames, and hand out datasets."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from copy import copy
from typing import Any, Literal, Self

import xarray as xr

from fidiag._api.inputs import without_responses
from fidiag._api.long_data import gathered, is_long
from fidiag._archive import NOUNS, is_foreign, is_store, read_foreign, read_store
from fidiag._archive.files import file_name
from fidiag._core.data.layout import Layout
from fidiag._core.data.signals import Signals
from fidiag._errors import FidiagError, counted, listing, warn
from fidiag._readers import datasets, description
from fidiag._readers.formats.opening import naming, open_table, title
from fidiag._readers.options import Options
from fidiag._readers.side_by_side import joined_table

_BYTES_PER_TASK = 2**24
_MOST_NAMED = 5
Columns = str | int | Iterable[str | int] | Mapping[str, str | int] | None


def read(
    path: Any,
    *,
    inputs: Columns = None,
    outputs: Columns = None,
    time: str | int | Sequence[str | int] | None = None,
    dt: float | None = None,
    start: Any = None,
    end: Any = None,
    when: str | None = None,
    types: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    date_format: str | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    gaps: Literal["split", "missing"] | None = None,
    unordered: Literal["drop", "split", "sort"] | None = None,
    resample: float | None = None,
    hold: float | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    transpose: bool | None = None,
    side_by_side: bool | None = None,
    columns: Mapping[str, int] | None = None,
) -> xr.Dataset:
    """Read a log as a dataset. What the file leaves ambiguous is refused, and never guessed.

    Parameters
    ----------
    path
        A log file (delimited text, Excel, Parquet, MATLAB, LabVIEW, NumPy, TDMS, MDF, ULog), an
        archive, a DataFrame or a python-control time response, whose inputs, outputs and states
        are then the columns. A list of them gives several records, each with its own labels and
        attributes. An archive may be at an fsspec URL, or be a Zarr store that xarray wrote.
    inputs, outputs
        Columns by name or 0-based number, or as {name: column}. A name matches whatever its
        spaces, letter case and bracketed unit, and the channel is called as it was asked for.
        Without `outputs`, every other column of numbers is one.
    time
        The column of time, or [date, clock]. It is found when not given. False says that there
        is none.
    dt
        The sample time in seconds, for a log without time.
    start, end
        The stretch to keep, both included: seconds, or dates as the log's own clock shows them.
        Lists give several stretches, each a record.
    when
        A running condition for `fit`. The columns that it names are kept, also those that are no
        channels. No row is left out.
    types
        By channel: "angle", "counter", "state" or "plain". `fit` finds those that are not given.
        The values stay as they were logged, but `resample` averages an angle as an angle.
    time_unit
        What numeric time counts, if the header does not say: "ms", "min", "h" …, or "excel".
    timezone
        The zone of dates that give none, such as "Europe/Berlin". Zoned dates become UTC.
    day_first, date_format
        Whether 01/02/2024 is in February; or a `strptime` format, for unusual dates.
    missing
        Codes that mean no value, such as -9999 or "Bad": one or a list. They apply to every signal,
        and never to time. A diagnoser that is fitted on the dataset keeps them in `read_options`.
    gaps
        After a gap, "split" (the default) begins a new record; "missing" fills it with NaN.
    unordered
        For repeated or backward times: "drop" those rows, "split" records there, or "sort".
    resample, hold
        A new sample time in seconds. Each sample is the mean of its interval, or with `hold`
        the latest value that is at most that many seconds old.
    separator, decimal, encoding
        The dialect of text. A separator of " " stands for any run of white space.
    header_row
        The row of names, counted from 1, or False if there is none.
    sheet
        A worksheet's name or 0-based number.
    transpose
        Whether each row is a signal.
    side_by_side
        Whether the logs of a list hold different signals over the same times, and not records.
    columns
        The column number of each name, used only if the file has no header.

    Examples
    --------
    >>> import fidiag, pandas
    >>> log = pandas.DataFrame({"t [ms]": [0, 500], "Valve": [40, 42], "Level [m]": [1.5, -9999]})
    >>> data = fidiag.read(log, inputs="valve", outputs="level", missing=-9999)
    >>> data.attrs["dt"], data["y"].values.ravel().tolist()
    (0.5, [1.5, nan])
    """
    return Source(**locals()).read()


class Source:
    """A log, an archive, a DataFrame or a list of them, opened with the options of `read`.

    Parameters
    ----------
    path, options
        As in `read`.
    """

    def __init__(self, path: Any, **options: Any) -> None:
        self._path, self._options = path, Options.of(options)
        given = list(path) if isinstance(path, list | tuple | Iterator) else [path]
        if not given:
            raise FidiagError("The list of logs is empty. Give at least one.")
        # Each as it was given, and as it is read: an archive is a lazy dataset from here on.
        self._parts = [(each, _opened(each, self._options)) for each in given]
        #: Whether the first part is a log, which does not tell inputs from outputs.
        self.is_log = not isinstance(self._parts[0][1], xr.Dataset)

    def using(self, **options: Any) -> Self:
        """The same source with further options, such as columns chosen from `columns`."""
        other = copy(self)
        other._options = Options.of(vars(self._options) | options)
        return other

    @property
    def columns(self) -> list[str]:
        """The names of the first part's columns. They are empty without a header."""
        [(given, part), *_], options = self._arranged()
        with naming(given):
            if isinstance(part, xr.Dataset):
                return list(Layout.of(part).channels)
            return [column.name for column in open_table(part, options).columns]

    def describe(self) -> list[description.Description]:
        """What is understood of each part. Doubts are listed, and not raised."""
        parts, options = self._arranged()
        return [description.describe(part, options) for _, part in parts]

    def read(self) -> xr.Dataset:
        """The whole dataset, in memory."""
        if self._is_as_stored():
            return self._with_origin(read_store(self._path)[1])
        return self._with_origin(datasets.joined(list(self.pieces())))

    def pieces(self, *, progress: datasets.Progress | None = None) -> Iterator[xr.Dataset]:
        """The dataset as consecutive small ones. Text and archives take flat memory.

        `progress` is called with the bytes read so far, and those of all files. An error in a late
        row is raised when that row is reached, and warnings come at the end of each file.
        """
        return datasets.as_records(*self._arranged(), progress)

    @contextmanager
    def open(
        self, *, dask: bool = False, progress: datasets.Progress | None = None
    ) -> Iterator[xr.Dataset]:
        """A context with the dataset, which is lazy if it is long, and in chunks with `dask`.

        A long log is first copied to a scratch archive, which lasts as long as the context.

        `progress` is called as in `pieces`.
        """
        if not self._is_as_stored():
            whole = gathered(self.pieces(progress=progress))
        else:
            lazy = self._parts[0][1]
            whole = nullcontext(lazy if dask or is_long(lazy) else self.read())
        with whole as data:
            samples = max(_BYTES_PER_TASK * data.sizes["time"] // data.nbytes, 1)
            yield self._with_origin(data.chunk(time=samples) if dask else data)

    def _with_origin(self, data: xr.Dataset) -> xr.Dataset:
        """In `encoding`, so that equal data stay equal however and wherever they were written."""
        if names := [file_name(x) for x, _ in self._parts if isinstance(x, str | os.PathLike)]:
            data.encoding["source"] = ", ".join(names[:_MOST_NAMED]) + " …" * bool(
                names[_MOST_NAMED:]
            )
            data.encoding["sources"] = names
        if self._options.missing:
            data.encoding["missing"] = list(self._options.missing)
        return data

    def _arranged(self) -> tuple[list[tuple[Any, Any]], Options]:
        """The parts that follow each other, and their options. Side by side, they are one."""
        if not self._options.side_by_side:
            return self._parts, self._options
        table, options = joined_table(self._parts, self._options)
        others = f" and {counted(len(self._parts) - 1, 'other log')}" * (len(self._parts) > 1)
        return [(title(self._parts[0][0]) + others, table)], options

    def _is_as_stored(self) -> bool:
        """Whether this is one archive, of which nothing else is asked."""
        given, part = self._parts[0]
        asked = {name for name, value in vars(self._options).items() if value is not None}
        if "when" in asked and isinstance(part, xr.Dataset):
            asked -= {"when"} if part.attrs.get("when") == self._options.when else set()
        plain = not asked
        return plain and given is self._path and is_store(given) and not is_foreign(given)


def opened_dataset(source: Any) -> xr.Dataset:
    """A dataset as it is, or lazily that of a store."""
    is_path = isinstance(source, str | os.PathLike)
    if is_path and not is_foreign(source):
        return _stored(source)
    return Signals.of(read_foreign(source) if is_path else source).data


def _opened(path: Any, options: Options) -> Any:
    if is_foreign(path):
        data = read_foreign(path)
        return data if "y" in data and "output" in data["y"].dims else _as_log(data, path)
    if not is_store(path):
        picked = options.inputs is not None or options.outputs is not None
        return without_responses(path, to_pick_from=picked)
    return _stored(path)


def _as_log(data: xr.Dataset, path: Any) -> Any:
    """The variables along time, as the columns of a table."""
    along = (
        "time" if "time" in data.dims else max(data.sizes, key=data.sizes.__getitem__, default="")
    )
    columns = [name for name, each in data.data_vars.items() if each.dims == (along,)]
    if not columns:
        raise FidiagError(f"{path} holds neither u and y, nor signals along one dimension.")
    if others := [name for name in data.data_vars if name not in columns]:
        warn(f"{path}: {listing(others)} is not one signal along {along!r}, and is left out.")
    table = data[columns].reset_coords(drop=True).to_dataframe()
    return table.reset_index(drop=along not in data.coords)


def _stored(path: Any) -> xr.Dataset:
    kind, data = read_store(path, lazy=True)
    if kind != "dataset":
        raise FidiagError(f"{path} holds a {NOUNS[kind]}, not data. Open it with fidiag.load.")
    return data
