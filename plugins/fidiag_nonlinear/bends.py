"""Random nonlinear features of the latest samples, which stay bounded wherever the signals go.

A bend is tanh(slopes·x + shift)·factor. With a factor of 1 it draws a curve, a stop or a
saturation. With one of the signals as its factor it switches a gain, as an operating mode does.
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


def draw(known: Floats, channel: NDArray[np.intp], count: int) -> dict[str, Any]:
    """`known` is row × value, and `channel` says whose each value is. Newer values come first."""
    rng, values = np.random.default_rng(0), known.shape[1]
    # Each channel's newest value is drawn twice as often as the one before.
    odds = 0.5 ** np.array([np.sum(channel[:at] == channel[at]) for at in range(values)])
    odds /= odds.sum()
    slopes = np.zeros((values, count))
    for slope in slopes.T:
        read = rng.choice(values, min(rng.choice([1, 1, 2, 2, 3]), values), False, odds)
        direction = rng.standard_normal(len(read))
        slope[read] = direction / np.linalg.norm(direction) * rng.choice(_SLOPES)
    centres = np.sum(known[rng.integers(len(known), size=count)] * slopes.T, axis=1)
    margin = _MARGIN * np.ptp(known, axis=0)
    return {
        "slopes": slopes,
        "shifts": rng.normal(-centres, 0.3),
        "factors": np.where(np.arange(count) % 2, 1 + rng.choice(values, count, p=odds), 0),
        "low": known.min(axis=0) - margin,
        "high": known.max(axis=0) + margin,
    }


def features(bends: Mapping[str, Any], known: Floats) -> Floats:
    tame = np.clip(known, bends["low"], bends["high"])
    factors = np.column_stack([np.ones(len(tame)), tame])[:, bends["factors"]]
    return np.asarray(np.tanh(tame @ bends["slopes"] + bends["shifts"]) * factors)
