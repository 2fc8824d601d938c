"""The smallest steady bias that would be heard on each channel. It says nothing of naming it."""

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.frames import FRAME
from fidiag._core.data.signals import Block
from fidiag._core.isolation.setup import Setup
from fidiag._core.model.model import Model
from fidiag._core.residuals.engine import Engine, Findings

# In spreads: a bias small enough for the evidence to be in proportion to it, and one beyond belief.
_PROBE, _LARGEST = 1e-3, 10.0
_TRIED, _LONGEST = 4096, 2048
# The streams run once for each channel, so a plant that is wider than this gets fewer samples.
_NARROW = 24


def faintest_biases(engine: Engine, samples: int | None = None) -> dict[str, float]:
    """In the user's units, for a bias that lasts `samples`, or for ever. Trusted inputs are left
    out. It is infinite where only the onset would show."""
    model = engine.model
    learnt = model.reference is not None and not (model.exact or model.lacks_detector)
    sizes = _by_sustained_evidence(model, samples) if learnt else _by_alarms(engine)
    sizes[sizes > _LARGEST * model.scale] = np.inf
    named = zip(model.layout.channels, sizes.tolist(), strict=True)
    return {name: size for name, size in named if name not in model.trusted}


def _by_alarms(engine: Engine) -> Floats:
    """The statistic grows with the square of the bias."""
    model, count = engine.model, len(engine.model.scale)
    values = np.repeat(model.operating_point + np.diag(model.scale), model.horizon, axis=0)
    found = Findings.blank(len(values) - model.horizon + 1, len(model.channels))
    engine.run(Block(values, np.zeros(len(values), bool)), None, found, map)
    statistic = np.maximum(found.statistic[:: model.horizon][:count], 1e-300)
    return np.asarray(model.scale * np.sqrt(model.calibration.threshold) / np.sqrt(statistic))


def _by_sustained_evidence(model: Model, samples: int | None) -> Floats:
    setup, sizes = Setup.of(model), np.full(len(model.scale), np.inf)
    bank, detection = setup.bank, setup.detection
    tried = min(_TRIED, _TRIED * _NARROW // len(sizes) // FRAME * FRAME)
    signals, uncertainty = bank.led_in(bank.excerpt.values[-tried:], impute=False)
    if not bank.learnt:
        signals = uncertainty = np.zeros((bank.lead + FRAME, len(sizes)))

    def mean_features(signals: Floats) -> Floats:
        features, weights = detection.features.of(bank.run(signals, uncertainty)[0], signals)
        return np.asarray(features.sum(axis=0) / np.maximum(weights.sum(axis=0), 1))

    healthy, count = mean_features(signals), max(min(samples or _LONGEST, _LONGEST) // FRAME, 1)
    for channel, probe in enumerate(_PROBE * np.eye(len(sizes))):
        moved = np.tile(mean_features(signals + probe) - healthy, (count, 1))
        frames = detection.frames(
            moved, np.ones(moved.shape), np.zeros((FRAME * count, len(sizes)))
        )
        # Evidence may need some size before it begins to grow, so it is taken at the cap.
        factor = (frames.cap / np.maximum(np.abs(moved[0]), 1e-30)).min()
        frames = detection.frames(factor * moved, frames.weights, frames.signals)
        evidence = [each.run(frames)[0].max() for each in detection.detectors if not each.recent]
        sizes[channel] = _PROBE * factor * model.scale[channel] / max([*evidence, 1e-30])
    return sizes
