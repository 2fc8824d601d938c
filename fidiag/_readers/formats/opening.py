"""Open any source as a table. A file's format is told by its content, never by its name."""

import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fidiag._errors import FidiagError, suggestion
from fidiag._readers.formats import arrays, matlab, recorders
from fidiag._readers.formats.labview import read_labview
from fidiag._readers.formats.settings import with_stated_time
from fidiag._readers.formats.stacked import unstacked
from fidiag._readers.formats.text import opened, read_text, tidy
from fidiag._readers.formats.workbook import read_xls, read_xlsx
from fidiag._readers.options import Options
from fidiag._readers.table import Batch, Cells, Lazy, Notes, Table

Reader = Callable[[Path, Options], Table]
_SIGNATURES: dict[bytes, Reader] = {
    b"PAR1\x15": arrays.read_parquet,
    b"\x93NUMPY": arrays.read_npy,
    b"MATLAB 7.3 MAT": matlab.read_hdf5,
    b"MATLAB 7.0 MAT": matlab.read_hdf5,  # as the first releases with version 7.3 wrote
    b"MATLAB 5.0 MAT": matlab.read_matlab,
    b"TDSm": recorders.read_tdms,
    b"MDF     ": recorders.read_mdf,
    b"UnFinMF ": recorders.read_mdf,
    b"ULog\x01\x12\x35": recorders.read_ulog,
    b"\xd0\xcf\x11\xe0": read_xls,
}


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
    return with_stated_time(unstacked(_as_written(source, options), options), options)


def _as_written(source: Any, options: Options) -> Table:
    if isinstance(source, pd.DataFrame):
        return arrays.read_frame(source, options)
    if isinstance(source, np.ndarray):
        return arrays.read_array(source, options)
    if not isinstance(source, str | os.PathLike):
        raise FidiagError("Give a path, a DataFrame, or a list of them.")
    path = _existing(source)
    reader = _binary_reader(path)
    if reader is None:
        with opened(path, options.encoding) as (text, _):
            labview = tidy(text.read(30)).startswith("LabVIEW Measurement")
        return (read_labview if labview else read_text)(path, options)
    with _blaming_the_file():
        table = reader(path, options)

    # Some formats are read only as their columns are wanted, so damage may show later.
    def head(number: int) -> Cells:
        with _blaming_the_file():
            return table.head[number]

    def batches(wanted: Sequence[int], notes: Notes) -> Iterator[Batch]:
        with _blaming_the_file():
            yield from table.batches(wanted, notes)

    return replace(table, head=Lazy(len(table.columns), head), batches=batches)


@contextmanager
def _blaming_the_file() -> Iterator[None]:
    try:
        yield
    except FidiagError:
        raise
    except Exception as error:
        # Each library has its own errors for a damaged file, and none lists them all.
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise FidiagError(
            f"It is damaged, or holds more than plain numbers ({reason}). Export it again."
        ) from error


def _existing(source: Any) -> Path:
    path = Path(os.path.expanduser(source))  # noqa: PTH111, as Path raises on an unknown user
    if path.is_file():
        return path
    if "://" in str(source):
        raise FidiagError("Only local files are read. Download it first.")
    if path.exists():
        raise FidiagError("It is neither a plain file nor an archive. Give the log files' paths.")
    near = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    hint = suggestion(path.name, near)
    raise FidiagError(
        f"There is no such file. {hint if 'mean' in hint[:13] else 'Check the path.'}"
    )


def _binary_reader(path: Path) -> Reader | None:
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith(b"PK\x03\x04"):
        return _read_zipped
    for signature, reader in _SIGNATURES.items():
        if start.startswith(signature):
            return reader
    # Version 4 has no signature.
    return matlab.read_matlab if path.suffix.lower() == ".mat" and b"\0\0" in start else None


def _read_zipped(path: Path, options: Options) -> Table:
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return read_xlsx(path, options)
    if all(member.endswith(".npy") for member in members):
        return arrays.read_npz(path, options)
    raise FidiagError("It is a zip file, but no .xlsx workbook. Unpack it, or save it as CSV.")
