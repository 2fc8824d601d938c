"""The limit that healthy evidence passes as seldom as was asked, by peaks over a threshold."""

import numpy as np

from fidiag._core.checks import Floats

#: The false episodes in 100,000 healthy samples that the limit aims at, unless it is told.
DEFAULT_FALSE_EPISODES = 0.1
#: More would run into one another.
MOST_FALSE_EPISODES = 100
#: With fewer expected in the healthy data, the limit is extrapolated and not counted.
LEAST_COUNTED = 3
# Peaks this many frames apart would be separate episodes.
_APART = 48
# The tail is judged by so many peaks.
_TAIL = 8
# Tomorrow differs from the healthy log in ways that the log cannot show. So the default limit is
# this many times the typical held-out peak, and this many times the highest of the calibration.
_OVER_TYPICAL, _OVER_HIGHEST = 2.15, 2.8


def peaks(evidence: Floats) -> Floats:
    """The local maxima, the highest first."""
    padded = np.pad(evidence, _APART, constant_values=-np.inf)
    near = np.lib.stride_tricks.sliding_window_view(padded, _APART).max(axis=1)
    tops = (evidence > near[: len(evidence)]) & (evidence >= near[_APART + 1 :])
    return np.sort(evidence[tops])[::-1]


def default_limit(held_out: Floats, highest: float, samples: int, *, by_records: bool) -> float:
    """One detector's, from its evidence on held-out folds and the `highest` on its own frames.

    Whole records, held out, show how runs differ, so their tail is believed as it is. Above the
    lowest of k peaks, u, the excesses are taken to be exponential (Davison and Smith, 1990). So
    few leave the scale uncertain, so the law is the predictive one: with S the sum of the excesses,
    n peaks are expected above u + S·((k / n)^(1 / (k − 1)) − 1).
    """
    tail = peaks(held_out)[:_TAIL]
    typical = np.median(np.append(tail, highest))
    limit = max(_OVER_TYPICAL * typical, _OVER_HIGHEST * highest)
    if by_records and len(tail) > 1:
        expected = DEFAULT_FALSE_EPISODES * samples / 1e5
        growth = (len(tail) / expected) ** (1 / (len(tail) - 1)) - 1
        limit = max(limit, tail[-1] + np.sum(tail - tail[-1]) * growth)
    return float(limit) or 1.0


def limit_for(false_episodes: float, held_out: Floats, samples: int) -> float:
    """For evidence whose default limit is 1. Where too few peaks are expected to be counted, it is
    interpolated in the logarithm of their number."""
    found, expected = peaks(held_out), false_episodes * samples / 1e5
    counted = max(expected, LEAST_COUNTED)
    level = float(np.interp(counted, np.arange(len(found)) + 0.5, found))
    default = DEFAULT_FALSE_EPISODES * samples / 1e5
    share = np.log(counted / expected) / np.log(LEAST_COUNTED / default)
    return float(level + max(1 - level, 0) * share) or 1.0
