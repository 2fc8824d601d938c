"""Diagnosis one sample at a time, in constant memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.checks import Flags, Floats, real_array
from fidiag._core.data.dataset import LARGEST, require_finite
from fidiag._core.diagnosis.engine import Engine, Findings
from fidiag._errors import FidiagError, listing


@dataclass(frozen=True, kw_only=True, slots=True)
class Step:
    """One sample of a result. The arrays run over `channels`."""

    channels: tuple[str, ...]
    valid: bool
    statistic: float
    threshold: float
    alarm: bool
    unexplained: bool
    score: Floats
    suspect: Flags
    faulty: Flags
    size: Floats


class Monitor:
    """Gives what `diagnose` would, as the samples arrive. Make one with `Diagnoser.monitor()`."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.reset()

    def reset(self) -> None:
        """Begin a new record: forget the window and the classifier's memory."""
        model = self._engine.model
        self._window = np.zeros((model.horizon, len(model.layout.channels)))
        self._state: Any = None
        self._count = self._unbroken = 0

    def step(self, u: Any, y: Any) -> Step:
        """Take one sample: values in the model's order, or mappings by name. NaN is missing."""
        model = self._engine.model
        layout = model.layout
        sample = np.concatenate([_values(u, layout.inputs, "u"), _values(y, layout.outputs, "y")])
        if np.abs(sample).max() <= LARGEST:
            self._unbroken += 1
        else:
            require_finite(sample[None], layout.channels, self._count)
            self._unbroken = 0
        self._count += 1
        window = self._window
        window[:-1], window[-1] = window[1:], sample - model.operating_point
        if self._unbroken < len(window):
            found = Findings.blank(1, len(model.channels))
        else:
            found, self._state = self._engine.examine(window.reshape(1, -1), self._state)
        return Step(
            channels=model.channels,
            valid=found.valid.item(),
            statistic=found.statistic.item(),
            threshold=model.calibration.threshold,
            alarm=found.alarm.item(),
            unexplained=found.unexplained.item(),
            score=found.score[0],
            suspect=found.suspect[0],
            faulty=found.faulty[0],
            size=found.size[0],
        )


def _values(given: Any, names: tuple[str, ...], side: str) -> Floats:
    if given is None and not names:
        return np.empty(0)
    if isinstance(given, xr.DataArray) and given.ndim == 1 and given.dims[0] in given.coords:
        given = dict(zip(given[given.dims[0]].values.tolist(), given.values, strict=True))
    # A pandas row is no Mapping, but its labels matter just as much.
    if isinstance(given, Mapping) or (
        hasattr(given, "keys") and any(map(given.__contains__, names))
    ):
        missing = [name for name in names if name not in given]
        if missing:
            raise FidiagError(f"{side} lacks {listing(missing)}. Give NaN for a missing value.")
        given = [given[name] for name in names]
    values = real_array(given, side).ravel()
    if len(values) != len(names):
        raise FidiagError(
            f"{side} must hold {len(names)} value(s), for {listing(names)}, not {len(values)}."
        )
    return values
