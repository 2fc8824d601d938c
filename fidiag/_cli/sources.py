"""Open what a command was given: a model, and data by the reading flags."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

import xarray as xr

from fidiag import Diagnoser, Fleet, Source, load
from fidiag._archive.files import is_store, real_path
from fidiag._cli import columns, terminal
from fidiag._cli.options import Reading
from fidiag._dask.cluster import connected
from fidiag._errors import FidiagError, listing


def load_model(path: str) -> Diagnoser:
    is_log = os.path.isfile(path) and not path.lower().endswith(".zip") and not is_store(path)  # noqa: PTH113
    model = None if is_log else load(path, lazy=True)
    if not isinstance(model, Diagnoser):
        found = "is" if is_log else "holds data or a result,"
        found = "holds a fleet, for 'fidiag fleet'," if isinstance(model, Fleet) else found
        raise FidiagError(
            f"{path} {found} not a model. Give first the model that 'fidiag fit' wrote."
        )
    return model


def source_of(paths: Sequence[str], reading: Reading, model: Diagnoser | None = None) -> Source:
    for word in paths[1:] if reading.inputs or reading.outputs else ():
        if not re.search(r"[./\\]", word) and not real_path(word).exists():
            raise FidiagError(
                f"There is no file {word!r}. If it is a column, join the columns with commas, "
                "and quote names that have spaces."
            )
    source = Source(paths if len(paths) > 1 else paths[0], **columns.dialect(reading))
    if len(paths) == 1 and reading == Reading() and not source.is_log:
        missing = model and model.read_options["missing"]
        return source.using(missing=missing, when=model.when if model and missing else None)
    return source.using(**columns.keywords(reading, lambda: source.columns, model))


@contextmanager
def opened(
    paths: Sequence[str],
    reading: Reading,
    model: Diagnoser | None = None,
    scheduler: str | None = None,
    when: str | None = None,
) -> Iterator[xr.Dataset]:
    """The data as one dataset, which is lazy if it is long, and on Dask given a scheduler."""
    source = source_of(paths, reading, model)
    if when is not None and (source.is_log or len(paths) > 1 or reading != Reading()):
        source = source.using(when=when)
    if source.is_log and (model, reading.inputs, reading.outputs) == (None, None, None):
        names = source.columns
        found = listing(filter(None, names)) or f"numbered 0 to {len(names) - 1}"
        raise FidiagError(
            f"Say which columns of {paths[0]} are commands to the plant, with --inputs, and which "
            f"are measurements, with --outputs. Its columns are {found}."
        )
    with _as_dataset(source, scheduler) as data:
        yield data


def to_diagnose(
    paths: Sequence[str], reading: Reading, model: Diagnoser, scheduler: str | None
) -> AbstractContextManager[xr.Dataset | Source]:
    """A log is left to be diagnosed while it is read, unless the workers of a cluster need it."""
    source = source_of(paths, reading, model)
    streams = source.is_log and scheduler is None
    return nullcontext(source) if streams else _as_dataset(source, scheduler)


@contextmanager
def _as_dataset(source: Source, scheduler: str | None) -> Iterator[xr.Dataset]:
    with ExitStack() as stack:
        if scheduler is not None:
            stack.enter_context(connected(scheduler))
        with terminal.progress("Reading") as show:
            data = stack.enter_context(source.open(dask=scheduler is not None, progress=show))
        yield data
