"""Choose the window length from the data."""

import numpy as np

from fidiag._core.arx import Arx
from fidiag._core.data.signals import Block, Signals
from fidiag._core.fitting.pilot import Pilot
from fidiag._core.model.model import MOST_WINDOW_VALUES
from fidiag._core.model.training import Training

# Shorter windows gather too little evidence, and longer ones answer too late.
_SHORTEST, _LONGEST = 20, 40
_WINDOWS_PER_COLUMN = 4
_MOST_COLUMNS = 600


def choose_horizon(signals: Signals, pilot: Pilot | None = None) -> int:
    """Twice the plant's memory, and past its dead times, as far as the data can support it."""
    pilot = pilot or Pilot.of(signals)
    horizon = _usual_horizon(pilot)
    channels = len(signals.layout.channels)
    least = pilot.block.whole_windows(2).sum() / 4
    for dead_time in pilot.dead_times:
        # A window that ends within the dead time gains nothing by being longer.
        for longer in range(
            horizon_for(dead_time.samples), max(horizon, dead_time.samples + 4), -1
        ):
            seen = pilot.block.whole_windows(longer).sum()
            expected = seen * len(signals) / len(pilot.block)
            width = longer * channels
            if width <= MOST_WINDOW_VALUES and seen >= least and expected >= 3 * width:
                horizon = longer
                break
    return horizon


def horizon_for(dead_time: int) -> int:
    """The horizon that shows as much of a late answer as the shortest shows of a prompt one."""
    return dead_time + _SHORTEST


def _usual_horizon(pilot: Pilot) -> int:
    channels = pilot.block.values.shape[1]
    longest = _longest_supported(pilot.block, channels, _WINDOWS_PER_COLUMN)
    # Noise-free data need far fewer windows, so look further than noisy data could go.
    probed = _longest_supported(pilot.block, channels, 2)
    if (training := pilot.training(probed)) is None:
        return probed
    if training.exact:
        # Passing the order settles the intersections; twice that widens the other angles.
        return min(max(2 * training.order + 2, _SHORTEST // 2), probed)
    return min(max(2 * _memory(training), _SHORTEST), longest)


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
    inputs, outputs = np.split(np.arange(training.n_channels), [training.n_inputs])
    arx = Arx(training.n_channels, lags=training.horizon - 1, given=inputs, predicted=outputs)
    regressors = training.n_inputs + training.n_channels * np.arange(training.horizon)
    weight = 2 * np.log(np.log(max(training.count, 16))) / (training.count - regressors)
    return int(np.argmin(arx.misfits(training.factor) + weight * regressors * training.n_outputs))
