"""Each plant's data, from a mapping or from one table with a key column."""

import os
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from numbers import Integral
from pathlib import Path
from typing import Any

import xarray as xr

from fidiag._api.inputs import uses_dask, without_responses
from fidiag._archive.spool import Spool
from fidiag._core.data.tagged_json import is_text
from fidiag._dask.jobs import active_client
from fidiag._errors import FidiagError
from fidiag._readers.keyed import Keyed
from fidiag._readers.options import Options

READING = frozenset(each.name for each in fields(Options))
_CHANNELS = ("inputs", "outputs", "columns")


class Logs:
    """A plant's data are fetched only at its turn, so a mapping may make them on demand."""

    def __init__(self, given: Any, key: Any, reading: Mapping[str, Any]) -> None:
        options = Options.of(reading)
        #: The keywords of `read` that were given.
        self.reading = {name: x for name, x in vars(options).items() if x is not None}
        # A Dataset is a mapping too, of its variables.
        mapped = isinstance(given, Mapping) and not isinstance(given, xr.Dataset)
        if mapped == (key is not None):
            raise FidiagError(
                "Give a mapping from each plant's name to its data, or else one table and key=, "
                "the column that names the plant."
            )
        if not mapped:
            tables = given if isinstance(given, list | tuple) else [given]
            given = Keyed(tables, key, options, Spool())
        self._given, self._keys = given, {plant_name(each): each for each in given}
        if len(self._keys) < len(given):
            raise FidiagError("Two plants have names that read the same. Rename one.")
        if not self._keys:
            raise FidiagError("There is no plant in these data. Give at least one.")
        self.names = self._keys.keys()

    def of(self, plant: str) -> Any:
        """Its data, or the error of a mapping that could not give them."""
        try:
            data = self._given[self._keys[plant]]
        except Exception as error:
            return FidiagError(problem_of(error))
        return data if active_client() is None else _from_any_folder(data)


def plant_name(key: object) -> str:
    if isinstance(key, Integral) or (is_text(key) and key):
        # A file system may spell an accent as two letters.
        return unicodedata.normalize("NFC", str(key))
    raise FidiagError(f"A plant's name must be text or a whole number, not {key!r}.")


def problem_of(error: Exception) -> str:
    """Whatever goes wrong with one plant must not stop the others, so any error is told."""
    text = str(error) if isinstance(error, FidiagError) else f"{type(error).__name__}: {error}"
    return plain(text)


def plain(text: str) -> str:
    # The readers know a plant's share of a keyed table by its type alone.
    return text.removeprefix("The Table: ").encode("utf-8", "replace").decode()


@contextmanager
def opened(data: Any, reading: Mapping[str, Any], known: Mapping[str, Any]) -> Iterator[xr.Dataset]:
    """`known` are a model's `read_options`, which hold unless `reading` says otherwise."""
    from fidiag._api.reading import Source

    if isinstance(data, FidiagError):
        raise data
    data = without_responses(data, to_pick_from="outputs" in reading)
    if isinstance(data, xr.Dataset) and {"u", "y"} <= data.keys() and uses_dask(data):
        # A task that waited for other tasks could block the cluster.
        data = data.compute(scheduler="synchronous")
    if isinstance(data, xr.Dataset) and reading.keys() <= {"when"} and not known.get("missing"):
        yield data
        return
    source = data if isinstance(data, Source) else Source(data)
    own = {name: value for name, value in vars(source._options).items() if value is not None}
    # An archive or a dataset knows its own channels.
    known = {name: x for name, x in known.items() if source.is_log or name not in _CHANNELS}
    options = {**known, **own, **reading}
    options["missing"] = [x for each in (known, own, reading) for x in each.get("missing") or ()]
    options["missing"] = options["missing"] or None
    if source.is_log and options.get("inputs") is None and options.get("outputs") is None:
        raise FidiagError(
            "Say which columns are commands to the plant, with inputs=, and which are "
            "measurements, with outputs=."
        )
    with source.using(**options).open() as dataset:
        yield dataset


def _from_any_folder(data: Any) -> Any:
    """A worker has a working folder of its own."""
    if isinstance(data, list | tuple):
        return list(map(_from_any_folder, data))
    is_path = isinstance(data, str | os.PathLike)
    return Path(os.path.expanduser(data)).absolute() if is_path else data  # noqa: PTH111
