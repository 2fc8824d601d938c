"""Keep a bounded number of healthy samples, and among them every sort of running."""

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.frames import run_lengths
from fidiag._core.data.signals import Block

#: Samples are kept or dropped in parts of this length.
PART = 512
# A longer run of blank rows is kept as a mere break.
_LONGEST_BLANK = 32


def kept(block: Block, wanted: Flags) -> Block:
    """These samples. A record begins wherever some were left out."""
    rows = np.flatnonzero(wanted)
    return Block(block.values[rows], block.fresh[rows] | (np.diff(rows, prepend=-2) > 1))


def without_stops(block: Block) -> Block:
    blank = np.asarray(np.isnan(block.values).all(axis=1, keepdims=True))
    return kept(block, run_lengths(blank, ~blank, np.zeros(1, np.intp))[:, 0] <= _LONGEST_BLANK)


def thinned(block: Block, scale: Floats, most: int) -> Block:
    """Of the two parts that are most alike in their means and spreads, the older goes, in turn."""
    from scipy.spatial.distance import pdist, squareform

    starts = range(0, len(block), PART)
    if len(block) <= most:
        return block
    figures = [_means_and_spreads(block.values[start : start + PART] / scale) for start in starts]
    distances = squareform(pdist(np.array(figures)))
    distances[np.tril_indices(len(starts))] = np.inf
    stays = np.ones(len(starts), bool)
    for _ in range(len(starts) - most // PART):
        older = int(distances.min(axis=1).argmin())
        stays[older], distances[older], distances[:, older] = False, np.inf, np.inf
    return kept(block, np.repeat(stays, PART)[: len(block)])


def _means_and_spreads(values: Floats) -> Floats:
    """Zero for a channel without a value."""
    known = np.isfinite(values)
    counts, ones = np.maximum(known.sum(axis=0), 1), np.ones(len(values))
    means = ones @ np.where(known, values, 0) / counts
    return np.append(means, np.sqrt(ones @ np.where(known, values - means, 0) ** 2 / counts))
