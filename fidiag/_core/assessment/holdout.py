"""A bounded excerpt of healthy data, cut into parts to fit on and stretches to test on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np
import xarray as xr

from fidiag._core.data.layout import Layout
from fidiag._core.data.signals import Block, Signals, joined
from fidiag._errors import FidiagError

_Item = TypeVar("_Item")
_MOST_SAMPLES, _PARTS = 2**16, 8
_FOLDS = 4
# A stretch holds this many windows, or four horizons, unless the records are shorter.
_WINDOWS, _LEAST_WINDOWS = 160, 4
# A record gives the evidence this many samples, or horizons, to add up in.
_RECORD, _RECORD_HORIZONS = 2000, 20


def excerpt(signals: Signals) -> Block:
    return signals.excerpt(_MOST_SAMPLES)


def folds(
    block: Block, layout: Layout, horizon: int, *, interleaved: bool = False
) -> Iterator[tuple[Signals, Block]]:
    """The data without a quarter of the windows, and that quarter, for each quarter in turn.

    A quarter in one piece may be an operating mode that the rest has never seen. `interleaved`
    deals long data out in rounds instead, so that every fit sees every mode, as a whole one does.
    """
    seen = np.cumsum(block.whole_windows(horizon))
    total = int(seen[-1]) if len(seen) else 0
    _require_windows(total, _FOLDS * (horizon + _LEAST_WINDOWS), horizon)
    rounds = min(total // (_FOLDS * _length(horizon) * 3), _PARTS) if interleaved else 1
    count = _FOLDS * max(rounds, 1)
    inner = np.searchsorted(seen, total * np.arange(1, count) / count) + horizon // 2
    bounds = [0, *inner.tolist(), len(block)]
    for fold in range(_FOLDS):
        held = [bounds[index : index + 2] for index in range(fold, count, _FOLDS)]
        kept = np.reshape([0, *np.ravel(held), len(block)], (-1, 2))
        rest, part = (joined([block[start:stop] for start, stop in cut]) for cut in (kept, held))
        yield as_signals(rest, layout), part


def stretches(block: Block, horizon: int, count: int) -> list[Block]:
    """At most `count` unbroken stretches, spread over the block and as long as it allows."""
    edges = np.flatnonzero(np.diff(block.whole_windows(horizon), prepend=False, append=False))
    runs = edges.reshape(-1, 2)
    lengths = runs[:, 1] - runs[:, 0]
    _require_windows(int(lengths.max(initial=0)), _LEAST_WINDOWS, horizon)
    length = min(_length(horizon), int(lengths.max()))
    spans = [
        (start, min(start + length, last))
        for first, last in runs.tolist()
        for start in range(first, last, length)
        if last - start >= max(length / 2, _LEAST_WINDOWS)
    ]
    return [block[start : stop + horizon - 1] for start, stop in evenly(spans, count)]


def evenly(items: Sequence[_Item], most: int) -> list[_Item]:
    """All of the items, or the middle one of each of `most` equal parts."""
    count = min(most, len(items))
    return [items[(2 * index + 1) * len(items) // (2 * count)] for index in range(count)]


def records(block: Block, horizon: int) -> list[Block]:
    """The block in pieces that can hold an episode, without the short or mostly blank ones."""
    length = max(_RECORD, _RECORD_HORIZONS * horizon)
    starts = [0, *(np.flatnonzero(block.fresh[1:]) + 1).tolist(), len(block)]
    cut = [
        block[start:stop]
        for first, last in pairwise(starts)
        for start, stop in pairwise(
            np.linspace(first, last, max((last - first) // length, 1) + 1, dtype=int).tolist()
        )
    ]
    windows = [int(each.whole_windows(horizon).sum()) for each in cut]
    most = max(windows)
    _require_windows(most, _LEAST_WINDOWS, horizon)
    return [each for each, count in zip(cut, windows, strict=True) if 2 * count > most]


def _length(horizon: int) -> int:
    return max(_WINDOWS, 4 * horizon)


def as_signals(block: Block, layout: Layout) -> Signals:
    layout = replace(layout, when=None, conversions=())  # the block has been through them
    u, y = np.split(block.values, [len(layout.inputs)], axis=1)
    variables = {
        "u": (("time", "input"), u),
        "y": (("time", "output"), y),
        "record": ("time", np.cumsum(block.fresh) - 1),
    }
    coords = {"time": np.arange(len(block)) * layout.step} | layout.coords()
    return Signals(xr.Dataset(variables, coords, layout.attrs()), layout)


def _require_windows(found: int, needed: int, horizon: int) -> None:
    if found < needed:
        raise FidiagError(
            f"Too few samples to inject faults into: at horizon {horizon} that takes "
            f"{needed + horizon - 1} without a hole or a break. Give longer healthy records, or "
            "use a shorter horizon."
        )
