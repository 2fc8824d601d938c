"""Cut healthy data into folds, without leaving all of a test signal to one of them.

Folds are contiguous, so that a held-out one is as new as tomorrow will be. But a model that has
seen none of a test cannot predict it. Those errors would set every limit, and leave the model deaf.
"""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.signals import windows

# A piece of this many samples is as rough as its few sharpest bends. A step makes two bends.
_PIECE, _BENDS = 256, 8
# A test is this many times as rough as nearly all of the other pieces, and lasts a few of them.
_ROUGHER, _NEARLY_ALL, _LEAST_PIECES = 2.0, 0.9, 3
# With less ordinary running than this share, every fold has its part of the test anyway.
_LEAST_ORDINARY = 0.2
# A controller's law spans this many samples. A smaller bend, in spreads, is rounding.
_LAGS, _LEAST_BEND = 4, 1e-4
# A command answers the outputs if less than this share of its roughness is its own.
_OWN_SHARE = 0.3
# Long data are thinned for the regression, while enough rows remain.
_STRIDE, _LEAST_ROWS, _ROWS_PER_UNKNOWN = 7, 2000, 5


@dataclass(frozen=True)
class Shaking:
    """The one stretch of the data in which inputs jump on their own far more than elsewhere."""

    samples: slice
    inputs: Flags
    #: Those of them that elsewhere only answer the outputs, as a controller's command does.
    answering: Flags

    @classmethod
    def of(cls, values: Floats, inputs: int) -> "Shaking":
        """`values` are sample × channel, the inputs first. Without a test, the stretch is empty."""
        count = (len(values) - _LAGS) // _PIECE
        tested, answering = np.zeros((2, inputs), bool)
        if count <= _LEAST_PIECES or not inputs:
            return cls(slice(0, 0), tested, answering)
        values = _in_spreads(values)
        whole = _roughness(np.diff(values[:, :inputs], 2, axis=0), count)
        # The regression lends a quiet input some of the others' roughness.
        own = np.minimum(_roughness(np.diff(_own_moves(values, inputs), axis=0), count), whole)
        first, last = count, 0
        for index, span in enumerate(map(_roughest, own)):
            if span:
                shares = np.delete(own[index] / whole[index], slice(*span))
                tested[index], answering[index] = True, np.nanmedian(shares) < _OWN_SHARE
                first, last = min(first, span[0]), max(last, span[1])
        return cls(slice(min(first, last) * _PIECE, last * _PIECE), tested, answering)

    def folds(self, counted: Flags, count: int) -> Indices:
        """Each sample's fold. They share the `counted` samples of the test, and of the rest."""
        inside = np.zeros(len(counted), bool)
        inside[self.samples] = True
        fold = np.empty(len(counted), np.intp)
        for part in (inside, ~inside):
            seen = np.cumsum(counted[part])
            fold[part] = np.minimum(seen * count // max(seen.max(initial=0), 1), count - 1)
        return fold


def _in_spreads(values: Floats) -> Floats:
    # Channel by channel, since NumPy is quick only along long rows.
    series = np.array(values.T, order="C")
    holes = np.isnan(series)
    counts, series[holes] = np.maximum(len(values) - holes.sum(axis=1), 1), 0
    means = series.sum(axis=1) / counts
    series -= means[:, None]
    series[holes] = 0
    spreads = np.sqrt(np.vecdot(series, series) / counts)
    return np.asarray((values - means) / np.where(spreads > 0, spreads, 1))


def _own_moves(values: Floats, inputs: int) -> Floats:
    """What no controller explains of each input. NaN where a value is missing.

    A test may be smaller than a controller's jitter, and still be all that breaks its law.
    """
    rows = windows(values, _LAGS)
    whole = np.isfinite(windows(values.sum(axis=1, keepdims=True), _LAGS).sum(axis=1))
    moved = (_LAGS - 1) * values.shape[1] + np.arange(inputs)
    known = np.delete(np.arange(rows.shape[1]), moved)
    # A prime stride cannot fall into step with a clock.
    many = whole.sum() > _STRIDE * max(_LEAST_ROWS, _ROWS_PER_UNKNOWN * len(known))
    some = rows[np.flatnonzero(whole)[:: _STRIDE if many else 1]]
    gram = some.T @ some
    ridge = _LEAST_BEND**2 * max(len(some), 1) * np.eye(len(known))
    weights = np.eye(len(gram))[:, moved]
    weights[known] = -np.linalg.solve(gram[np.ix_(known, known)] + ridge, gram[known][:, moved])
    lagged = enumerate(np.split(weights, _LAGS))
    return np.asarray(sum(values[lag : lag + len(rows)] @ part for lag, part in lagged))


def _roughness(bends: Floats, count: int) -> Floats:
    """input × piece. NaN for a piece that is mostly missing."""
    pieces = np.abs(bends[: count * _PIECE]).T.reshape(-1, count, _PIECE)
    sharp = np.partition(np.nan_to_num(pieces), -_BENDS, axis=2)[..., -_BENDS]
    return np.where(np.isnan(pieces).mean(axis=2) < 0.5, np.maximum(sharp, _LEAST_BEND), np.nan)


def _roughest(roughness: Floats) -> tuple[int, int] | None:
    """The first piece of one input's test and the piece after its last, if it had a test."""
    places = np.flatnonzero(~np.isnan(roughness))
    levels = roughness[places]
    if len(levels) <= _LEAST_PIECES:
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
