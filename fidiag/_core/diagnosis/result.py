"""Run the engine over a dataset, and label what it finds."""

from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.data.layout import labels, time_attrs
from fidiag._core.data.signals import Block, Signals
from fidiag._core.episodes.bulletins import Bulletins, kind_names
from fidiag._core.episodes.machine import EpisodeMachine
from fidiag._core.model.model import Model
from fidiag._core.residuals.engine import Engine, Findings, Memory
from fidiag._core.threads import Mapper, Starter, alongside, at_once, cores
from fidiag._errors import warn

_FEW_VALID = 0.25
# Threads wait for each other at the end of a piece, so it is as long as this many spans.
_SPANS_PER_PIECE = 2


class Run:
    """The state of one pass over a stream of samples."""

    def __init__(self, engine: Engine, *, episodes_only: bool = False) -> None:
        self._engine, self._state, self._episodes_only = engine, Memory(), episodes_only
        self._episodes = EpisodeMachine(engine.model) if engine.model.reference else None

    def take(
        self, block: Block, into: dict[str, Any], mapper: Mapper = map, start: Starter = at_once
    ) -> None:
        """Fill what `blank` gave, for the samples after the block's first `horizon − 1`.

        The episodes are left to `start`, so that they can go on while the windows are examined.
        """
        if self._episodes:
            own = block[self._engine.model.horizon - 1 :]
            bulletins = Bulletins(**{field.name: into[field.name] for field in fields(Bulletins)})
            start(partial(self._episodes.feed, own.values, own.fresh, bulletins))
        found = Findings(**{field.name: into[field.name] for field in fields(Findings)})
        self._state = self._engine.run(
            block, self._state, found, mapper, episodes_only=self._episodes_only
        )
        if "paused" in into:
            into["paused"][:] = block.paused_windows(self._engine.model.horizon)

    def over(self, signals: Signals, first: int, last: int) -> dict[str, Any]:
        """The variables for these samples, which follow those that were taken last."""
        found, lead = blank(self._engine.model, last - first), self._engine.model.horizon - 1
        with cores(found["score"].size) as mapper, alongside(mapper) as aside:
            for start, stop in signals.spans(first, last):
                into = {
                    name: values[start - first : stop - first] for name, values in found.items()
                }
                self.take(signals.block(start - lead, stop), into, mapper, aside)
        return found

    def pieces(self, signals: Signals, first: int = 0) -> Iterator[xr.Dataset]:
        """The same from this sample on, as consecutive pieces of a result."""
        starts = [start for start, _ in signals.spans(first)][::_SPANS_PER_PIECE]
        for start, stop in pairwise([*starts, len(signals)]):
            data = signals.data.drop_vars(["u", "y"]).isel(time=slice(start, stop))
            yield labelled(self._engine.model, self.over(signals, start, stop), data)


def blank(model: Model, samples: int) -> dict[str, Any]:
    """The variables of a result that run along time."""
    found = vars(Findings.blank(samples, len(model.channels)))
    found |= {"paused": np.zeros(samples, bool)} if model.layout.when else {}
    return found | (vars(Bulletins.blank(samples, len(model.channels))) if model.reference else {})


def diagnose(engine: Engine, signals: Signals) -> xr.Dataset:
    found = Run(engine).over(signals, 0, len(signals))
    valid = found["valid"] | found.get("judged", False)
    valid = valid[~found["paused"]] if "paused" in found else valid
    if signals.layout.when and not len(signals.runs):
        warn(f"Nothing was judged, as the condition {signals.layout.when.text!r} never holds.")
    elif len(valid) > 4 * engine.model.horizon and valid.mean() < _FEW_VALID:
        warn(
            f"Only {valid.sum()} of {len(signals)} samples could be judged, so faults may "
            f"be missed: {signals.worst_holes()} spoil the other windows. Mend the data, or fit "
            "with a shorter horizon."
        )
    return labelled(engine.model, found, signals.data)


def diagnose_in_pieces(
    engine: Engine, signals: Signals, *, episodes_only: bool = False
) -> Iterator[xr.Dataset]:
    """Consecutive pieces of the same result, in flat memory.

    With `episodes_only` quiet samples may have no `score`, which spares much of the arithmetic.
    """
    return Run(engine, episodes_only=episodes_only).pieces(signals)


def residuals(engine: Engine, signals: Signals) -> xr.DataArray:
    values = np.empty((len(signals), len(engine.model.kernel)))
    carry = None
    for start, stop in signals.spans():
        block = signals.block(start - engine.model.horizon + 1, stop)
        values[start:stop], carry = engine.residuals(block, carry)
    return labelled_residuals(engine.model, values, signals.data)


def residual_labels(model: Model) -> Any:
    return labels(model.rows) if model.rows else np.arange(len(model.kernel))


def labelled_residuals(model: Model, values: Any, data: xr.Dataset) -> xr.DataArray:
    coords = {"time": data["time"].variable, "residual": residual_labels(model)}
    return xr.DataArray(
        values, coords, ("time", "residual"), name="residuals", attrs=time_attrs(data)
    )


def labelled(model: Model, findings: dict[str, Any], data: xr.Dataset) -> xr.Dataset:
    """A result on the time axis of `data`, from the fields of `Findings`, which may be lazy."""
    variables: dict[str, Any] = {
        name: (("time", "channel")[: values.ndim], values) for name, values in findings.items()
    }
    variables["threshold"] = model.calibration.threshold
    variables["record"] = (
        data.variables["record"].copy()
        if "record" in data.variables
        else ("time", np.zeros(data.sizes["time"], np.int64))
    )
    attrs = model.layout.attrs() | {
        "horizon": model.horizon,
        "generator": str(model.generator),
        "classifier": str(model.classifier.recipe),
        "false_alarm_rate": model.false_alarm_rate,
        "max_faults": model.max_faults,
        "training_digest": model.provenance.get("digest", ""),
    }
    if model.reference:
        attrs["kinds"] = list(kind_names(model))
    if model.lacks_detector:
        attrs["episodes"] = "alarms"
    if model.lessons.novel:
        attrs["taught"] = list(model.lessons.novel)
    attrs |= time_attrs(data)
    return xr.Dataset(variables, {"time": data["time"].variable} | channel_coords(model), attrs)


def channel_coords(model: Model) -> dict[str, Any]:
    coords: dict[str, Any] = {"channel": labels(model.channels)}
    if model.layout.judged_units:
        coords["unit"] = ("channel", model.layout.unit_labels(model.channels))
    return coords
