"""Fit and diagnose with a progress bar."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import xarray as xr

import fidiag
from fidiag._api.fitting import fit_with
from fidiag._api.inputs import signals_of, surveyor_for
from fidiag._api.long_data import on_disk
from fidiag._api.streaming import Pieces, with_signals
from fidiag._cli import targets, terminal
from fidiag._cli.outcome import Outcome
from fidiag._core import effort
from fidiag._core.data.signals import Signals
from fidiag._core.fitting.healthy import prepared
from fidiag._core.fitting.survey import Task

_PARTS_KEPT = 3


def fit(data: xr.Dataset, **options: Any) -> fidiag.Diagnoser:
    """`fidiag.fit`, given all of its keywords."""

    def track(tasks: Iterable[Task]) -> Iterator[Task]:
        for task in tasks:
            yield task
            show(task.stop, data.sizes["time"])

    signals = prepared(signals_of(data), options.pop("when", None), options["trusted"])
    with terminal.progress("Fitting") as show, effort.watched(show):
        return fit_with(surveyor_for(signals, track), signals, **options)


def diagnose(
    model: fidiag.Diagnoser,
    data: xr.Dataset | fidiag.Source,
    out: str | None,
    *,
    overwrite: bool,
    stand_ins: bool,
    **delays: Any,
) -> Outcome:
    """Diagnose, and write the result to `out`, which appears whole or not at all."""
    # An episode's end is known only later, so the last parts of a long log are kept for a while.
    recent: deque[Signals] = deque()

    def summed_up(pieces: Pieces) -> Iterator[xr.Dataset]:
        for piece, signals in pieces:
            outcome.add(piece)
            if stand_ins and not (recent and recent[-1] is signals):
                recent.append(signals)
            if len(recent) > _PARTS_KEPT:
                outcome.consult(model, recent.popleft())
            yield piece

    with terminal.progress("Diagnosing") as show:
        pieces = with_signals(model, data, out is None, show)
        outcome = Outcome((first := next(pieces))[0], model._model, **delays)
        results = summed_up(chain([first], pieces))
        if out is None:
            deque(results, maxlen=0)
        elif targets.is_csv(out):
            # A CSV file is written from the whole result.
            with on_disk(results) as result:
                fidiag.to_csv(result, out, overwrite=overwrite)
        else:
            fidiag.save(results, out, overwrite=overwrite)
    outcome.finish()
    for signals in recent:
        outcome.consult(model, signals)
    return outcome
