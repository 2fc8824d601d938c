"""Accept the kinds of data that users have."""

import sys
from functools import partial
from typing import Any

import xarray as xr

from fidiag._core.data.signals import Signals
from fidiag._core.fitting.survey import Surveyor, survey_in_turn


def signals_of(data: Any) -> Signals:
    """From a dataset, or from python-control time responses."""
    return Signals.of(without_responses(data))


def without_responses(data: Any, *, to_pick_from: bool = False) -> Any:
    """A dataset in place of python-control time responses. Anything else is left as it is."""
    # Whoever holds a response has imported python-control already.
    control = sys.modules.get("control")
    first = data[0] if isinstance(data, list | tuple) and data else data
    if control is None or not isinstance(first, control.TimeResponseData):
        return data
    from fidiag._control.responses import to_dataset

    return to_dataset(data, to_pick_from=to_pick_from)


def uses_dask(data: xr.Dataset) -> bool:
    return any(data.variables[side].chunks is not None for side in "uy")


def surveyor_for(signals: Signals, track: Any = iter) -> Surveyor:
    if uses_dask(signals.data):
        from fidiag._dask.survey import survey_as_tree

        return survey_as_tree
    return partial(survey_in_turn, track=track)


def read_in_pieces(thing: Any) -> Any:
    """Prepare a Dask-backed result so that reading it slice by slice takes linear time."""
    if isinstance(thing, xr.Dataset) and any(part.chunks for part in thing.variables.values()):
        from fidiag._dask.checkpoints import checkpointed

        return checkpointed(thing)
    return thing
