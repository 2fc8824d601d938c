"""Regressors from the recent past: the means of a signal over ever longer runs of lags."""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise

import numpy as np

from fidiag_regression.features import Floats, Indices


@cache
def lag_means(edges: tuple[int, ...]) -> Floats:
    """mean × lag, oldest lag first. Each mean runs from one edge, an age, up to the next."""
    means = np.zeros((len(edges) - 1, edges[-1]))
    for mean, (near, far) in zip(means, pairwise(edges), strict=True):
        mean[edges[-1] - far : edges[-1] - near] = 1 / (far - near)
    return means


def windows(values: Floats, length: int) -> Floats:
    """A view of window × lag × channel."""
    values = np.ascontiguousarray(values)
    shape = (max(len(values) - length + 1, 0), length, values.shape[1])
    return np.ndarray(shape, values.dtype, values, 0, (values.strides[0], *values.strides))


def continued(signals: Floats, state: Floats | None, lead: int) -> tuple[Floats, Floats]:
    """The signals after the `lead` samples before them, and the next state. They start at rest."""
    known = np.concatenate([signals[[0] * lead] if state is None else state, signals])
    return known, known[len(signals) :].copy()


def stacked(
    parts: Iterable[tuple[int, Floats]], *, constant: bool = False
) -> tuple[Floats, Indices]:
    """The rows of all parts, maybe after a `constant` of 1, and the fold of each."""
    folds, rows = zip(*parts, strict=True)
    fold = np.repeat(folds, list(map(len, rows)))
    joined = np.empty((len(fold), constant + rows[0].shape[1]))
    joined[:, :constant] = 1
    np.concatenate(rows, out=joined[:, constant:])
    return joined, fold
