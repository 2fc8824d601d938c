"""A time axis cut into about as many bins as a picture has pixels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter
from numpy.typing import NDArray

from fidiag._core.checks import Floats, Indices
from fidiag._core.data.signals import GAP
from fidiag._errors import FidiagError
from fidiag._readers.options import in_utc
from fidiag.plot._canvas import GREY

_BINS = 800
_SAMPLES_PER_PIECE = 2**16
# The usual step of time is the median of at most this many, spread over the data.
_MOST_STEPS = 2**16
_MOST_MARKED_BREAKS = 40
# Gaps are closed when they would leave the samples less than this share of the axis.
_LEAST_FILLED = 0.4


@dataclass(frozen=True)
class BySample:
    """A value for each sample, looked up on demand, since long data stay on disk."""

    variable: xr.Variable
    convert: Callable[[NDArray[Any]], Any] = np.asarray

    def __len__(self) -> int:
        return len(self.variable)

    def __getitem__(self, samples: Any) -> Any:
        return np.asarray(self.convert(self.variable[samples].values))[()]


class _Counting:
    """Samples side by side: the place of each is its number."""

    def __getitem__(self, samples: Any) -> Any:
        return np.asarray(samples, float)[()]


class Timeline:
    """Samples stand at their own time; or side by side, where time runs back or is mostly gaps."""

    def __init__(self, thing: xr.Dataset | xr.DataArray, *, bins: int = _BINS) -> None:
        if thing.sizes["time"] == 0:
            raise FidiagError("There are no samples to draw. Check the times that were selected.")
        self.samples, self.stamps = thing.sizes["time"], _stamps(thing)
        self.dated, self.unit = thing["time"].dtype.kind == "M", thing.attrs.get("time_unit")
        self.utc = self.dated and in_utc(thing)
        x = BySample(self.stamps.variable, _on_axis)
        some = np.linspace(1, self.samples - 1, min(self.samples - 1, _MOST_STEPS), dtype=int)
        steps = x[some] - x[some - 1]
        step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0
        has_records = isinstance(thing, xr.Dataset) and "record" in thing.variables
        record = BySample(thing["record"].variable) if has_records else None
        #: The record of each sample, if there are several.
        self.record: BySample | None = None
        found, back = [], False
        for rows in self._rows():
            pairs = slice(rows.start, rows.stop + 1)
            steps = np.diff(x[pairs])
            broken = ~((steps > 0) & (steps < GAP * step))
            if record is not None and (changes := np.diff(record[pairs]) != 0).any():
                broken, self.record = broken | changes, record
            found.append(rows.start + 1 + np.flatnonzero(broken))
            back |= bool((steps <= 0).any())
        self.squeezed = back or bool(self.samples * step < _LEAST_FILLED * (x[-1] - x[0]))
        self.x = _Counting() if self.squeezed else x
        self.step = 1.0 if self.squeezed else step
        self._ends = self.x[0], self.x[self.samples - 1]
        self._width = self._ends[1] - self._ends[0]

        breaks = np.concatenate(found)
        if len(breaks) > _BINS:
            breaks = breaks[self.x[breaks] - self.x[breaks - 1] > self._width / _BINS]
        #: The first sample after each break; of very many, only after those that would show.
        self.breaks = breaks
        bins = self.samples if self.samples <= 2 * bins else bins
        #: The first sample of each bin. No bin spans one of those breaks.
        self.starts = np.union1d(np.arange(bins) * self.samples // bins, self.breaks)
        self.counts = np.diff(self.starts, append=self.samples)
        self._first, self._last = self.x[self.starts], self.x[self.starts + self.counts - 1]
        self._after_break = np.searchsorted(self.starts, self.breaks)

    def cut(self, data: xr.Dataset) -> xr.Dataset:
        """The data at these times: a user may have cut a result, and not the data behind it."""
        have, own = _stamps(data), self.stamps
        if (data["time"].dtype.kind == "M") == self.dated:
            if len(have) == len(own) and all(np.array_equal(have[x], own[x]) for x in self._rows()):
                return data
            rows = np.flatnonzero(np.isin(have[:], own[:]))
            if np.array_equal(have[rows], own[:]):
                return data.isel(time=rows)
        raise FidiagError(
            "The data's times are not the result's. Pass the data that the result came from, "
            "cut to the same samples."
        )

    def pieces(self, thing: xr.Dataset) -> Iterator[tuple[slice, xr.Dataset]]:
        """Loaded pieces with time first, since `thing` may be lazy and larger than memory."""
        chunks = [v.chunksizes.get("time", ()) for v in thing.variables.values()]
        for rows in self._rows(max((size for sizes in chunks for size in sizes), default=0)):
            yield rows, thing.isel(time=rows).compute().transpose("time", ...)

    def _rows(self, least: int = 0) -> Iterator[slice]:
        size = max(least, _SAMPLES_PER_PIECE)
        return (slice(at, min(at + size, self.samples)) for at in range(0, self.samples, size))

    def bins(self, start: int, stop: int) -> slice:
        """Those that hold any of these samples."""
        first = np.searchsorted(self.starts, start, side="right") - 1
        return slice(first, np.searchsorted(self.starts, stop))

    def fold(self, how: np.ufunc, into: Floats, rows: slice, values: Any) -> None:
        """Merge the values of some samples into their bins."""
        bins = self.bins(rows.start, rows.stop)
        cuts = np.maximum(self.starts[bins] - rows.start, 0)
        into[bins] = how(into[bins], how.reduceat(values, cuts, axis=0, dtype=float))

    def extremes(self, array: xr.DataArray) -> tuple[Floats, Floats]:
        """The least and the greatest value in each bin, of an array with time first."""
        low, high = np.full((2, len(self.starts), *array.shape[1:]), np.nan)
        for rows, piece in self.pieces(xr.Dataset({"values": array.variable})):
            self.fold(np.fmin, low, rows, piece["values"].values)
            self.fold(np.fmax, high, rows, piece["values"].values)
        return low, high

    def line(self, ax: Axes, low: Floats, high: Floats, **style: Any) -> Line2D:
        """A line through both extremes of each bin, so that a spike of one sample shows."""
        x = np.repeat(self._parted((self._first + self._last) / 2), 2)
        y = np.column_stack([self._parted(low), self._parted(high)]).ravel()
        # A bin between two holes has no line to either side.
        known = np.pad(np.isfinite(y[::2]), 1)
        lonely = (2 * np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:])).tolist()
        if lonely:
            style |= {"marker": ".", "markersize": 2, "markevery": lonely}
        return ax.plot(x, y, linewidth=0.8, **style)[0]

    def band(self, ax: Axes, low: Floats, high: Floats, **style: Any) -> None:
        x = self._parted((self._first + self._last) / 2)
        ax.fill_between(x, self._parted(low), self._parted(high), linewidth=0, **style)

    def mesh(self, ax: Axes, values: Floats, rows: Any, colour: Any) -> None:
        """Shade a cell for each bin and column, from 0 to 1, between the heights in `rows`."""
        shades = LinearSegmentedColormap.from_list("shades", ["white", colour], 16)
        ends = self._last[self._after_break - 1] + self.step / 2
        edges = np.insert(self._first - self.step / 2, self._after_break, ends)
        edges = np.maximum.accumulate(np.append(edges, self._last[-1] + self.step / 2))
        cells = self._parted(values).T
        ax.pcolormesh(edges, rows, cells, cmap=shades, vmin=0, vmax=1, rasterized=True)

    def spans(self, first: Indices, last: Indices) -> list[tuple[float, float]]:
        """The left edge and width of stretches of samples, those that touch merged."""
        if len(first) == 0:
            return []
        left, right = self.x[first] - self.step / 2, self.x[last] + self.step / 2
        apart = left[1:] - right[:-1] > max(self.step / 2, self._width / (2 * _BINS))
        left, right = left[np.append(True, apart)], right[np.append(apart, True)]
        return list(zip(left, right - left, strict=True))

    def spans_where(self, flags: Any) -> list[tuple[float, float]]:
        """The same, for a flag of each bin."""
        return self.spans(self.starts[flags], (self.starts + self.counts - 1)[flags])

    def gaps(self) -> list[tuple[float, float]]:
        """The same, for the stretches of the axis that hold no sample."""
        left, right = self.x[self.breaks - 1] + self.step / 2, self.x[self.breaks] - self.step / 2
        return [(a, b - a) for a, b in zip(left, right, strict=True) if b - a > self.step / 4]

    def label(self, axes: list[Axes]) -> None:
        """Give the Axes this time axis, and the last of them its labels."""
        for ax in axes:
            ax.set_xlim(self._ends[0] - self.step / 2, self._ends[1] + self.step / 2)
            ax.tick_params(labelbottom=ax is axes[-1])
            if self.squeezed:
                ax.xaxis.set_major_locator(FixedLocator(self._landmarks()))
                ax.xaxis.set_major_formatter(FuncFormatter(self._tick))
            elif self.dated:
                locator = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
                ax.xaxis.set_major_locator(locator)
                ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
            else:
                ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 7))
            if len(self.breaks) <= _MOST_MARKED_BREAKS:
                for x in self.x[self.breaks] - self.step / 2:
                    ax.axvline(x, color=GREY, linewidth=0.7, linestyle=":")
        axes[-1].xaxis.get_offset_text().set_fontsize("small")
        name = "sample" if self.unit == "sample" else "time (s)" if self.unit == "s" else "time"
        name = "time" + " (UTC)" * self.utc if self.dated else name
        axes[-1].set_xlabel(name + ", breaks closed up" * self.squeezed, fontsize="small")

    def _landmarks(self) -> list[int]:
        """Samples to label: those after a break, then others, as far as there is room."""
        samples, chosen = self.samples, [0]
        for sample in (*self.breaks.tolist(), *range(0, samples, max(samples // 6, 1))):
            if all(7 * abs(sample - other) >= samples for other in (*chosen, 1.08 * samples)):
                chosen.append(sample)
        return sorted(chosen)

    def _tick(self, x: float, _: object) -> str:
        if not 0 <= x < len(self.stamps):
            return ""
        stamp = self.stamps[int(x)]
        if self.dated:
            return str(stamp.astype("M8[s]")).replace("T", "\n")
        record = "" if self.record is None else f"\nrecord {self.record[int(x)]}"
        return f"{stamp:.10g}{record}"

    def _parted(self, values: Floats) -> Floats:
        return np.insert(values, self._after_break, np.nan, axis=0)


def _stamps(thing: xr.Dataset | xr.DataArray) -> BySample:
    return BySample(thing["time"].variable, _in_seconds)


def _in_seconds(time: NDArray[Any]) -> NDArray[Any]:
    return time / np.timedelta64(1, "s") if time.dtype.kind == "m" else time


def _on_axis(time: NDArray[Any]) -> Any:
    dated = time.dtype.kind == "M"
    return dates.date2num(time) if dated else _in_seconds(time).astype(float)  # type: ignore[no-untyped-call]
