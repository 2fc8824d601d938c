"""The test signal: doublets of many lengths, in an order of its own for each command.

A doublet is +1 for a while, and then −1 for as long, or the other way round. Two levels put the
most power within an amplitude. Each doublet sums to zero, so that no level in the plant runs away.
"""

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.model.model import Model

#: A fit does not recognise a shorter test among ordinary running.
LEAST_SAMPLES = 1000
_SHORTEST_HOLD, _LEAST_LONGEST_HOLD = 2, 32
# The longest hold outlasts the window, and lets a late answer be seen for as long as it took.
_HORIZONS, _DEAD_TIMES = 1.5, 2
# A test lasts this many of its longest holds, and has this many samples for each unknown of a fit.
_HOLDS, _SAMPLES_PER_UNKNOWN = 50, 10


def longest_holds(model: Model) -> list[int]:
    """For each input, in samples: as long as the plant is known to take to answer."""
    soft = model.reference.stand_in if model.reference else None
    memory = soft.memory / 2 if soft else 0
    usual = max(_HORIZONS * model.horizon, memory, _LEAST_LONGEST_HOLD)
    delays = dict.fromkeys(model.layout.inputs, 0)
    for each in model.provenance.get("dead_times", []):
        delays[each["input"]] = max(delays[each["input"]], each["samples"])
    return [round(max(usual, _DEAD_TIMES * delay)) for delay in delays.values()]


def usual_length(model: Model) -> int:
    unknowns = model.horizon * len(model.layout.channels)
    return max(_HOLDS * max(longest_holds(model)), _SAMPLES_PER_UNKNOWN * unknowns)


def doublets(model: Model, samples: int, seed: int) -> Floats:
    """sample × input, of unit amplitude. Each signal ends at zero."""
    signals = np.zeros((samples, len(model.layout.inputs)))
    for index, longest in enumerate(longest_holds(model)):
        signal = _doublets(samples - 1, longest, np.random.default_rng([seed, index]))
        signals[: len(signal), index] = signal
    return signals


def _doublets(samples: int, longest: int, rng: np.random.Generator) -> Floats:
    """Holds are even on a logarithmic scale, as the plant's time constants may lie anywhere."""
    count = samples // (2 * _SHORTEST_HOLD)
    # Steps by the golden ratio cover the range evenly in any part of the test, and pairs of
    # commands do not fall into step, since each shuffles its own.
    places = (rng.random() + np.arange(count) * (5**0.5 - 1) / 2) % 1
    holds = np.rint(_SHORTEST_HOLD * (longest / _SHORTEST_HOLD) ** places).astype(int)
    holds = holds[2 * np.cumsum(holds) <= samples]
    spare = samples // 2 - holds.sum()
    holds = rng.permutation(np.append(holds, spare) if spare >= _SHORTEST_HOLD else holds)
    levels = np.outer(rng.choice([-1.0, 1.0], len(holds)), [1, -1])
    return np.repeat(levels.ravel(), np.repeat(holds, 2))
