"""Cut healthy data into folds, without leaving all of a test signal to one of them.

Folds are contiguous, so that a held-out one is as new as tomorrow will be. But a model that has
seen none of a test cannot predict it. Those errors would set every limit, and leave the model deaf.
"""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices

# A piece of this many samples is as rough as its few sharpest bends. A step makes two bends.
_PIECE, _BENDS = 256, 8
# A test is this many times as rough as nearly all of the other pieces, and lasts a few of them.
_ROUGHER, _NEARLY_ALL, _LEAST_PIECES = 2.0, 0.9, 3
# With less ordinary running than this share, every fold has its part of the test anyway.
_LEAST_ORDINARY = 0.2


@dataclass(frozen=True)
class Shaking:
    """The one stretch of the data in which some inputs jump far more often than elsewhere."""

    samples: slice
    inputs: Flags

    @classmethod
    def of(cls, inputs: Floats) -> "Shaking":
        """`inputs` are sample × input. Without a test, the stretch is empty."""
        count = max(len(inputs) - 2, 0) // _PIECE
        bends = np.abs(np.diff(inputs, 2, axis=0))[: count * _PIECE]
        pieces = bends.T.reshape(inputs.shape[1], count, _PIECE)
        roughness = np.partition(np.nan_to_num(pieces), -_BENDS, axis=2)[..., -_BENDS]
        seen = np.isnan(pieces).mean(axis=2) < 0.5
        spans = [_roughest(*each) for each in zip(roughness, seen, strict=True)]
        found = [span for span in spans if span]
        first, last = (min(found)[0], max(stop for _, stop in found)) if found else (0, 0)
        return cls(slice(first * _PIECE, last * _PIECE), np.array([*map(bool, spans)], bool))

    def folds(self, counted: Flags, count: int) -> Indices:
        """Each sample's fold. They share the `counted` samples of the test, and of the rest."""
        inside = np.zeros(len(counted), bool)
        inside[self.samples] = True
        fold = np.empty(len(counted), np.intp)
        for part in (inside, ~inside):
            seen = np.cumsum(counted[part])
            fold[part] = np.minimum(seen * count // max(seen.max(initial=0), 1), count - 1)
        return fold


def _roughest(roughness: Floats, seen: Flags) -> tuple[int, int] | None:
    """The first piece of one input's test and the piece after its last, if it had a test."""
    places, levels = np.flatnonzero(seen), roughness[seen]
    if len(levels) <= _LEAST_PIECES or not levels.any():
        return None
    # The stretch that gains most, where a piece gains by being nearer the roughest than the usual.
    top = np.sort(levels)[-_LEAST_PIECES]
    rough = levels > (top + np.quantile(levels, _LEAST_ORDINARY)) / 2
    totals = np.concatenate([[0], np.cumsum(np.where(rough, 1, -1))])
    stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
    start = int(totals[: stop + 1].argmin())
    others = np.delete(levels, slice(start, stop))
    if stop - start < _LEAST_PIECES or len(others) < _LEAST_ORDINARY * len(levels):
        return None
    if np.median(levels[start:stop]) <= _ROUGHER * np.quantile(others, _NEARLY_ALL):
        return None
    return int(places[start]), int(places[stop - 1]) + 1
