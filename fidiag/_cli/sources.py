"""Open what a command was given: a model, and data of any length."""

import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import xarray as xr

import fidiag
from fidiag._api.diagnoser import Diagnoser
from fidiag._api.reading import read_chunks
from fidiag._archive import StoreWriter, is_store, read_store
from fidiag._archive.files import real_path
from fidiag._cli import columns, terminal
from fidiag._cli.options import Reading
from fidiag._core.data.layout import Layout
from fidiag._dask.cluster import connected
from fidiag._errors import FidiagError, listing
from fidiag._readers.options import Options

#: Longer data stay on disk, and are read a piece at a time.
MOST_BYTES_IN_MEMORY = 2**25
_BYTES_PER_TASK = 2**24


def load_model(path: str) -> Diagnoser:
    if os.path.isfile(path) and not path.lower().endswith(".zip") and not is_store(path):  # noqa: PTH113
        raise FidiagError(f"{path} is not a model. Give first the model that 'fidiag fit' wrote.")
    model = fidiag.load(path, lazy=True)
    if not isinstance(model, Diagnoser):
        raise FidiagError(
            f"{path} holds data or a result, not a model. Give first the model that "
            "'fidiag fit' wrote."
        )
    return model


@contextmanager
def opened(
    paths: Sequence[str],
    reading: Reading,
    model: Diagnoser | None = None,
    scheduler: str | None = None,
) -> Iterator[xr.Dataset]:
    """The data as one dataset, which is lazy if it is long, and on Dask given a scheduler."""
    if reading.inputs or reading.outputs:
        for word in paths[1:]:
            if not re.search(r"[./\\]", word) and not real_path(word).exists():
                raise FidiagError(
                    f"There is no file {word!r}. If it is a column, join the columns with commas, "
                    "and quote names that have spaces."
                )
    with ExitStack() as stack:
        if scheduler is not None:
            stack.enter_context(connected(scheduler))
        if len(paths) == 1 and reading == Reading() and is_store(paths[0]):
            data = _stored(paths[0])
            if data.nbytes <= MOST_BYTES_IN_MEMORY and scheduler is None:
                data = fidiag.load(paths[0])
        else:
            data = _gathered(paths, _keywords(paths[0], reading, model), stack)
        if scheduler is not None:
            data = data.chunk(time=max(_BYTES_PER_TASK * data.sizes["time"] // data.nbytes, 1))
        yield data


def is_long(data: xr.Dataset) -> bool:
    return data.nbytes > MOST_BYTES_IN_MEMORY


@contextmanager
def scratch_store() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="fidiag-") as folder:
        yield Path(folder, "scratch.zarr")


def file_keywords(path: str, reading: Reading) -> dict[str, Any]:
    """The keywords that do not name columns. `--sheet 2` is a number, and `--sheet '"2"'` not."""
    given = columns.dialect(reading)
    if (sheet := reading.sheet) is not None:
        numbered = re.fullmatch("[0-9]{1,3}", sheet)
        given["sheet"] = int(sheet) if numbered else re.sub(r'^"(.*)"$', r"\1", sheet)
    return given


def column_names(path: str, reading: Reading) -> list[str]:
    if is_store(path):
        return list(Layout.of(_stored(path)).channels)
    from fidiag._readers.formats.opening import naming, open_table

    options = Options.of(file_keywords(path, reading))
    with naming(path):
        return [column.name for column in open_table(path, options).columns]


def _keywords(path: str, reading: Reading, model: Diagnoser | None) -> dict[str, Any]:
    if model is None and reading.inputs is None and reading.outputs is None and not is_store(path):
        names = column_names(path, reading)
        found = listing(filter(None, names)) or f"numbered 0 to {len(names) - 1}"
        raise FidiagError(
            f"Say which columns of {path} are commands to the plant, with --inputs, and which are "
            f"measurements, with --outputs. Its columns are {found}."
        )
    named = columns.keywords(reading, lambda: column_names(path, reading), model)
    return named | file_keywords(path, reading)


def _stored(path: str) -> xr.Dataset:
    kind, data = read_store(path, lazy=True)
    if kind != "dataset":
        found = "model" if kind == "diagnoser" else kind
        raise FidiagError(f"{path} holds a {found}, not data. Give a log or an archive of data.")
    return data


def _gathered(paths: Sequence[str], keywords: dict[str, Any], stack: ExitStack) -> xr.Dataset:
    from fidiag._readers.datasets import joined, size_of

    total = sum(map(size_of, paths))
    with terminal.progress("Reading") as show:
        chunks = read_chunks(
            list(paths), progress=(lambda done: show(done, total)) if total else None, **keywords
        )
        first: list[xr.Dataset] = []
        size = 0
        while size <= MOST_BYTES_IN_MEMORY:
            if (chunk := next(chunks, None)) is None:
                return joined(first)
            first.append(chunk)
            size += chunk.nbytes
        scratch = stack.enter_context(scratch_store())
        with StoreWriter(scratch, "dataset") as writer:
            for chunk in chain((first.pop(0) for _ in range(len(first))), chunks):
                # A later source may have no labels, and no command needs them.
                writer.write(chunk.drop_vars(["fault", "channel"], errors="ignore"))
    return _stored(str(scratch))
