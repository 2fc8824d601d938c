"""Random nonlinear features of the latest samples, which stay bounded wherever the signals go.

A bend is factor·s / (1 + |s|), with s = slopes·x + shift: the shape of tanh, at a fraction of its
cost. With a factor of 1 it draws a curve, a stop or a saturation. With one of the signals as its
factor it switches a gain, as an operating mode does.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Per spread. Most curves are gentle, and stops are sharp.
_SLOPES = (0.6, 0.6, 1.2, 1.2, 2.5, 6.0)
# The bends go on for this share of the healthy range beyond it, and are flat from there.
_MARGIN = 0.1
_IN_CACHE = 2**14


def draw(known: Floats, channel: NDArray[np.intp], count: int) -> dict[str, Any]:
    """`known` is row × value, and `channel` says whose each value is. Newer values come first."""
    rng, values = np.random.default_rng(0), known.shape[1]
    # Each channel's newest value is drawn twice as often as the one before.
    odds = 0.5 ** np.array([np.sum(channel[:at] == channel[at]) for at in range(values)])
    odds /= odds.sum()
    # Each bend reads the one to three values that come first in a race, run at those odds.
    places = (rng.exponential(size=(values, count)) / odds[:, None]).argsort(axis=0).argsort(axis=0)
    slopes = rng.standard_normal((values, count)) * (places < rng.choice([1, 1, 2, 2, 3], count))
    slopes *= rng.choice(_SLOPES, count) / np.linalg.norm(slopes, axis=0)
    centres = np.sum(known[rng.integers(len(known), size=count)] * slopes.T, axis=1)
    margin = _MARGIN * np.ptp(known, axis=0)
    return {
        "slopes": slopes,
        "shifts": rng.normal(-centres, 0.3),
        "factors": np.where(np.arange(count) % 2, 1 + rng.choice(values, count, p=odds), 0),
        "low": known.min(axis=0) - margin,
        "high": known.max(axis=0) + margin,
    }


def among(bends: Mapping[str, Any], kept: NDArray[np.intp]) -> dict[str, Any]:
    return {**bends, **{name: bends[name][..., kept] for name in ("slopes", "shifts", "factors")}}


def features(bends: Mapping[str, Any], known: Floats) -> Floats:
    """bend × row."""
    tame = np.ones((1 + known.shape[1], len(known)))
    np.clip(known, bends["low"], bends["high"], out=tame[1:].T)
    lines = np.column_stack([bends["shifts"], bends["slopes"].T])
    found = np.empty((len(lines), len(known)))
    for first in range(0, len(lines), step := max(_IN_CACHE // max(len(known), 1), 1)):
        some = slice(first, first + step)
        part = np.matmul(lines[some], tame, out=found[some])
        size = np.abs(part)
        size += 1
        part /= size
        part *= tame[bends["factors"][some]]
    return found
