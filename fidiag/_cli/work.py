"""Fit and diagnose with a progress bar, in memory that does not grow with the data."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain
from typing import Any

import xarray as xr

import fidiag
from fidiag._api.diagnoser import Diagnoser
from fidiag._api.fitting import fit_with
from fidiag._api.inputs import uses_dask
from fidiag._archive import StoreWriter
from fidiag._cli import sources, targets, terminal
from fidiag._cli.outcome import Outcome
from fidiag._core.data.signals import Signals
from fidiag._core.diagnosis.result import diagnose_in_pieces
from fidiag._core.fitting.survey import Task, survey_in_turn


def fit(data: xr.Dataset, **options: Any) -> Diagnoser:
    """`fidiag.fit`, given all of its keywords."""
    with terminal.progress("Fitting") as show:
        if uses_dask(data) or not sources.is_long(data):
            return fidiag.fit(data, **options)

        def track(tasks: Iterable[Task]) -> Iterator[Task]:
            for task in tasks:
                yield task
                show(task.stop, data.sizes["time"])

        return fit_with(partial(survey_in_turn, track=track), Signals.of(data), **options)


def diagnose(
    model: Diagnoser, data: xr.Dataset, out: str | None, *, overwrite: bool, **delays: int | None
) -> Outcome:
    """Diagnose, and write the result to `out`, which appears whole or not at all."""
    results = _results(model, data)
    with ExitStack() as stack:
        as_csv = out is not None and targets.is_csv(out)
        # A CSV file is written from the whole result, which a scratch store keeps out of memory.
        store = stack.enter_context(sources.scratch_store()) if as_csv else out
        with terminal.progress("Diagnosing") as show, ExitStack() as writing:
            if store is not None:
                writer = writing.enter_context(StoreWriter(store, "result", overwrite=overwrite))
            first = next(results)
            outcome = Outcome(first, **delays)
            for piece in chain([first], results):
                outcome.add(piece)
                if store is not None:
                    writer.write(piece)
                show(outcome.samples, data.sizes["time"])
        if out is not None and store is not None and as_csv:
            with terminal.progress("Writing"):
                fidiag.to_csv(fidiag.load(store, lazy=True), out, overwrite=overwrite)
    outcome.finish()
    return outcome


def _results(model: Diagnoser, data: xr.Dataset) -> Iterator[xr.Dataset]:
    if uses_dask(data):
        from fidiag._dask import diagnosis

        yield from diagnosis.diagnose_in_pieces(model._engine, model._signals(data))
    elif sources.is_long(data):
        yield from diagnose_in_pieces(model._engine, model._signals(data))
    else:
        yield model.diagnose(data)
