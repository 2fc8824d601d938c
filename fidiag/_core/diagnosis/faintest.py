"""The smallest steady bias that would be heard on each channel. It says nothing of naming it."""

import numpy as np

from fidiag._core.baseline.ears import SPANS
from fidiag._core.baseline.reader import filled
from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Floats
from fidiag._core.data.signals import Block
from fidiag._core.diagnosis.engine import Engine, Findings
from fidiag._core.model.model import Model

# In spreads: a bias small enough for the evidence to be in proportion to it, and one beyond belief.
_PROBE, _LARGEST = 1e-3, 10.0
_TRIED = 4096


def faintest_biases(engine: Engine, samples: int | None = None) -> dict[str, float]:
    """In the user's units, for a bias that lasts `samples`, or for ever. Trusted inputs are left
    out. It is infinite where only the onset would show."""
    model = engine.model
    sizes = np.fmin(_by_alarms(engine), _by_sustained_evidence(model, samples))
    sizes[sizes > _LARGEST * model.scale] = np.inf
    named = zip(model.layout.channels, sizes.tolist(), strict=True)
    return {name: size for name, size in named if name not in model.trusted}


def _by_alarms(engine: Engine) -> Floats:
    """The statistic grows with the square of the bias."""
    model, count = engine.model, len(engine.model.scale)
    values = np.repeat(model.operating_point + np.diag(model.scale), model.horizon, axis=0)
    found = Findings.blank(len(values) - model.horizon + 1, len(model.channels))
    engine.run(Block(values, np.zeros(len(values), bool)), None, found, map)
    limit = model.hearing.loud if model.hearing else model.calibration.threshold
    statistic = np.maximum(found.statistic[:: model.horizon][:count], 1e-300)
    return np.asarray(model.scale * np.sqrt(limit) / np.sqrt(statistic))


def _by_sustained_evidence(model: Model, samples: int | None) -> Floats:
    sizes, hearing = np.full(len(model.scale), np.inf), model.hearing
    if hearing is None or (ears := hearing.baseline.ears) is None:
        return sizes
    baseline, reader = hearing.baseline, hearing.baseline.reader
    length = min(len(hearing.healthy), _TRIED) // FRAME * FRAME
    if length <= reader.context:
        return sizes
    values = (hearing.healthy[-length:] - baseline.centre) / baseline.spread
    holes = np.isnan(values) | hearing.fresh[-length:, None]
    values = filled(values, np.zeros(len(sizes)))

    def mean_clues(values: Floats) -> Floats:
        clues, heard = ears.clues(reader.residuals(values, holes), values, reader.predictor)
        return np.asarray(clues.sum(axis=0) / np.maximum(heard.sum(axis=0), 1))

    healthy = mean_clues(values)
    frames = SPANS if samples is None else np.minimum(SPANS, samples / FRAME)
    for channel, probe in enumerate(_PROBE * np.eye(len(sizes))):
        loudness = ears.loudness(frames[:, None] * (mean_clues(values + probe) - healthy)).max()
        sizes[channel] = _PROBE * baseline.spread[channel] / max(loudness, 1e-30)
    return sizes
