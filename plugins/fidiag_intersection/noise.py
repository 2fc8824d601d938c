"""The parity relations in a kernel that was fitted on noisy data, and how far they may be off."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fidiag.plugin import Dictionaries

Array: TypeAlias = NDArray[Any]

# Overlapping windows scatter more than independent ones, so allow this many standard errors.
_STANDARD_ERRORS = 2.0
# A direction is state only if its spread is this many times that of the innovations.
_ABOVE_NOISE = 2.0
# The share of the noise that is taken to lean the same way as a state direction.
_LEAK = 0.5
# A covariance of scaled windows resolves no smaller variance.
_LEAST_VARIANCE = 1e-12
# Beside weights up to this, a Gram matrix keeps ten digits of a weight near 1.
_MOST_WEIGHT = 1e3
# Below this share of the largest pivot, a Cholesky factor may hide a row that repeats others.
_LEAST_PIVOT = 1e-4


def whitening(factor: Array) -> Array:
    """W with orthonormal rows in W·factor. Rows that repeat others are dropped."""
    directions, sizes, _ = np.linalg.svd(factor, full_matrices=False)
    kept = sizes > 1e-12 * sizes.max(initial=0)
    return np.asarray(directions.T[kept] / sizes[kept, None])


def estimated_relations(
    dictionaries: Dictionaries, noise: Array, covariance: Array
) -> tuple[Array, Array, float]:
    """Whitened relations without the state directions, the doubt about them, and its least.

    The first two are channel × row × lag, per typical size of the channel. The least doubt is that
    on a window like the healthy ones. `noise` is the covariance of the healthy residual, and
    `covariance` that of the healthy windows.
    """
    inputs, outputs, horizon = dictionaries.n_inputs, dictionaries.n_outputs, dictionaries.horizon
    order = dictionaries.order or 0
    scaled = dictionaries.matrices * dictionaries.scale[:, None, None]
    flat = np.concatenate(scaled, axis=1)
    white = _combined(_inverse_root(noise + _LEAST_VARIANCE * flat @ flat.T), scaled)
    lacking = horizon * outputs - white.shape[1]
    if lacking > order:
        start = [_prediction(white, covariance, inputs, lag) for lag in range(lacking // outputs)]
        white = np.concatenate([*start, white], axis=1)

    # In units of the innovations, noise has a weight near 1 and a state direction far less.
    sensors = white[inputs:]
    per_innovation = np.tensordot(whitening(sensors[:, :, -1]), sensors, 1)
    rows, weights = _left_singular(np.concatenate(per_innovation, 1))
    kept_states = order - (horizon * outputs - len(weights))
    states = int(np.clip(kept_states, 0, (weights < 1 / _ABOVE_NOISE).sum()))
    relations = len(weights) - states
    error = (np.sqrt(relations) + 1) / np.sqrt(max(dictionaries.count - len(covariance), 1))
    error *= _STANDARD_ERRORS
    doubt = _doubt(dictionaries, covariance, error, faint=kept_states > states)
    return _combined(rows.T[:relations], white), doubt, float(error)


def _inverse_root(covariance: Array) -> Array:
    """W with W·covariance·Wᵀ = I. Rows that repeat others are dropped."""
    from scipy.linalg import lapack

    root, failed = lapack.dpotrf(covariance, lower=True)
    if not failed and root.diagonal().min() > _LEAST_PIVOT * root.diagonal().max():
        return np.asarray(lapack.dtrtri(root, lower=True)[0])
    variances, axes = np.linalg.eigh(covariance)
    return whitening(axes * np.sqrt(np.maximum(variances, 0)))


def _combined(mix: Array, rows: Array) -> Array:
    """mix @ rows for each channel, as one product."""
    return np.ascontiguousarray(np.tensordot(mix, rows, (1, 1)).transpose(1, 0, 2))


def _left_singular(matrix: Array) -> tuple[Array, Array]:
    """U and S of an SVD. The Gram matrix gives them sooner, where it leaves enough digits."""
    if len(matrix) > matrix.shape[1] or np.linalg.norm(matrix) > _MOST_WEIGHT:
        directions, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
        return directions, sizes
    squares, directions = np.linalg.eigh(matrix @ matrix.T)
    return directions[:, ::-1], np.sqrt(np.maximum(squares[::-1], 0))


def _prediction(white: Array, covariance: Array, inputs: int, lag: int) -> Array:
    """The whitened error of predicting the outputs at one lag from the window so far.

    A predictor's kernel spends its oldest samples on finding the state, and cannot tell faults
    apart there. That is no zero of the plant, so these rows fill the gap.
    """
    channels, _, horizon = white.shape
    direct = np.flatnonzero(white[:inputs, :, -1].any(axis=1))
    now = lag * channels
    columns = np.concatenate([np.arange(now), now + direct, now + np.arange(inputs, channels)])
    block = covariance[np.ix_(columns, columns)] + _LEAST_VARIANCE * np.eye(len(columns))
    rows = np.zeros((channels - inputs, horizon * channels))
    rows[:, columns] = np.linalg.inv(np.linalg.cholesky(block))[inputs - channels :]
    sign = np.where(np.arange(channels) < inputs, -1.0, 1.0) * white.any(axis=(1, 2))
    return np.asarray(rows.reshape(-1, horizon, channels) * sign).transpose(2, 0, 1)


def _doubt(dictionaries: Dictionaries, covariance: Array, error: float, *, faint: bool) -> Array:
    """How far the relations may be off on a fault window, in units of the noise.

    Least squares errs by `error` times the window's size beside the healthy inputs and states.
    Noise that is not white also tilts each state direction, by about (noise / its spread)².
    A `faint` state is known to exist, but is too near the noise to be taken out of the relations.
    A fault that moves the other states moves it about as much, and that does not make it seen.
    """
    from scipy.linalg import eigh

    horizon, channels = dictionaries.horizon, len(dictionaries.channels)
    by_channel = np.arange(horizon * channels).reshape(horizon, -1).T.ravel()
    covariance = covariance[np.ix_(by_channel, by_channel)]
    u, y = slice(dictionaries.n_inputs * horizon), slice(dictionaries.n_inputs * horizon, None)
    variances, axes = np.linalg.eigh(covariance[u, u])
    per_input = (axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))).T
    response = covariance[y, u] @ per_input.T
    left = covariance[y, y] - response @ response.T
    order = min(dictionaries.order or 0, len(left) - 1)
    variances, axes = eigh(left, subset_by_index=(len(left) - 1 - order, len(left) - 1))
    spreads, axes = np.sqrt(np.maximum(variances[::-1], _LEAST_VARIANCE)), axes[:, ::-1]
    tilt = np.hypot(error, _LEAK * spreads[order] / spreads[:order])
    tilt = np.hypot(tilt, _LEAK * faint)
    per_state = (axes[:, :order] * tilt / spreads[:order]).T
    # An actuator's fault moves the outputs and leaves the logged input as it was.
    rows = np.block(
        [
            [error * per_input, np.zeros((len(per_input), len(axes)))],
            [per_state @ response @ per_input, per_state],
        ]
    )
    return rows.reshape(len(rows), channels, horizon).transpose(1, 0, 2)
