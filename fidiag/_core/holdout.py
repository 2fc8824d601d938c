"""A bounded excerpt of healthy data, cut into parts to fit on and stretches to test on."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from fidiag._core.layout import Layout
from fidiag._core.signals import Block, Signals
from fidiag._errors import FidiagError

_MOST_SAMPLES, _PARTS = 2**16, 8
_FOLDS = 4
# A stretch holds this many windows, or four horizons, unless the records are shorter.
_WINDOWS, _LEAST_WINDOWS = 160, 4


def excerpt(signals: Signals) -> Block:
    """All of the data, or evenly spaced parts of long ones. Nothing else is read."""
    if len(signals) <= _MOST_SAMPLES:
        return signals.block(0, len(signals))
    length = _MOST_SAMPLES // _PARTS
    starts = np.linspace(0, len(signals) - length, _PARTS).astype(int).tolist()
    return joined([signals.block(start, start + length) for start in starts])


def joined(blocks: Sequence[Block]) -> Block:
    """One block, in which each of these begins a record."""
    blocks = [block for block in blocks if len(block)]
    fresh = np.concatenate([np.append(True, block.fresh[1:]) for block in blocks])
    return Block(np.concatenate([block.values for block in blocks]), fresh)


def folds(block: Block, layout: Layout, horizon: int) -> Iterator[tuple[Signals, Block]]:
    """Each quarter of the windows in turn, after the data that share no sample with it."""
    seen = np.cumsum(block.whole_windows(horizon))
    _require_windows(
        int(seen[-1]) if len(seen) else 0, _FOLDS * (horizon + _LEAST_WINDOWS), horizon
    )
    inner = np.searchsorted(seen, seen[-1] * np.arange(1, _FOLDS) / _FOLDS) + horizon // 2
    bounds = [0, *inner.tolist(), len(block)]
    for fold in range(_FOLDS):
        start, stop = bounds[fold : fold + 2]
        yield _as_signals(joined([block[:start], block[stop:]]), layout), block[start:stop]


def stretches(block: Block, horizon: int, count: int) -> list[Block]:
    """At most `count` unbroken stretches, spread over the block and as long as it allows."""
    edges = np.flatnonzero(np.diff(block.whole_windows(horizon), prepend=False, append=False))
    runs = edges.reshape(-1, 2)
    lengths = runs[:, 1] - runs[:, 0]
    _require_windows(int(lengths.max(initial=0)), _LEAST_WINDOWS, horizon)
    length = min(max(_WINDOWS, 4 * horizon), int(lengths.max()))
    spans = [
        (start, min(start + length, last))
        for first, last in runs.tolist()
        for start in range(first, last, length)
        if last - start >= max(length / 2, _LEAST_WINDOWS)
    ]
    count = min(count, len(spans))
    chosen = (spans[(2 * index + 1) * len(spans) // (2 * count)] for index in range(count))
    return [block[start : stop + horizon - 1] for start, stop in chosen]


def _as_signals(block: Block, layout: Layout) -> Signals:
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
