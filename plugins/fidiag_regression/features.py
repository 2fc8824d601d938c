"""Random features (Rahimi and Recht, 2007) that stay bounded wherever the signals go.

A feature is factor·s / (1 + |s|), with s = slopes·x + shift: the shape of tanh, at a fraction of
its cost. With a factor of 1 it draws a curve, a stop or a saturation. With one of the signals as
its factor it switches a gain, as an operating mode does.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# Per spread. Most curves are gentle, and stops are sharp.
_SLOPES = (0.6, 0.6, 1.2, 1.2, 2.5, 6.0)
# The features go on for this share of the healthy range beyond it, and are flat from there.
_MARGIN = 0.1
_IN_CACHE = 2**14


def draw(
    known: Floats, channel: Indices, count: int, *, slopes: Sequence[float] = _SLOPES
) -> dict[str, Any]:
    """`known` is row × value, and `channel` says whose each value is. Newer values come first."""
    rng, values = np.random.default_rng(0), known.shape[1]
    # Each channel's newest value is drawn twice as often as the one before.
    odds = 0.5 ** np.array([np.sum(channel[:at] == channel[at]) for at in range(values)])
    odds /= odds.sum()
    # Each feature reads the one to three values that come first in a race, run at those odds.
    places = (rng.exponential(size=(values, count)) / odds[:, None]).argsort(axis=0).argsort(axis=0)
    lines = rng.standard_normal((values, count)) * (places < rng.choice([1, 1, 2, 2, 3], count))
    lines *= rng.choice(slopes, count) / np.linalg.norm(lines, axis=0)
    centres = np.sum(known[rng.integers(len(known), size=count)] * lines.T, axis=1)
    margin = _MARGIN * np.ptp(known, axis=0)
    return {
        "slopes": lines,
        "shifts": rng.normal(-centres, 0.3),
        "factors": np.where(np.arange(count) % 2, 1 + rng.choice(values, count, p=odds), 0),
        "low": known.min(axis=0) - margin,
        "high": known.max(axis=0) + margin,
    }


def among(drawn: Mapping[str, Any], kept: NDArray[Any]) -> dict[str, Any]:
    return {**drawn, **{name: drawn[name][..., kept] for name in ("slopes", "shifts", "factors")}}


def reads(drawn: Mapping[str, Any]) -> NDArray[np.bool_]:
    """value × feature."""
    numbers = 1 + np.arange(len(drawn["slopes"]))[:, None]
    return np.asarray((drawn["slopes"] != 0) | (drawn["factors"] == numbers))


def features(drawn: Mapping[str, Any], known: Floats) -> Floats:
    """feature × row."""
    tame = np.ones((1 + known.shape[1], len(known)))
    np.clip(known, drawn["low"], drawn["high"], out=tame[1:].T)
    lines = np.column_stack([drawn["shifts"], drawn["slopes"].T])
    found = np.empty((len(lines), len(known)))
    for first in range(0, len(lines), step := max(_IN_CACHE // max(len(known), 1), 1)):
        some = slice(first, first + step)
        part = np.matmul(lines[some], tame, out=found[some])
        size = np.abs(part)
        size += 1
        part /= size
        part *= tame[drawn["factors"][some]]
    return found
