"""Open any source as a table. A file's format is told by its content, never by its name."""

import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fidiag._errors import FidiagError, suggestion
from fidiag._plugins.registry import registry
from fidiag._readers.formats import arrays
from fidiag._readers.formats.plugged import Request, reader_for, table_from
from fidiag._readers.formats.settings import with_stated_origin, with_stated_time
from fidiag._readers.formats.stacked import unstacked
from fidiag._readers.formats.text import read_text
from fidiag._readers.options import Options
from fidiag._readers.table import Batch, Cells, Lazy, Notes, Table

# The modules that each of fidiag's extras installs.
_EXTRAS = {"asammdf": "mdf", "nptdms": "tdms", "pyulog": "ulog"}


def title(source: Any) -> str:
    """What messages call a source."""
    is_path = isinstance(source, str | os.PathLike)
    return str(source) if is_path else f"The {type(source).__name__}"


@contextmanager
def naming(source: Any) -> Iterator[None]:
    """Say which file an error is about, and make a failure to read it a FidiagError."""
    try:
        yield
    except FidiagError as error:
        raise FidiagError(f"{title(source)}: {error}") from error
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise FidiagError(f"{title(source)} cannot be read: {reason}. Check the file.") from error


def open_table(source: Any, options: Options) -> Table:
    if isinstance(source, Table):
        return source
    return understood(_as_written(source, options), options)


def understood(table: Table, options: Options) -> Table:
    """With a column for each tag, and with what the settings say of time."""
    return with_stated_time(unstacked(with_stated_origin(table, options), options), options)


def _as_written(source: Any, options: Options) -> Table:
    if isinstance(source, pd.DataFrame):
        return arrays.read_frame(source, options)
    if isinstance(source, np.ndarray):
        return arrays.read_array(source, options)
    request = Request(source, options)
    if found := reader_for(request):
        return _guarded(partial(table_from, found[1], request, options), found[0])
    if not isinstance(source, str | os.PathLike):
        raise FidiagError("Give a path, a DataFrame, or a list of them.")
    path = _existing(source)
    for signature, read in (
        (b"PAR1\x15", arrays.read_parquet),
        (b"\x93NUMPY", arrays.read_npy),
        (b"PK\x03\x04", _read_zipped),
    ):
        if request.first_bytes.startswith(signature):
            return _guarded(partial(read, path, options))
    return read_text(path, options)


def _guarded(make: Callable[[], Table], reader: str = "") -> Table:
    """Some formats are read only as their columns are wanted, so damage may show later."""
    with _blaming_the_file(reader):
        table = make()

    def head(number: int) -> Cells:
        with _blaming_the_file(reader):
            return table.head[number]

    def batches(wanted: Sequence[int], notes: Notes) -> Iterator[Batch]:
        with _blaming_the_file(reader):
            yield from table.batches(wanted, notes)

    return replace(table, head=Lazy(len(table.columns), head), batches=batches)


@contextmanager
def _blaming_the_file(reader: str) -> Iterator[None]:
    try:
        yield
    except FidiagError:
        raise
    except ImportError as error:
        extra = _EXTRAS.get(error.name or "")
        remedy = f"Install it with pip install 'fidiag[{extra}]'." if extra else "Install it."
        raise FidiagError(f"Its format needs {error.name or error}. {remedy}") from error
    except Exception as error:
        # Each library has its own errors for a damaged file, and none lists them all.
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        if reader and registry().find("reader", reader).package != "fidiag":
            raise FidiagError(
                f"The reader {reader!r} failed on it ({type(error).__name__}: {reason}). Check "
                "the source, or run fidiag.testing.check_reader."
            ) from error
        raise FidiagError(
            f"It is damaged, or holds more than plain numbers ({reason}). Export it again."
        ) from error


def _existing(source: Any) -> Path:
    path = Path(os.path.expanduser(source))  # noqa: PTH111, as Path raises on an unknown user
    if path.is_file():
        return path
    if "://" in str(source):
        raise FidiagError("Only local files are read. Download it first, or add a reader plugin.")
    if path.exists():
        raise FidiagError("It is neither a plain file nor an archive. Give the log files' paths.")
    near = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    hint = suggestion(path.name, near)
    raise FidiagError(
        f"There is no such file. {hint if 'mean' in hint[:13] else 'Check the path.'}"
    )


def _read_zipped(path: Path, options: Options) -> Table:
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if all(member.endswith(".npy") for member in members):
        return arrays.read_npz(path, options)
    raise FidiagError("It is a zip file, but no .xlsx workbook. Unpack it, or save it as CSV.")
