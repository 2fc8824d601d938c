"""A reading that noise alone should have moved."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fidiag
from fidiag.plugin import Frames
from fidiag_detectors.sums import Floats

_LEAST_RUN, _FRAME = 12, 8
# In spreads. A sensor with less noise is a simulated one, which can settle exactly.
_LEAST_NOISE = 1e-4
# Noise of this many steps keeps a rounded reading moving, or of the first if it was seen to flicker
# in this share of the samples.
_FLICKERING_NOISE, _STEADY_NOISE, _FLICKERS = 0.8, 3.0, 0.1
# The finest move so far is forgotten at this rate, in its logarithm for each later move.
_FORGETTING = 0.02
# A range is cut into so many bands. Each is judged with its neighbours, by so many frames or more.
_BANDS, _LEAST_FRAMES = 16, 32
# Noise turns back in two of three samples, and a smooth signal in fewer than this share.
_TURNS = 0.4


class Healthy(NamedTuple):
    #: band × channel: the repeats that are proof. Infinite where it may rest when the plant does.
    patience: Floats
    #: The least and the greatest reading. A sensor may rest at either, or beyond.
    ends: Floats
    #: The logarithm of the coarsest rounding that would still let it move.
    coarsest: Floats


class Past(NamedTuple):
    last: Floats
    repeats: NDArray[np.intp]
    #: The logarithm of the finest recent move.
    finest: Floats


@dataclass(frozen=True, kw_only=True)
class FlatLine:
    """A run of equal readings, `margin` times as long as any healthy one.

    It holds only for a channel whose noise exceeds its rounding, both in the healthy data and in
    its recent readings. One that rests while its machine is off is judged by the band of its
    range in which it stands. A hole neither counts nor ends the run.
    """

    margin: float = 4.0
    kind: ClassVar[str] = "frozen"

    def __post_init__(self) -> None:
        if not isinstance(self.margin, int | float) or not 1 <= self.margin < np.inf:
            raise fidiag.FidiagError(f"margin must be a number from 1 up, not {self.margin!r}.")

    def calibrate(self, healthy: Frames) -> Healthy:
        values = healthy.signals
        ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
        inside = (values > ends[0]) & (values < ends[1])
        repeats, _, finest, _ = _runs(values, None)
        longest = (repeats * inside).max(axis=0)
        usual = np.sort(finest, axis=0)[int(0.9 * len(finest))]
        coarsest = np.maximum(np.log(healthy.noise + 1e-300), usual + np.log(2))
        flickers = np.mean((values[2:] == values[:-2]) & (values[2:] != values[1:-1]), axis=0)
        steps = np.where(flickers > _FLICKERS, _FLICKERING_NOISE, _STEADY_NOISE)
        least = np.maximum(steps * healthy.rounding, _LEAST_NOISE)
        noisy = (healthy.noise > least) & inside.any(axis=0)
        longest = np.tile(np.where(noisy, longest, np.inf), (_BANDS, 1))
        # A lively signal turns as noise does, but the other signals foretell it.
        for at in np.flatnonzero(
            (healthy.mean_noise > least) & (longest[0] * self.margin > _LEAST_RUN)
        ):
            bands = _bands(values[:, at], ends[:, at])
            own = _longest_where_noisy(values[:, at], repeats[:, at], bands, least[at])
            longest[:, at] = np.minimum(longest[:, at], own)
        return Healthy(np.maximum(self.margin * (longest + 1), _LEAST_RUN), ends, coarsest)

    def detect(self, calibrated: Healthy, frames: Frames, state: Any) -> tuple[Floats, Any]:
        repeats, held, finest, state = _runs(frames.signals, state)
        evidence = repeats.astype(float)
        if np.count_nonzero(evidence):
            evidence /= (
                np.take_along_axis(calibrated.patience, _bands(held, calibrated.ends), 0) - 0.5
            )
            evidence *= (held > calibrated.ends[0]) & (held < calibrated.ends[1])
            # A reading that has not moved since its record began shows no coarser rounding.
            evidence *= (finest <= calibrated.coarsest) | np.isinf(finest)
        return evidence, state


def _bands(values: Floats, ends: Floats) -> NDArray[np.intp]:
    places = np.nan_to_num((values - ends[0]) / np.maximum(ends[1] - ends[0], _LEAST_NOISE))
    return np.asarray(np.clip(places * _BANDS, 0, _BANDS - 1), np.intp)


def _longest_where_noisy(
    values: Floats, repeats: NDArray[np.intp], bands: NDArray[np.intp], least: float
) -> Floats:
    """For each band of one channel, the longest run. Infinite unless its noise is the `least`."""
    moves = np.diff(values.reshape(-1, _FRAME))
    noise = np.sqrt(np.mean(np.diff(moves) ** 2, axis=1) / 6)
    turns, longest = np.mean(moves[:, 1:] * moves[:, :-1] < 0, axis=1), np.full(_BANDS, np.inf)
    for band in range(_BANDS):
        near = np.abs(bands - band) <= 1
        frames = near[::_FRAME] & np.isfinite(noise)
        enough = frames.sum() >= _LEAST_FRAMES
        if enough and np.mean(noise[frames] > least) > 0.75 and turns[frames].mean() > _TURNS:
            longest[band] = repeats[near].max()
    return longest


def _runs(values: Floats, past: Past | None) -> tuple[NDArray[np.intp], Floats, Floats, Past]:
    """sample × channel: the repeats so far, the last reading, and `Past.finest`."""
    width = values.shape[1]
    past = past or Past(np.full(width, np.nan), np.zeros(width, np.intp), np.full(width, np.inf))
    held, read = np.vstack([past.last, values]), ~np.isnan(values)
    if not read.all():
        rows = np.maximum.accumulate(read * np.arange(1, len(held))[:, None], axis=0)
        held[1:] = np.take_along_axis(held, rows, axis=0)
    moves = np.abs(np.diff(held, axis=0))
    moved = moves > 0
    totals = past.repeats + np.cumsum(read & (moves == 0), axis=0)
    repeats = totals - np.maximum.accumulate(totals * moved, axis=0)
    forgotten = _FORGETTING * np.cumsum(moved, axis=0)
    logs = np.log(moves, where=moved, out=np.full(moves.shape, np.inf)) - forgotten
    finest = np.minimum(np.minimum.accumulate(logs, axis=0), past.finest) + forgotten
    return repeats, held[1:], finest, Past(held[-1].copy(), repeats[-1].copy(), finest[-1].copy())
