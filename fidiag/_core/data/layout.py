"""The names, units and sample time of a plant's signals, and how a Dataset carries them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fidiag._core.checks import Flags, Floats, name_list, positive_number, require_distinct
from fidiag._core.data.condition import Condition
from fidiag._core.data.conversions import Conversion, converted
from fidiag._errors import FidiagError, listing

# Loggers' clocks differ by less than this; sample times that were chosen to differ, by more.
SAMPLE_TIME_TOLERANCE = 0.01
TYPES = ("angle", "counter", "state", "plain")


def labels(names: Any) -> NDArray[np.object_]:
    """Names as coordinate values. Fixed-width strings would be outside the Zarr 3 format."""
    return np.array(list(names), dtype=object)


def checked_types(types: object) -> dict[str, str]:
    if not isinstance(types, Mapping) or not all(isinstance(name, str) for name in types):
        raise FidiagError(
            f"types must map the names of channels to their types, as in {{'heading': 'angle'}}, "
            f"and not be {types!r}."
        )
    for name, kind in types.items():
        if not isinstance(kind, str) or kind not in TYPES:
            raise FidiagError(
                f"The type of {name!r} must be one of {listing(TYPES)}, not {kind!r}."
            )
    return dict(types)


class Spare(NamedTuple):
    """An output of the healthy data that a model leaves out, since it is no sensor."""

    position: int
    name: str
    type: str


@dataclass(frozen=True)
class Layout:
    """What was measured, and how often. `dt` is in seconds, and None when nobody said."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    dt: float | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    #: A model's running condition. A dataset has none until `Signals.under` gives it one.
    when: Condition | None = None
    #: By channel: those that were declared, and in a model also those that were found.
    types: Mapping[str, str] = field(default_factory=dict)
    #: Only a model has these. A dataset keeps its values as they were logged.
    conversions: tuple[Conversion, ...] = ()
    spare: tuple[Spare, ...] = ()

    def __post_init__(self) -> None:
        require_distinct(self.channels)
        if not self.outputs:
            raise FidiagError("There are no outputs. Give at least one measured signal.")

    @property
    def channels(self) -> tuple[str, ...]:
        return self.inputs + self.outputs

    @property
    def step(self) -> float:
        """The spacing of the time axis, which counts samples when `dt` is not known."""
        return 1.0 if self.dt is None else self.dt

    @property
    def memory(self) -> int:
        """How many earlier samples a converted one rests on."""
        return sum(each.memory for each in self.conversions)

    @property
    def lead(self) -> int:
        """The same, with those that the running condition looks back on."""
        return max(self.memory, self.when.settle if self.when else 0)

    @property
    def judged_units(self) -> dict[str, str]:
        """Those of the converted values, and so of the sizes of faults."""
        per = "sample" if self.dt is None else "s"
        rates = (each.channel for each in self.conversions if each.rate)
        return {**self.units, **{name: f"{self.units.get(name) or 1}/{per}" for name in rates}}

    def converted(self, logged: Floats, fresh: Flags) -> Floats:
        return converted(logged, fresh, self.conversions, self.channels, self.step)

    def as_logged(self, values: Floats) -> Floats:
        """… × channel, with each angle in the range that its log gives it in."""
        values = values.copy() if self.conversions else values
        for each in self.conversions:
            at = self.channels.index(each.channel)
            values[..., at] = each.as_logged(values[..., at])
        return values

    def attrs(self) -> dict[str, Any]:
        when = {"when": self.when.text, "settle": self.when.settle} if self.when else {}
        return {"dt": self.step, "time_unit": "sample" if self.dt is None else "s", **when}

    def unit_labels(self, names: tuple[str, ...]) -> NDArray[np.object_]:
        units = self.judged_units
        return labels(units.get(name, "") for name in names)

    def coords(self) -> dict[str, Any]:
        coords: dict[str, Any] = {"input": labels(self.inputs), "output": labels(self.outputs)}
        for what, known in (("unit", self.units), ("type", self.types)):
            for side, names in (("input", self.inputs), ("output", self.outputs)) if known else ():
                coords[f"{side}_{what}"] = (side, labels(known.get(name, "") for name in names))
        return coords

    @classmethod
    def of(cls, data: xr.Dataset) -> "Layout":
        """Read back what `coords` and `attrs` wrote, but for the condition."""
        names = {}
        known: dict[str, dict[str, str]] = {"unit": {}, "type": {}}
        for side in ("input", "output"):
            names[side] = name_list(data[side].values.tolist(), f"The {side} labels")
            for what, found in known.items():
                if f"{side}_{what}" in data.variables:
                    texts = zip(names[side], data[f"{side}_{what}"].values.tolist(), strict=True)
                    found |= {name: text for name, text in texts if text}
        timed = "dt" in data.attrs and data.attrs.get("time_unit") != "sample"
        return cls(
            names["input"],
            names["output"],
            positive_number(data.attrs["dt"], "dt") if timed else None,
            known["unit"],
            types=checked_types(known["type"]),
        )


class Converter:
    """Converts a stream of samples, as `Signals` does a dataset. Make one for each record."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.recent = np.full((layout.memory, len(layout.channels)), np.nan)

    def feed(self, logged: Floats) -> Floats:
        """The next samples × channels."""
        if not self._layout.conversions:
            return logged
        rows = np.vstack([self.recent, logged])
        self.recent = rows[len(logged) :]
        return self._layout.converted(rows, np.zeros(len(rows), bool))[len(self.recent) :]


def time_attrs(thing: xr.Dataset) -> dict[str, Any]:
    """What says how to read a time axis, for whatever else is put on that axis."""
    return {key: thing.attrs[key] for key in ("time_unit", "timezone") if key in thing.attrs}


def same_sample_time(first: float, second: float) -> bool:
    return abs(first - second) <= SAMPLE_TIME_TOLERANCE * min(first, second)


def time_steps(time: NDArray[Any]) -> NDArray[np.float64]:
    """Seconds from each time stamp to the next, whether they are numbers or dates."""
    steps = np.diff(time)
    return np.asarray(steps / np.timedelta64(1, "s") if time.dtype.kind in "mM" else steps, float)


def typical_step(steps: Floats) -> float | None:
    """The usual one of consecutive steps. It is a mean, as rounded stamps would bias a median."""
    steps = steps[steps > 0]
    if not len(steps):
        return None
    median = mean = float(np.sort(steps)[(len(steps) - 1) // 2])
    if np.abs(steps - median).max() < 1e-6 * median:
        return _rounded(median)
    for _ in range(3):
        mean = float(steps[np.abs(steps - mean) <= 0.50001 * mean].mean())
    # A late stamp or an extra row spoils two steps, of which only one need look wrong.
    odd = np.abs(steps - mean) > 0.45 * mean
    spoilt = odd[:-1] | odd[1:] | (steps[:-1] + steps[1:] < 1.25 * median)
    sound = ~(np.append(spoilt, False) | np.append(False, spoilt))
    if sound.sum() > len(steps) / 10:
        steps = steps[sound]
        median, mean = float(np.sort(steps)[(len(steps) - 1) // 2]), float(steps.mean())
    exact = np.mean(np.abs(steps - median) < 1e-6 * median) > 0.9 and abs(mean / median - 1) < 1e-3
    return _rounded(median if exact else mean)


def _rounded(step: float) -> float:
    """Subtracting large stamps leaves 0.01 as 0.00999999."""
    rounded = float(f"{step:.3g}")
    return rounded if abs(rounded / step - 1) < 1e-5 else float(f"{step:.9g}")
