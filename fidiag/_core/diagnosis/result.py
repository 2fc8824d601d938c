"""Run the engine over a dataset, and label what it finds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.data.layout import labels, time_attrs
from fidiag._core.data.signals import Signals
from fidiag._core.diagnosis.engine import Engine, Findings
from fidiag._core.model.model import Model
from fidiag._core.threads import cores
from fidiag._errors import warn

_FEW_VALID = 0.25


def diagnose(engine: Engine, signals: Signals) -> xr.Dataset:
    findings, state = Findings.blank(len(signals), len(engine.model.channels)), None
    with cores(findings.score.size) as mapper:
        for start, stop in signals.spans():
            block = signals.block(start - engine.model.horizon + 1, stop)
            state = engine.run(block, state, findings[start:stop], mapper)
    if len(signals) > 4 * engine.model.horizon and findings.valid.mean() < _FEW_VALID:
        warn(
            f"Only {findings.valid.sum()} of {len(signals)} samples could be judged, so faults may "
            f"be missed: {signals.worst_holes()} spoil the other windows. Mend the data, or fit "
            "with a shorter horizon."
        )
    return labelled(engine.model, vars(findings), signals.data)


def diagnose_in_pieces(engine: Engine, signals: Signals) -> Iterator[xr.Dataset]:
    """Consecutive pieces of the same result, in flat memory."""
    state = None
    for start, stop in signals.spans():
        findings = Findings.blank(stop - start, len(engine.model.channels))
        block = signals.block(start - engine.model.horizon + 1, stop)
        with cores(findings.score.size) as mapper:
            state = engine.run(block, state, findings, mapper)
        piece = signals.data.drop_vars(["u", "y"]).isel(time=slice(start, stop))
        yield labelled(engine.model, vars(findings), piece)


def residuals(engine: Engine, signals: Signals) -> xr.DataArray:
    values = np.empty((len(signals), len(engine.model.kernel)))
    for start, stop in signals.spans():
        values[start:stop] = engine.residuals(signals.block(start - engine.model.horizon + 1, stop))
    return labelled_residuals(values, signals.data)


def labelled_residuals(values: Any, data: xr.Dataset) -> xr.DataArray:
    coords = {"time": data["time"].variable, "residual": np.arange(values.shape[1])}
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
    attrs |= time_attrs(data)
    return xr.Dataset(variables, {"time": data["time"].variable} | channel_coords(model), attrs)


def channel_coords(model: Model) -> dict[str, Any]:
    coords: dict[str, Any] = {"channel": labels(model.channels)}
    if model.layout.units:
        coords["unit"] = ("channel", model.layout.unit_labels(model.channels))
    return coords
