"""How finely each channel was logged."""

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.frames import FRAME

# A reading that leaves its value and returns this often has noise of a quarter of its step or more.
_DITHERED = 0.1

# Roundings are sought over so many powers of ten, and one is forgotten in 64 frames that move.
_DECADES, _FORGETTING = 5, 1 / 64


def rounding_steps(values: Floats) -> Floats:
    """The step to which each channel is rounded, or zero."""
    steps = np.zeros(values.shape[1])
    for channel, column in enumerate(np.sort(values.T)):
        gaps = np.diff(column)
        gaps = gaps[gaps > 0]
        if len(gaps) >= 2:
            tenth = int(0.1 * (len(gaps) - 1))
            step = np.partition(gaps, tenth)[tenth]
            on_grid = np.abs((turns := gaps / step) - np.rint(turns)) < 0.02
            if len(gaps) < len(column) / 4 or (on_grid.mean() > 0.9 and len(gaps) > 20):
                steps[channel] = step
    return steps


def is_dithered(values: Floats) -> Flags:
    """For each channel, whether its noise makes it flicker between neighbouring steps."""
    flickers = (values[2:] == values[:-2]) & (values[2:] != values[1:-1])
    return np.asarray(flickers.sum(axis=0) > _DITHERED * len(flickers))


def decimal_steps(values: Floats, scale: Floats, known: Floats) -> tuple[Floats, Floats]:
    """frame × channel, in spreads: the power of ten that an export has been rounded to, or zero.

    It is the finest that recent readings need. `known` is its logarithm so far, which is given too.
    """
    first, last = ends = np.clip([values[::FRAME], values[FRAME - 1 :: FRAME]], -1e100, 1e100)
    top, own = np.floor(np.log10(2 * scale)), np.full(last.shape, -np.inf)
    for decade in top - np.arange(_DECADES)[::-1, None]:
        multiples = ends / 10**decade
        own = np.where(np.abs(multiples - np.rint(multiples)).max(axis=0) < 2e-3, decade, own)
    moved = np.abs(first - last) > 0
    needed = np.where(moved, np.maximum(own, top - _DECADES - 1), np.inf)
    forgotten = _FORGETTING * np.cumsum(moved, axis=0)
    finest = np.minimum(np.minimum.accumulate(needed - forgotten, axis=0), known) + forgotten
    found = np.floor(finest + 1e-9)
    # A reading that has never moved may be round by chance, unless others are rounded alike.
    for channel in np.flatnonzero(np.isinf(finest[0])):
        alike = np.isinf(finest[:, channel]) & (found == own[:, [channel]]).any(axis=1)
        found[alike, channel] = own[alike, channel]
    rounded = np.isfinite(found) & (found > top - _DECADES)
    return np.where(rounded, 10 ** np.minimum(found, top) / scale, 0), finest[-1]
