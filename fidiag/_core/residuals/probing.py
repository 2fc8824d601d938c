"""Learn what a filter does by running it: add a small fault to a channel, and take the change."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.frames import FRAME, frame_means
from fidiag._core.model.filter import Filter
from fidiag._core.residuals.streams import convolved

# In spreads. A step this large also gets an answer from a regression tree, which has no slope.
_NUDGE = 0.1
# A memory without end is followed for this many samples, or this many horizons.
_REACH, _HORIZONS = 256, 8
_PLACES, _PLACES_IF_LONG = 64, 4
# A memory ends where the response falls from above the first share to rounding error at once.
_FELT, _ROUNDING = 1e-7, 1e-13
# A memory without end has settled below this share.
_SETTLED = 0.01
# How closely a monitor and Dask must agree with a batch.
_AGREEMENT = 1e-7


@dataclass(frozen=True)
class Linearisation:
    """A filter's mean response over the healthy data."""

    #: residual × lag × channel, on scaled windows. The oldest lag stands for all earlier ones.
    weights: Floats
    depth: int
    #: The share of a typical channel's response that changes from place to place.
    scatter: float


def linearised(filter: Filter, healthy: Floats, horizon: int) -> Linearisation:
    """`healthy` are scaled samples without holes."""
    responses = _responses(
        filter,
        healthy,
        _reach(filter, max(_REACH, _HORIZONS * horizon), 2 * horizon),
        _PLACES_IF_LONG,
    )
    sizes = np.abs(responses).max(axis=(0, 2, 3))
    if not sizes.any():
        raise filter.culprit.error("gives residuals that do not depend on the signals")
    memory = 1 + int(np.flatnonzero(sizes > _FELT * sizes.max())[-1])
    if memory <= horizon and sizes[memory:].max() < _ROUNDING * sizes.max():
        responses = _responses(filter, healthy, horizon, _PLACES)
        sizes = np.abs(responses).max(axis=(0, 2, 3))
        depth = horizon - int(np.flatnonzero(sizes > _FELT * sizes.max()).max(initial=memory - 1))
    else:
        # What earlier faults left in n states is spanned by the responses to n spare lags.
        depth = horizon - horizon // 3
    mean = responses.mean(axis=0)
    weights = np.zeros((depth, filter.width, horizon, healthy.shape[1]))
    for age, rows in enumerate(weights):
        seen = horizon - age
        rows[:, :seen] = mean[:seen][::-1].transpose(1, 0, 2)
        # So that a lasting fault has its true signature.
        rows[:, 0] += mean[seen:].sum(axis=0)
    energy = np.mean(responses**2, axis=0).sum(axis=(0, 1))
    scatter = responses.var(axis=0).sum(axis=(0, 1))[energy > 0] / energy[energy > 0]
    return Linearisation(weights.reshape(-1, *weights.shape[2:]), depth, float(np.median(scatter)))


def mean_response(filter: Filter, healthy: Floats, stride: int) -> tuple[Floats, Floats, int, bool]:
    """The response to a pulse of one stride, as lag × row × channel, and the offset that goes with
    it. Then how many samples the filter remembers, and whether it is linear."""
    responses = _responses(filter, healthy, _reach(filter, _REACH, 2 * FRAME), 2, stride)
    sizes = np.abs(responses).max(axis=(0, 2, 3))
    if not sizes.any():
        raise filter.culprit.error("gives residuals that do not depend on the signals")
    lags = memory = 1 + int(np.flatnonzero(sizes > _FELT * sizes.max())[-1])
    if endless := sizes[lags:].max(initial=sizes[-1]) > _ROUNDING * sizes.max():
        memory = 1 + int(np.flatnonzero(sizes > _SETTLED * sizes.max())[-1])
    linear = bool(np.ptp(responses, axis=0).max() < _FELT * sizes.max())
    if not linear:
        places = _PLACES_IF_LONG if endless else _PLACES // 4
        responses = _responses(filter, healthy, lags * stride, places, stride)
    response = responses.mean(axis=0)[:lags]
    some = healthy[: min(len(healthy), 4 * _REACH) // stride * stride]
    rows = filter.run_with_variance(some, None, stride)[0]
    left = rows - convolved(response, frame_means(some, stride), 0)
    return response, left[min(lags, len(left) - 1) :].mean(axis=0), memory * stride, linear


def _reach(filter: Filter, most: int, least: int) -> int:
    """A filter that says how long it remembers need not be followed further."""
    memory = FRAME * -(-int(filter.fitted.get("memory", most)) // FRAME)
    return min(max(memory, least), most)


def _responses(filter: Filter, healthy: Floats, reach: int, places: int, stride: int = 1) -> Floats:
    """place × lag × row × channel: the response to an impulse, which `reach` samples lead up to."""
    starts = np.linspace(0, max(len(healthy) - 2 * reach, 0), places).astype(int)
    signals = healthy.take((starts[:, None] + np.arange(2 * reach)).ravel(), axis=0, mode="wrap")
    lags = reach // stride
    responses = np.empty((places, lags, filter.width, healthy.shape[1]))
    for channel in range(healthy.shape[1]):
        fault = np.zeros((places, 2 * reach, healthy.shape[1]))
        fault[:, reach : reach + stride, channel] = _NUDGE
        above, below = (
            filter.run_with_variance(signals + sign * fault.reshape(signals.shape), None, stride)[0]
            for sign in (1, -1)
        )
        change = (above - below).reshape(places, 2 * lags, -1)
        responses[..., channel] = change[:, lags:] / (2 * _NUDGE)
    return responses


def require_causal(filter: Filter, healthy: Floats) -> None:
    """A filter must give the same rows however the samples are cut up, and whatever follows."""
    signals = healthy[:_REACH]
    whole, half = filter.run(signals)[0], len(signals) // 2
    other = np.concatenate([signals[:half], 1 - signals[half:]])
    changed = filter.run(other)[0]
    tolerance = _AGREEMENT * np.abs(whole).max() + 100 * _ROUNDING * np.abs(changed).max()

    def differs(rows: Floats) -> bool:
        return bool(np.abs(rows - whole[: len(rows)]).max(initial=0) > tolerance)

    if differs(filter.run(signals)[0]):
        raise filter.culprit.error(
            "gives other residuals for the same samples when it is run again. Draw nothing at "
            "random in run(), and keep all memory in its state"
        )
    if differs(changed[:half]):
        raise filter.culprit.error(
            "looks ahead: its residuals change with later samples. Use only the samples so far"
        )
    state, pieces = None, []
    for piece in np.split(signals, [1, 2, half]):
        if len(piece):
            rows, state = filter.run(piece, state)
            pieces.append(rows)
    if differs(np.concatenate(pieces)):
        raise filter.culprit.error(
            "gives other residuals when the samples come in pieces. Return all that it remembers "
            "as its state, and go on from the state that it is given"
        )
