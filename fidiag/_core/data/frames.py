"""Evidence is gathered in frames of a few samples, counted from the start of each record."""

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.signals import Block

FRAME = 8


def frame_after(sample: int) -> int:
    """How many frames are whole with this sample."""
    return (sample + 1) // FRAME


def frame_means(values: Floats | Flags, length: int = FRAME) -> Floats:
    """sample × signal to frame × signal. As a product, this is several times as quick."""
    cut = values.reshape(len(values) // length, length, values.shape[1])
    return np.asarray(np.full(length, 1 / length) @ cut)


def in_frames(block: Block) -> Indices:
    """The rows of the block in whole frames, with a frame before each record. −1 is padding."""
    records = np.split(np.arange(len(block)), np.flatnonzero(block.fresh[1:]) + 1)
    return np.concatenate(
        [np.pad(rows, (FRAME, -len(rows) % FRAME), constant_values=-1) for rows in records]
    )


def clear_of(spoilt: Flags, length: int) -> Flags:
    """For each run of `length`, whether nothing in it is spoilt."""
    if not np.count_nonzero(spoilt):
        return np.ones(max(len(spoilt) - length + 1, 0), bool)
    counts = np.concatenate([[0], np.cumsum(spoilt)])
    return np.asarray(counts[length:] == counts[:-length])


def filled(values: Floats, before: Floats) -> Floats:
    """Each hole takes the last value that there was."""
    holes = np.isnan(values)
    if not holes.any():
        return values
    last = np.maximum.accumulate(~holes * np.arange(1, len(values) + 1)[:, None], axis=0)
    return np.take_along_axis(np.vstack([before, values]), last, axis=0)


def run_lengths(counted: Flags, resets: Flags, before: Indices) -> Indices:
    """sample × channel: how many were `counted` since the last reset."""
    if not counted.any() and not before.any():
        return np.zeros(counted.shape, np.intp)
    totals = before + np.cumsum(counted, axis=0)
    return np.asarray(totals - np.maximum.accumulate(totals * resets, axis=0))
