"""What the soft sensors regress on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fidiag_regression.features import Floats, features
from fidiag_regression.lags import lag_means, windows


def without_glitches(blocks: Floats, reach: Floats) -> Floats:
    """The means of block × sample × channel. No value counts beyond `reach` from the median."""
    means = np.full(blocks.shape[1], 1 / blocks.shape[1]) @ blocks
    strays = np.abs(blocks - means[:, None]) > reach
    if np.count_nonzero(strays):
        rows, channels = np.nonzero(strays.any(axis=1))
        wild, far = blocks[rows, :, channels], reach[channels, None]
        middle = np.median(wild, axis=1, keepdims=True)
        means[rows, channels] = np.clip(wild, middle - far, middle + far).mean(axis=1)
    return np.asarray(means)


def recent_means(levels: Floats, edges: tuple[int, ...], step: int = 1) -> Floats:
    """row × (mean · channel), newest first. Blocks that do not overlap are `step` levels apart."""
    recent = windows(levels, step * (edges[-1] - 1) + 1)[:, ::step]
    return np.asarray(lag_means(edges) @ recent).reshape(-1, (len(edges) - 1) * levels.shape[1])


def regressors(means: Floats, drawn: Mapping[str, Any]) -> Floats:
    """regressor × row: a constant, the means, and the random features."""
    curved = [features(drawn, means)] if len(drawn["shifts"]) else []
    return np.concatenate([np.ones((1, len(means))), means.T, *curved])
