"""Read logs, archives and DataFrames into datasets."""

import os
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from fidiag._errors import FidiagError
from fidiag._readers.options import Options

if TYPE_CHECKING:
    from fidiag._readers.description import Description
    from fidiag._readers.lines import LineReader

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
    time_unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    date_format: str | None = None,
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
    columns: Mapping[str, int] | None = None,
) -> xr.Dataset:
    """Read a log as a dataset. What the file leaves ambiguous is refused, and never guessed.

    Parameters
    ----------
    path
        A log file (delimited text, Excel, Parquet, MATLAB, LabVIEW, NumPy), an archive or a
        DataFrame. A list of them gives several records.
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
    time_unit
        What numeric time counts, if the header does not say: "ms", "min", "h" …, or "excel".
    timezone
        The zone of dates that give none, such as "Europe/Berlin". Zoned dates become UTC.
    day_first, date_format
        Whether 01/02/2024 is in February; or a `strptime` format, for unusual dates.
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
    columns
        The column number of each name, used only if the file has no header.
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    from fidiag._readers.datasets import joined

    if _is_store(path) and all(value is None for value in options.values()):
        return _stored(path, lazy=False)
    return joined(list(read_chunks(path, **options)))


def read_chunks(
    path: Any, *, progress: Callable[[int], object] | None = None, **options: Any
) -> Iterator[xr.Dataset]:
    """What `read` gives, as consecutive small datasets. Text and archives take flat memory.

    `progress` is called with the bytes read so far, over all files. An error in a late row is
    raised when that row is reached, and warnings come at the end of each file.
    """
    from fidiag._readers import datasets
    from fidiag._readers.formats.opening import naming, title
    from fidiag._readers.time.stretch import Stretch

    settings = Options.of(options)
    sources = list(path) if isinstance(path, list | tuple | Iterator) else [path]
    if not sources:
        raise FidiagError("The list of logs is empty. Give at least one.")
    stretches = [Stretch(settings) for _ in sources]
    done = 0

    def report(position: int) -> None:
        if progress:
            progress(done + position)

    def chunks(source: Any, stretch: Stretch) -> Iterator[xr.Dataset]:
        nonlocal done
        if isinstance(source, xr.Dataset) or _is_store(source):
            data = source if isinstance(source, xr.Dataset) else _stored(source, lazy=True)
            with naming(source):
                yield from datasets.stored_chunks(data, settings, stretch)
        else:
            yield from datasets.log_chunks(source, settings, stretch, report)
        done += datasets.size_of(source)
        report(0)

    empty = True
    for chunk in datasets.as_records(zip(sources, map(chunks, sources, stretches), strict=True)):
        empty = False
        yield chunk
    if empty:
        raise FidiagError(f"{title(sources[0])}: {stretches[0].nothing()}")


def describe(path: Any, **options: Any) -> "Description":
    """What is understood of one log, given the options of `read`. Doubts are listed, not raised."""
    from fidiag._readers import description

    return description.describe(path, Options.of(options))


def line_reader(head: Iterable[str] = (), **options: Any) -> "LineReader":
    """A parser of single lines, for a text log that begins with `head`. Options as for `read`."""
    from fidiag._readers.lines import LineReader

    return LineReader(head, Options.of(options))


def _is_store(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    # Plain logs are ruled out first, as the archives' libraries are slow to import.
    plain = os.path.isfile(source) and not zipfile.is_zipfile(source)  # noqa: PTH113
    if plain and not str(source).lower().endswith(".zip"):
        return False
    from fidiag._archive import is_store

    return is_store(source)


def _stored(path: Any, *, lazy: bool) -> xr.Dataset:
    from fidiag._api.storage import load

    data = load(path, lazy=lazy)
    if not isinstance(data, xr.Dataset) or "y" not in data.data_vars:
        raise FidiagError(f"{path} holds a model or a result, not data. Open it with fidiag.load.")
    return data
