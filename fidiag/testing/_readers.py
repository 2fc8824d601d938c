"""What a reader must do. The subject's `rig` is a `Sample`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr

from fidiag._errors import FidiagWarning
from fidiag._readers import datasets
from fidiag._readers.formats.opening import understood
from fidiag._readers.formats.plugged import Request, table_from
from fidiag._readers.options import Options
from fidiag._readers.table import Notes, Table
from fidiag.testing._suite import Subject, Suite, require

SUITE = Suite()
ON_A_SAMPLE = ("form", "values", "repeatable", "first_values", "cut_short")
_FOREIGN = {
    "log.csv": b"time,valve,level\n0,40,1.5\n1,42,1.6\n2,42,1.7\n",
    "empty": b"",
    "noise.bin": bytes(range(255, -1, -1)) * 8,
}


@dataclass(frozen=True)
class Sample:
    """A source in the reader's format, how to read it, and the true values of some signals."""

    source: Any
    options: Options
    expected: Mapping[str, Any]


def _table(reader: Any, source: Any, options: Options) -> Table:
    return table_from(reader, Request(source, options), options)


def _read(reader: Any, source: Any, options: Options) -> xr.Dataset:
    table = understood(_table(reader, source, options), options)
    return datasets.joined(list(datasets.as_records([(source, table)], options, None)))


@SUITE.check
def form(subject: Subject) -> None:
    """On the sample."""
    reader, sample = subject.make(), subject.rig
    require(
        reader.recognises(Request(sample.source, sample.options)),
        "recognises() does not know it. Check the sample's path, and what it looks for.",
    )
    require(
        _read(reader, sample.source, sample.options)["y"].notnull().any(),
        "No output holds a number. Give numbers, or text that spells them.",
    )


@SUITE.check
def values(subject: Subject) -> None:
    """Against the expected values."""
    data = _read(subject.make(), subject.rig.source, subject.rig.options)
    found = {"time": data["time"].values}
    for side, names in (("u", "input"), ("y", "output")):
        found |= dict(zip(data[names].values, data[side].values.T, strict=True))
    for name, expected in subject.rig.expected.items():
        require(name in found, f"There is no {name!r}, only {', '.join(map(repr, found))}.")
        own, right = found[name], np.asarray(expected, found[name].dtype)
        same = own.shape == right.shape and (
            (own == right).all()
            if own.dtype.kind == "M"
            else np.allclose(own, right, rtol=1e-6, atol=0, equal_nan=True)
        )
        require(same, f"{name!r} is {_brief(own)}, not {_brief(right)}.")


def _brief(values: Any) -> str:
    return np.array2string(values, threshold=6)


@SUITE.check
def repeatable(subject: Subject) -> None:
    """When it reads the sample twice."""
    reader, sample = subject.make(), subject.rig
    first, second = (_read(reader, sample.source, sample.options) for _ in range(2))
    require(first.identical(second), "The data differ. Keep nothing on self.")


@SUITE.check
def first_values(subject: Subject) -> None:
    """When columns are loaded one by one, in part and whole."""
    table = _table(subject.make(), subject.rig.source, subject.rig.options)
    for number in range(min(len(table.columns), 50)):
        batch = next(table.batches([number], Notes()), None)
        require(batch, "The rows come only once. Start afresh whenever they are asked for.")
        assert batch
        first, whole = table.head[number], batch.cells[number]
        count = min(len(first), len(whole))
        require(
            (np.asarray(first[:count]).astype(str) == np.asarray(whole[:count]).astype(str)).all(),
            f"The first values of {table.label(number)} are not those of the whole column.",
        )


@SUITE.check
def other_sources(subject: Subject) -> None:
    """When it is offered sources in other formats."""
    with TemporaryDirectory() as folder:
        for name, content in _FOREIGN.items():
            Path(folder, name).write_bytes(content)
        files = [Path(folder, name) for name in (*_FOREIGN, "absent.csv")]
        for source in (*files, "elsewhere://plant", object()):
            require(
                not subject.make().recognises(Request(source, Options())),
                f"It claims {getattr(source, 'name', source)!r}, and so keeps others from reading "
                "it. Look for something that only your format has.",
            )


@SUITE.check
def cut_short(subject: Subject) -> None:
    """On the sample without its last bytes."""
    reader, sample = subject.make(), subject.rig
    if not (request := Request(sample.source, sample.options)).first_bytes:
        return
    content, whole = request.path.read_bytes(), _read(reader, sample.source, sample.options)
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for size in (len(content) // 2, len(content) * 9 // 10):
            (path := Path(folder, request.path.name)).write_bytes(content[:size])
            with warnings.catch_warnings(action="error", category=FidiagWarning):
                try:
                    part = _read(reader, path, sample.options)
                except Exception:  # which reaches the user as a FidiagError or a warning
                    continue
            # In a format without lengths, nothing shows that the last number is cut.
            sound = part["y"].isel(time=slice(-1))
            true = whole["y"].isel(time=slice(sound.sizes["time"])).reindex(output=sound["output"])
            require(
                sound.shape == true.shape and ((sound == true.values) | sound.isnull()).all(),
                "It gives other values, and no warning. Raise an error, or call request.warn.",
            )
