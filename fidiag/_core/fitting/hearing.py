"""Calibrate the evidence for episodes, on healthy data that it was not fitted to."""

import numpy as np

from fidiag._core.baseline.baseline import Baseline
from fidiag._core.baseline.hearing import Hearing
from fidiag._core.checks import Floats
from fidiag._core.data.signals import Block
from fidiag._core.episodes.alarms import least_alarms
from fidiag._core.model.coverage import ROUGH, roughness
from fidiag._core.model.model import Model

# A loud alarm exceeds the usual statistic by this many times as much as any healthy run did.
_MARGIN = 2.0
# On linear plants the statistic scatters as χ² does, give or take a third.
_LINEAR = 1.5


def hearing_of(
    model: Model,
    healthy: Block | None = None,
    energies: Floats | None = None,
    learnt: Baseline | None = None,
) -> Hearing:
    """`energies` are ‖r‖² of held-out windows, in order. A known plant needs no `healthy` data."""
    inputs, baseline = len(model.layout.inputs), None
    feedback = model.among(model.feedback)[:inputs]
    healthy = healthy or Block(np.empty((0, len(model.scale))), np.empty(0, bool))
    if model.count and not model.exact:
        baseline = learnt or Baseline.fit(healthy, model.scale, model.horizon, feedback)
    if baseline is None:
        baseline = Baseline.of_kernel(_white(model), model.operating_point, model.scale, feedback)
    soft = baseline.reader.soft
    bent = model.calibration.dispersion > _LINEAR or (soft is not None and soft.bends.size > 0)
    # A controller's command shows its effect only if it has lively moves of its own.
    guessed = model.undithered or (baseline.reactive & ~baseline.lively).any()
    linear = baseline.ears is None or not (bent or guessed)
    loud, usual = model.calibration.threshold, len(model.kernel)
    if energies is not None:
        statistic = energies / model.calibration.variance
        longest = _longest_run(statistic, least_alarms(model.horizon))
        if not linear:
            # The next start or stop may last a few samples longer than any that was seen.
            loud = max(loud, _longest_run(statistic, model.horizon // 2 + 1))
        # At rest, each rounded reading can be half a step out for ever.
        offsets = np.linalg.norm(_white(model).sum(axis=1), axis=0) @ baseline.stillness.steps / 2
        loud = max(loud, usual + _MARGIN * (longest - usual), usual + offsets**2)
    rough = (roughness(model) > ROUGH) | model.among(model.unexcited)[:inputs]
    rough &= ~model.among(model.trusted)[:inputs]
    return Hearing(float(loud), baseline, bool(linear), rough, healthy.values, healthy.fresh)


def _white(model: Model) -> Floats:
    """The kernel on scaled values, with residuals in units of the healthy noise."""
    kernel = model.kernel * model.scale
    noise = max(model.calibration.variance**0.5, model.calibration.precision * np.abs(kernel).max())
    return np.asarray(kernel / noise)


def _longest_run(statistic: Floats, least: int) -> float:
    """The highest level that `least` samples out of twice as many passed."""
    if len(statistic) < 2 * least:
        return float(np.median(statistic))
    runs = np.lib.stride_tricks.sliding_window_view(statistic, 2 * least)[:: max(least // 8, 1)]
    return float(np.partition(runs, least, axis=1)[:, least].max())
