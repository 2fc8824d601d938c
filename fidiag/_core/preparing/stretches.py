"""Find when a plant runs, and the longest stretches in which one set of relations holds."""

from itertools import pairwise

import numpy as np
import pandas as pd

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.signals import Block
from fidiag._core.preparing.relations import standardised

_PARTS, _LEAST_PARTS, _ROWS_PER_UNKNOWN = 16, 4, 2
# The spans, in samples, of the running means that stand for each signal's past.
_SPANS = (4, 16)
# Those means are not trusted for this many samples after a hole or a break.
_SETTLED = 12
# A part disagrees when its mean squared error is this many times the usual, and over this variance.
_DISAGREES, _NEGLIGIBLE = 9.0, 1e-3
_RIDGE = 1e-5
_LEAST_RUN = 24


def running_signal(values: Floats, commands: Flags) -> tuple[int, float] | None:
    """A column and the level above which the plant runs: at its stops, several others rest too."""
    scaled, best, most = standardised(values), None, 0.0
    for at, column in enumerate(values.T):
        low, high = np.nanmin(column), np.nanmax(column)
        stopped = scaled[:, at] <= scaled[:, at].min() + 0.02 * np.ptp(scaled[:, at])
        runs = np.diff(np.flatnonzero(np.diff(stopped, prepend=True, append=True)))[::2]
        if not 0.1 < stopped.mean() < 0.85 or len(runs) < 2 or np.median(runs) < _LEAST_RUN:
            continue
        on, off = scaled[~stopped], scaled[stopped]
        shares = (on.mean(axis=0) - off.mean(axis=0)) ** 2 * stopped.var()
        rests = (shares > 0.5) & (np.subtract(*np.quantile(off, [0.9, 0.1], axis=0)) < 0.1)
        # A plant that is only switched between two levels is one plant in both.
        modulates = on[:, rests].std(axis=0).max(initial=0) > 0.2
        score = shares.sum() + commands[at]
        if rests.sum() >= max(3, len(rests) / 4) and modulates and score > most:
            exact = np.mean(column[stopped] == low) > 0.9 and low == round(low)
            best, most = (at, float(low if exact else low + 0.02 * (high - low))), score
    return best


def agreeing_stretches(block: Block, outputs: Flags) -> list[tuple[int, int]] | None:
    """The start and stop of each, the longest first. None if the samples are too few to tell.

    Each output is regressed on the other signals. A stretch agrees with itself if every part of it
    is told about as well by the rest, and each half about as well by the other as by itself.
    """
    rows = _SETTLED - 1 + np.flatnonzero(block.whole_windows(_SETTLED))
    unknowns = block.values.shape[1] * (1 + len(_SPANS))
    count = min(_PARTS, len(rows) // (_ROWS_PER_UNKNOWN * unknowns))
    if count <= _LEAST_PARTS or block.values.shape[1] < 2:
        return None
    scaled = pd.DataFrame(standardised(pd.DataFrame(block.values).ffill().bfill().to_numpy()))
    record = np.cumsum(block.fresh)
    means = [
        scaled.groupby(record).ewm(span=span, adjust=False).mean().to_numpy() for span in _SPANS
    ]
    terms = np.column_stack([scaled, *means, np.ones(len(block))])[rows]
    edges = np.linspace(0, len(rows), count + 1).astype(int)
    grams = np.array([terms[a:b].T @ terms[a:b] / (b - a) for a, b in pairwise(edges)])
    found, left = [], [(0, count)]
    while left:
        first, last = left.pop()
        spans = (
            (start, start + length)
            for length in range(last - first, _LEAST_PARTS - 1, -1)
            for start in range(first, last - length + 1)
        )
        if span := next((x for x in spans if _agrees(grams[slice(*x)], outputs)), None):
            found.append(span)
            left += [(first, span[0]), (span[1], last)]
    bounds = [0, *rows[edges[1:-1]].tolist(), len(block)]
    return [(bounds[a], bounds[b]) for a, b in sorted(found, key=lambda x: (x[0] - x[1], x))]


def _agrees(grams: Floats, outputs: Flags) -> bool:
    halves = [half.mean(axis=0) for half in np.array_split(grams, 2)]
    for own, other in (halves, halves[::-1]):
        across, within = (_errors(each, other, outputs) for each in (own, other))
        if (across > _DISAGREES * within + _NEGLIGIBLE).any():
            return False
    total = grams.sum(axis=0)
    errors = np.array([_errors((total - x) / (len(grams) - 1), x, outputs) for x in grams])
    return bool((errors <= _DISAGREES * np.median(errors, axis=0) + _NEGLIGIBLE).all())


def _errors(fitted: Floats, tested: Floats, outputs: Flags) -> Floats:
    """Each output's mean squared error, given the second moments to fit on and to test on."""
    precision, found = np.linalg.inv(fitted + _RIDGE * np.eye(len(fitted))), []
    for at in np.flatnonzero(outputs):
        own = np.arange(at, len(fitted) - 1, len(outputs))
        weights = precision[:, own] @ np.linalg.inv(precision[np.ix_(own, own)])[:, 0]
        found.append(weights @ tested @ weights)
    return np.array(found)
