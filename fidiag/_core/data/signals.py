"""A checked view of a dataset that hands out plain arrays, a block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from fidiag._core.checks import Flags, Floats, Indices, real_array
from fidiag._core.data.condition import Condition, since_stop
from fidiag._core.data.dataset import require_finite
from fidiag._core.data.flat import Flat
from fidiag._core.data.layout import Layout, labels, same_sample_time, time_steps, typical_step
from fidiag._errors import FidiagError, called, suggestion, warn

# A time step this many sample times long is a gap, not jitter.
GAP = 1.5
_VALUES_PER_BLOCK = 2**19
_LEAST_BLOCK = 1024
_PARTS = 8
# Reading through a stop this short costs less than reading around it.
_SHORT_STOP = 32
_STAMPS_CHECKED = 1001


@dataclass(frozen=True)
class Block:
    """Consecutive samples × channels. `fresh` marks a sample that does not follow the last."""

    values: Floats
    fresh: Flags
    #: Under a running condition, the samples without values since the plant stands or settles.
    paused: Flags | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> "Block":
        paused = None if self.paused is None else self.paused[rows]
        return Block(self.values[rows], self.fresh[rows], paused)

    def paused_windows(self, horizon: int) -> Flags:
        """For each run of `horizon` samples, whether the running condition leaves it unjudged."""
        paused = np.zeros(len(self), bool) if self.paused is None else self.paused
        counts = np.concatenate([[0], np.cumsum(paused)])
        return np.asarray(counts[horizon:] > counts[:-horizon])

    def whole_windows(self, horizon: int) -> Flags:
        """For each run of `horizon` samples, whether it has no hole and no break."""
        count = max(len(self) - horizon + 1, 0)
        # One sum rules out holes far faster than a test of each row.
        if not self.fresh[1:].any() and not np.isnan(self.values.sum()):
            return np.ones(count, bool)
        holes = np.concatenate([[0], np.cumsum(np.isnan(np.einsum("tc->t", self.values)))])
        breaks = np.cumsum(self.fresh)
        unbroken = breaks[horizon - 1 :] == breaks[:count]
        return np.asarray((holes[horizon:] == holes[:count]) & unbroken)


def joined(blocks: Sequence[Block]) -> Block:
    """One block, in which each of these begins a record."""
    blocks = [block for block in blocks if len(block)]
    fresh = np.concatenate([np.append(True, block.fresh[1:]) for block in blocks])
    return Block(np.concatenate([block.values for block in blocks]), fresh)


def windows(values: Floats, horizon: int) -> Floats:
    """A view with one window a row, flattened lag by lag: the transposed Hankel matrix."""
    values = np.ascontiguousarray(values)
    samples, channels = values.shape
    shape = (max(samples - horizon + 1, 0), horizon * channels)
    strides = (channels * values.itemsize, values.itemsize)
    view = np.ndarray(shape, values.dtype, values, 0, strides)
    view.flags.writeable = False
    return view


@dataclass(frozen=True)
class Signals:
    """The channels of `layout` in a dataset, which may be lazy: only `block` loads values."""

    data: xr.Dataset
    layout: Layout
    #: The stretches in which a channel counts as missing.
    aside: tuple[Flat, ...] = ()

    @classmethod
    def of(cls, data: object) -> "Signals":
        data = _checked(data)
        return cls(data, _timed(Layout.of(data), data))

    def __len__(self) -> int:
        return self.data.sizes["time"]

    def matching(self, wanted: Layout) -> "Signals":
        """These signals in the order of `wanted`, which must fit in sample time and units."""
        found = self.layout
        if (
            found.channels != wanted.channels
            and _unnamed(found)
            and _unnamed(wanted) == _unnamed(found)
        ):
            names = {"input": labels(wanted.inputs), "output": labels(wanted.outputs)}
            return Signals.of(self.data.assign_coords(names)).matching(wanted)
        missing = [name for name in wanted.channels if name not in found.channels]
        if missing:
            raise FidiagError(
                f"The data lack the {called('channel', missing)}, which the model needs. Add or "
                f"rename {'a column' if len(missing) == 1 else 'columns'} to match. "
                f"{suggestion(missing[0], found.channels)}"
            )
        if not same_sample_time(found.step, wanted.step):
            _other_sample_time(found, wanted)
        for name, unit in wanted.units.items():
            if found.units.get(name, unit) != unit:
                warn(f"{name!r} is in {found.units[name]!r}, but the model's is in {unit!r}.")
        for name, kind in found.types.items():
            if name in wanted.channels and (own := wanted.types.get(name, "plain")) != kind:
                warn(f"{name!r} has the type {kind!r}, but is judged by the model's, {own!r}.")
        layout = replace(
            found, inputs=wanted.inputs, outputs=wanted.outputs, conversions=wanted.conversions
        )
        return Signals(self.data, layout).under(wanted.when)

    def under(self, when: Condition | None) -> "Signals":
        """These signals, with no values where the condition does not hold or the plant settles."""
        if when:
            when.truth(when.columns_in(self.data, slice(0)))  # lazy data would fail only later
        return Signals(self.data, replace(self.layout, when=when), self.aside)

    @cached_property
    def runs(self) -> Indices:
        """run × (start, stop): from a sample where the condition holds up to the next stop."""
        if (when := self.layout.when) is None:
            return np.array([[0, len(self)]])
        edges, running = [], False
        for start, stop in self.spans():
            holds, stopped = when.truth(when.columns_in(self.data, slice(start, stop)))
            known = np.flatnonzero(holds | stopped)
            states = np.append(running, holds[known])
            edges += (start + known[states[1:] != states[:-1]]).tolist()
            running = states[-1]
        return np.array(edges + [len(self)] * bool(running), np.intp).reshape(-1, 2)

    def block(self, start: int, stop: int) -> Block:
        """Samples `start` to `stop`. Those before the first are missing values."""
        before, start, stop = max(-start, 0), max(start, 0), min(stop, len(self))
        first, paused = max(start - self.layout.memory, 0), None
        values, fresh = self._logged(first, stop), self._fresh(first, stop)
        if self.layout.conversions:
            values = self.layout.converted(values, fresh)[start - first :]
            fresh = fresh[start - first :]
        for flat in self.aside:
            values[max(flat.start - start, 0) : max(flat.stop - start, 0), flat.channel] = np.nan
        if when := self.layout.when:
            first = max(start - when.settle, 0)
            holds, stopped = when.truth(when.columns_in(self.data, slice(first, stop)))
            paused = since_stop(stopped, self._fresh(first, stop))[start - first :] <= when.settle
            values[paused | ~holds[start - first :]] = np.nan
            paused = np.concatenate([np.zeros(before, bool), paused])
        if before:
            values = np.concatenate([np.full((before, values.shape[1]), np.nan), values])
            fresh = np.concatenate([np.zeros(before, bool), fresh])
        return Block(values, fresh, paused)

    def _logged(self, start: int, stop: int) -> Floats:
        sides = [real_array(self.data.variables[side][start:stop].values, side) for side in "uy"]
        values = np.concatenate(sides, axis=1)
        stored = [name for side in ("input", "output") for name in self.data.variables[side].values]
        if stored != list(self.layout.channels):
            values = values.take([stored.index(name) for name in self.layout.channels], axis=1)
        require_finite(values, self.layout.channels, start)
        return values

    def excerpt(self, most: int) -> Block:
        """All of the data, or evenly spaced parts of longer ones. Nothing else is read."""
        blocks = [self.block(*span) for span in self.excerpt_spans(most)]
        return blocks[0] if len(self) <= most else joined(blocks)

    def excerpt_spans(self, most: int) -> list[tuple[int, int]]:
        if len(self) <= most:
            return [(0, len(self))]
        # The parts are spaced along the runs, since even steps in time could all fall on stops.
        runs = self.runs if len(self.runs) else np.array([[0, most]])
        apart = runs[1:, 0] - runs[:-1, 1] > _SHORT_STOP
        firsts, lasts = runs[np.append(True, apart), 0], runs[np.append(apart, True), 1]
        ends = np.cumsum(lasts - firsts)
        length = most // _PARTS if ends[-1] > most else ends[-1]
        spans: list[tuple[int, int]] = []
        for start in np.unique(np.linspace(0, ends[-1] - length, _PARTS).astype(int)):
            begin, end = (
                np.clip(at + lasts - ends, firsts, lasts) for at in (start, start + length)
            )
            spans += zip(begin[begin < end].tolist(), end[begin < end].tolist(), strict=True)
        return spans

    def spans(self, first: int = 0, last: int | None = None) -> Iterator[tuple[int, int]]:
        """Cut the time axis into pieces that are small in memory."""
        last = len(self) if last is None else last
        size = max(_VALUES_PER_BLOCK // len(self.layout.channels), _LEAST_BLOCK)
        for start in range(first, last, size):
            yield start, min(start + size, last)

    def worst_holes(self) -> str:
        """What spoils windows, for a message."""
        if when := self.layout.when:
            stops = f"the samples where {when.text!r} is false or lacks a value"
            return f"{stops}, and any {self.under(None).worst_holes()}"
        holes, breaks = np.zeros(len(self.layout.channels), int), -1
        for span in self.spans():
            block = self.block(*span)
            holes, breaks = holes + np.isnan(block.values).sum(axis=0), breaks + block.fresh.sum()
        worst = int(holes.argmax())
        if 2 * sum(x.stop - x.start for x in self.aside if x.channel == worst) > holes[worst]:
            return f"the stretches in which {self.layout.channels[worst]!r} was frozen"
        if holes.any():
            return f"missing values, most of them in {self.layout.channels[worst]!r},"
        if breaks:
            return "record boundaries and breaks in time"
        return "values that look like codes or spikes"

    def _fresh(self, start: int, stop: int) -> Flags:
        # Users cut and join datasets with xarray, so time can break where `record` runs on.
        rows = slice(max(start - 1, 0), stop)
        steps = time_steps(self.data.variables["time"][rows].values)
        broken = ~((steps > 0) & (steps < GAP * self.layout.step))
        if "record" in self.data.variables:
            record = self.data.variables["record"][rows].values
            broken |= record[1:] != record[:-1]
        return broken if start else np.concatenate([[True], broken])


def _checked(data: object) -> xr.Dataset:
    remedy = "Make one with fidiag.dataset, fidiag.read or fidiag.simulate."
    if not isinstance(data, xr.Dataset):
        raise FidiagError(f"Expected a dataset, not {type(data).__name__}. {remedy}")
    for name, side in (("u", "input"), ("y", "output")):
        if name not in data.variables or set(data.variables[name].dims) != {"time", side}:
            raise FidiagError(f"The dataset has no variable {name}(time, {side}). {remedy}")
    if data.sizes["time"] == 0:
        raise FidiagError("The dataset holds no samples. Check the times that it was cut to.")
    if "time" not in data.variables or data.variables["time"].dtype.kind not in "iufmM":
        raise FidiagError(f"The dataset has no time axis of seconds or dates. {remedy}")
    if any(data.variables[name].dims[0] != "time" for name in "uy"):
        return data.transpose("time", ...)
    return data


def _timed(layout: Layout, data: xr.Dataset) -> Layout:
    """Believe the time axis where the `dt` attribute was lost, or outdated by thinning."""
    steps = time_steps(data.variables["time"][:_STAMPS_CHECKED].values)
    if "record" in data.variables:
        record = data.variables["record"][:_STAMPS_CHECKED].values
        steps = steps[record[1:] == record[:-1]]
    typical = typical_step(steps)
    # Thinning at least doubles the step, while jitter can move a short stretch's a long way.
    if typical is None or ("dt" in data.attrs and 1 / GAP < typical / layout.step < GAP):
        return layout
    return replace(layout, dt=typical)


def _unnamed(layout: Layout) -> tuple[int, int] | None:
    """The numbers of signals, if they bear fidiag's or python-control's default names."""
    for spelling, first in (("{}{}", 1), ("{}[{}]", 0)):
        sides = (("u", layout.inputs), ("y", layout.outputs))
        if all(
            name == spelling.format(side, number)
            for side, names in sides
            for number, name in enumerate(names, first)
        ):
            return len(layout.inputs), len(layout.outputs)
    return None


def _other_sample_time(found: Layout, wanted: Layout) -> None:
    if found.dt is None:
        warn(f"The data give no sample time, so the model's {wanted.step:g} s is assumed.")
    elif wanted.dt is None:
        raise FidiagError(
            f"The data have a sample time of {found.dt:g} s, but the model was made without one. "
            "Fit it again, and give the healthy data's sample time as dt."
        )
    else:
        raise FidiagError(
            f"The data have a sample time of {found.dt:g} s, but the model's is {wanted.dt:g} s. "
            "Resample the data, or fit a model at their sample time."
        )
