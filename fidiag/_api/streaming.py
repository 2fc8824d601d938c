"""Diagnose data of any length a piece at a time, and a long log while it is being read."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, nullcontext
from itertools import chain
from typing import Any, NamedTuple

import xarray as xr

from fidiag._api import long_data
from fidiag._api.diagnoser import Diagnoser, model_of
from fidiag._api.inputs import uses_dask
from fidiag._api.reading import Source
from fidiag._core.data.signals import Signals
from fidiag._core.diagnosis import result
from fidiag._core.residuals.expected import run_up
from fidiag._core.threads import one_ahead
from fidiag._errors import FidiagError
from fidiag._readers.datasets import Progress, joined

# Once a log has proved long, it is taken in parts of this share of what memory may hold.
_PARTS_IN_MEMORY = 6

Pieces = Iterator[tuple[xr.Dataset, Signals]]


def diagnose_in_pieces(
    diagnoser: Diagnoser,
    data: Any,
    *,
    episodes_only: bool = False,
    progress: Progress | None = None,
) -> Iterator[xr.Dataset]:
    """The result of `diagnoser.diagnose(data)` as consecutive pieces, for `save` or `events`.

    Parameters
    ----------
    diagnoser
        The model.
    data
        A dataset or a `Source`. A long log is diagnosed while it is read, so an error in a late
        row is raised after the pieces before it.
    episodes_only
        Leave out `score`, which is much of the work on quiet samples. The episodes are the same.
    progress
        Called after each piece with the work done and the whole: samples, or the bytes of a log.
    """
    model_of(diagnoser)
    found = with_signals(diagnoser, data, episodes_only, progress or (lambda done, total: None))
    return (piece.drop_vars(["score"] * episodes_only, errors="ignore") for piece, _ in found)


def result_of(diagnoser: Diagnoser, data: xr.Dataset) -> AbstractContextManager[xr.Dataset]:
    """The whole result, which for long data lies in a scratch archive."""
    if long_data.is_long(data):
        return long_data.on_disk(diagnose_in_pieces(diagnoser, data))
    return nullcontext(diagnoser.diagnose(data))


def with_signals(diagnoser: Diagnoser, data: Any, episodes_only: bool, tell: Progress) -> Pieces:
    """Each piece, and signals that hold its samples and their run-up. Alarms keep their scores."""
    if isinstance(data, Source):
        return _of_source(diagnoser, data, episodes_only, tell)
    signals = diagnoser._signals(data)
    return _told(_of_dataset(diagnoser, signals, episodes_only), signals, tell)


def _of_dataset(
    diagnoser: Diagnoser, signals: Signals, episodes_only: bool
) -> Iterator[xr.Dataset]:
    if uses_dask(signals.data):
        from fidiag._dask import diagnosis

        return diagnosis.diagnose_in_pieces(diagnoser._engine, signals)
    if long_data.is_long(signals.data):
        return result.diagnose_in_pieces(diagnoser._engine, signals, episodes_only=episodes_only)
    return iter([diagnoser.diagnose(signals.data)])


def _told(pieces: Iterator[xr.Dataset], signals: Signals, tell: Progress) -> Pieces:
    done = 0
    for piece in pieces:
        tell(done := done + piece.sizes["time"], len(signals))
        yield piece, signals


class _Part(NamedTuple):
    """Consecutive samples of a log, after `lead` samples that the last part held too."""

    data: xr.Dataset
    lead: int
    #: The bytes that were read before it and with it, and those of all files.
    position: tuple[int, int, int]
    last: bool


def _of_source(diagnoser: Diagnoser, source: Source, episodes_only: bool, tell: Progress) -> Pieces:
    if not source.is_log:
        with source.open() as data:
            yield from with_signals(diagnoser, data, episodes_only, tell)
        return
    parts = _parts(source, run_up(diagnoser._model) + diagnoser._model.layout.lead)
    if (first := next(parts)).last:
        yield from with_signals(diagnoser, first.data, episodes_only, tell)
        return
    # The sample time and the names are settled by the first part, as they are for a whole dataset.
    matched = diagnoser._signals(first.data)
    layout, names = matched.layout, {side: matched.data[side] for side in ("input", "output")}
    run = result.Run(diagnoser._engine, episodes_only=episodes_only)
    with closing(one_ahead(chain([first], parts))) as ahead:
        for data, lead, (before, after, total), _ in ahead:
            signals = Signals(data.assign_coords(names), layout)
            for piece in run.pieces(signals, done := lead):
                yield piece, signals
                done += piece.sizes["time"]
                tell(before + (after - before) * done // len(signals), total)


def _parts(source: Source, lead: int) -> Iterator[_Part]:
    """The first part is all of a log that is short. Each later one begins with `lead` samples."""
    position = [0, 0]

    def note(done: int, total: int) -> None:
        position[:] = done, total

    held: list[xr.Dataset] = []
    size, most, before, repeated = 0, long_data.MOST_BYTES_IN_MEMORY, 0, 0
    for piece in source.pieces(progress=note):
        if size > most:
            data = _whole(held, repeated)
            held = [data.isel(time=slice(-lead, None)).copy(deep=True)]
            yield _Part(data, repeated, (before, position[0], position[1]), False)
            size, most = 0, long_data.MOST_BYTES_IN_MEMORY // _PARTS_IN_MEMORY
            before, repeated = position[0], held[0].sizes["time"]
        held.append(piece)
        size += piece.nbytes
    yield _Part(_whole(held, repeated), repeated, (before, position[1], position[1]), True)


def _whole(pieces: list[xr.Dataset], repeated: int) -> xr.Dataset:
    """Later parts keep the first's unit of time. Only far dates are counted in microseconds."""
    data, unit = joined(pieces), pieces[0]["time"].dtype
    if not repeated or data["time"].dtype == unit:
        return data
    if unit == "datetime64[us]":
        return data.assign_coords(time=data["time"].values.astype(unit))
    raise FidiagError(
        f"The dates run from {data['time'].values.min()} to {data['time'].values.max()}, "
        "which is too far for one log. Correct them, or keep a stretch with start= and end=."
    )
