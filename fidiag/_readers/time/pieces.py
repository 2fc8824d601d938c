"""Runs of samples, and the rows in them that are no samples of their own."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.layout import time_steps

# A row between two samples is within half a step of one of them; jitter seldom comes this near.
_NEAR = 0.7


@dataclass(frozen=True)
class Piece:
    """Consecutive samples. `fresh` marks one that begins a record."""

    rows: Indices
    stamps: NDArray[Any]
    values: Floats
    fresh: Flags

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Any) -> "Piece":
        return Piece(self.rows[which], self.stamps[which], self.values[which], self.fresh[which])

    @classmethod
    def joined(cls, pieces: Sequence["Piece"]) -> "Piece":
        fields = zip(*((p.rows, p.stamps, p.values, p.fresh) for p in pieces), strict=True)
        return cls(*map(np.concatenate, fields))


def merged(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Rows of one time become one sample, if no signal has a value in two of them."""
    held: Piece | None = None
    for piece in pieces:
        if held is not None:
            # A sample's rows may lie on both sides of the cut between two pieces.
            stay = int(np.flatnonzero(np.append(True, held.stamps != piece.stamps[0]))[-1])
            if stay < len(held) and len(held) - stay <= piece.values.shape[1]:
                held, piece = held[:stay], Piece.joined([held[stay:], piece])
            if len(held):
                yield _merged(held)
        held = piece
    if held is not None:
        yield _merged(held)


def _merged(piece: Piece) -> Piece:
    begins = np.append(True, piece.stamps[1:] != piece.stamps[:-1]) | piece.fresh
    if begins.all():
        return piece
    first, moment = np.flatnonzero(begins), np.cumsum(begins) - 1
    counts = np.add.reduceat(~np.isnan(piece.values), first, dtype=np.intp)
    whole = (counts.max(axis=1, initial=0) <= 1) & bool(counts.size)
    values = piece.values.copy()
    values[first[whole]] = np.fmax.reduceat(values, first)[whole]
    return replace(piece, values=values)[begins | ~whole[moment]]


def without_bystanders(
    pieces: Iterable[Piece], dt: float, lost: list[int], signals: int
) -> Iterator[Piece]:
    """Drop the rows between samples that hold none of the signals, as other signals' events do.

    They are added to `lost`, so that one which did stand for a sample comes back as missing.
    """
    before, fresh = None, False
    for piece, following in pairwise(chain(pieces, [None])):
        assert piece is not None
        first, last = piece.stamps[:1] if before is None else before, piece.stamps[-1:]
        after = last if following is None else following.stamps[:1]
        steps = time_steps(np.concatenate([first, piece.stamps, after]))
        near = (steps > 0) & (steps < _NEAR * dt)
        keep = ~((near[:-1] | near[1:]) & np.isnan(piece.values[:, :signals]).all(axis=1))
        before = last
        if keep.all() and not fresh:
            yield piece
            continue
        lost += piece.rows[~keep].tolist()
        lost.sort()
        # A record that begins at a dropped row begins at the next one that stays.
        records = np.cumsum(piece.fresh) + fresh
        kept = np.append(0, records[keep])
        fresh = bool(records[-1] > kept[-1])
        if keep.any():
            yield replace(piece[keep], fresh=np.diff(kept) > 0)
