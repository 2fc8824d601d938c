"""Choose the window length from the data."""

import numpy as np

from fidiag._core.data.signals import Block, Signals
from fidiag._core.linalg import damped, triangle
from fidiag._core.model.moments import Triangle
from fidiag._core.model.training import Training, channel_scale

# Shorter windows gather too little evidence, and longer ones answer too late.
_SHORTEST, _LONGEST = 20, 40
_WINDOWS_PER_COLUMN = 4
_MOST_COLUMNS = 600
_PILOT_STRETCHES, _PILOT_LENGTH = 8, 2048


def choose_horizon(signals: Signals) -> int:
    """Twice the plant's memory, as far as the data can support it."""
    channels = len(signals.layout.channels)
    pilot = _pilot(signals)
    longest = _longest_supported(pilot, channels, _WINDOWS_PER_COLUMN)
    # Noise-free data need far fewer windows, so look further than noisy data could go.
    probed = _longest_supported(pilot, channels, 2)
    whole = pilot.whole_windows(probed)
    if whole.sum() <= probed * channels:
        return probed
    moments = Triangle.of(pilot.values, whole, probed)
    training = Training(
        moments, len(signals.layout.inputs), channel_scale(moments, channels), lambda: iter(())
    )
    if training.exact:
        # Passing the order settles the intersections; twice that widens the other angles.
        return min(max(2 * training.order + 2, _SHORTEST // 2), probed)
    return min(max(2 * _memory(training), _SHORTEST), longest)


def _pilot(signals: Signals) -> Block:
    if len(signals) <= _PILOT_STRETCHES * _PILOT_LENGTH:
        return signals.block(0, len(signals))
    starts = np.linspace(0, len(signals) - _PILOT_LENGTH, _PILOT_STRETCHES).astype(int)
    blocks = [signals.block(start, start + _PILOT_LENGTH) for start in starts.tolist()]
    fresh = np.concatenate([block.fresh for block in blocks])
    fresh[::_PILOT_LENGTH] = True
    return Block(np.concatenate([block.values for block in blocks]), fresh)


def _longest_supported(pilot: Block, channels: int, windows_per_column: int) -> int:
    # A horizon near the length of the records, or of the runs between holes, wastes most samples.
    least = pilot.whole_windows(2).sum() / 4
    for horizon in range(min(_LONGEST, _MOST_COLUMNS // channels), 2, -1):
        if pilot.whole_windows(horizon).sum() >= max(
            windows_per_column * horizon * channels, least
        ):
            return horizon
    return 2


def _memory(training: Training) -> int:
    """How many past samples predict the outputs best, by the Hannan–Quinn criterion."""
    newest = slice(-1, None)
    past = np.arange((training.horizon - 1) * training.n_channels).reshape(-1, training.n_channels)
    order = [*training.input_columns(newest), *past[::-1].ravel(), *training.output_columns(newest)]
    left = triangle(damped(training.factor[:, order]))[:, -training.n_outputs :]
    costs = []
    for lags in range(training.horizon):
        regressors = training.n_inputs + lags * training.n_channels
        misfit = 2 * np.log(np.linalg.svdvals(left[regressors:])).sum()
        weight = 2 * np.log(np.log(max(training.count, 16))) / (training.count - regressors)
        costs.append(misfit + weight * regressors * training.n_outputs)
    return int(np.argmin(costs))
