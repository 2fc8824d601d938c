"""The types that a caller declares for a log's channels, and the means that suit them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fidiag._core.checks import Floats, Indices, position
from fidiag._core.data.condition import channel_for
from fidiag._core.data.conversions import wrapped
from fidiag._core.data.layout import Layout
from fidiag._core.data.types import named_turn, turn_of


def with_types(layout: Layout, types: Mapping[str, str] | None) -> Layout:
    """A name matches as it does in `inputs`: whatever its spaces, letter case and unit."""
    channels, found = layout.channels, dict(layout.types)
    for name, kind in (types or {}).items():
        at = channel_for(name, channels)
        if at is None:
            # The channel may have been asked for without the unit that its column has.
            fits = [n for n, own in enumerate(channels) if channel_for(own, [name]) is not None]
            at = fits[0] if len(fits) == 1 else position(name, channels)
        found[channels[at]] = kind
    return replace(layout, types=found)


class TypedMeans:
    """The mean of 359° and 1° is 0°. A state keeps the code with which its interval began."""

    def __init__(self, layout: Layout) -> None:
        self._units = [layout.units.get(name, "") for name in layout.channels]
        self._types = [
            layout.types.get(name, "angle" if named_turn(name, unit) else "plain")
            for name, unit in zip(layout.channels, self._units, strict=True)
        ]

    def correct(self, means: Floats, values: Floats, starts: Indices) -> None:
        """`means` are the plain ones of the intervals of `values` that begin at `starts`."""
        for at, kind in enumerate(self._types):
            if kind not in ("angle", "state"):
                continue
            column, lengths = values[:, at], np.diff(starts, append=len(values))
            known = ~np.isnan(column)
            rows = np.minimum.reduceat(np.where(known, np.arange(len(column)), len(column)), starts)
            first = np.append(column, np.nan)[rows]
            if kind == "state":
                means[:, at] = first
                continue
            period = turn_of(self._units[at], column)
            lowest, highest = (end.reduceat(column, starts) for end in (np.fmin, np.fmax))
            low = np.where(lowest < 0, -period / 2, 0)
            wraps = (highest - lowest > period / 2) & (lowest >= low) & (highest <= low + period)
            near = np.nan_to_num(wrapped(column, period, np.repeat(first, lengths)))
            counts = np.maximum(np.add.reduceat(known, starts, dtype=float), 1)
            circular = (np.add.reduceat(near, starts) / counts - low) % period + low
            means[wraps, at] = circular[wraps]
