"""The numbers by which a fault is known again, for each sample, whitened by health.

They are the errors of the predictor and of the soft sensors. The signals themselves are left out:
they follow the set points, and answer a larger fault out of proportion. Nor are the errors
weighed by their doubt, which grows with the fault and would turn its direction.
"""

from dataclasses import dataclass, field

import numpy as np

from fidiag._core.baseline.baseline import Baseline, end_to_end
from fidiag._core.baseline.reader import clear_of, filled
from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Flags, Floats
from fidiag._core.data.signals import Block, windows
from fidiag._core.lessons.law import Law

# So many consecutive samples show whether a fault is steady, swings or jitters.
_LAGS = 3
# Slow wander does not average out within an episode, so its scatter counts this many times more.
_SLOW_SPAN, _SLOW_WEIGHT = 64, 4.0
# Added to each trait's variance, as a share of it and in spreads².
_RIDGE, _LEAST_VARIANCE = 1e-6, 1e-12
_HEALTHY_STRETCHES = 7


@dataclass(frozen=True, eq=False)
class Traits:
    baseline: Baseline
    centre: Floats
    whitener: Floats
    #: Those of the healthy data. Empty for a plant that is known, or free of noise.
    healthy: Floats
    _chances: dict[int, float] = field(default_factory=dict, init=False)

    @classmethod
    def fit(cls, baseline: Baseline, healthy: Block) -> "Traits":
        if baseline.ears is None:
            width = _LAGS * len(baseline.reader.predictor.offset)
            return cls(baseline, np.zeros(width), np.eye(width), np.empty((0, width)))
        raw = _raw(baseline, *_scaled(baseline, healthy, np.ones(len(healthy), bool)))
        centre, spans = raw.mean(axis=0), max(len(raw) // _SLOW_SPAN, 1)
        raw -= centre
        slow = np.array([part.mean(axis=0) for part in np.array_split(raw, spans)])
        scatter = raw.T @ raw / len(raw) + _SLOW_WEIGHT * slow.T @ slow / spans
        scatter += np.diag(_RIDGE * scatter.diagonal() + _LEAST_VARIANCE)
        whitener = np.linalg.inv(np.linalg.cholesky(scatter)).T
        return cls(baseline, centre, whitener, raw @ whitener)

    def of(self, values: Floats, holes: Flags, wanted: Flags) -> Floats:
        """For scaled values as a `Reader` takes them: one row for each wanted and sound sample."""
        raw = _raw(self.baseline, values, holes, wanted)
        return np.asarray((raw - self.centre) @ self.whitener)

    def of_block(self, block: Block, wanted: Flags) -> Floats:
        return self.of(*_scaled(self.baseline, block, wanted))

    def chance(self, count: int) -> float:
        """What a healthy stretch of about this length gains by a law of its own."""
        length = 2 ** round(np.log2(count))
        if length not in self._chances and len(self.healthy):
            starts = np.linspace(0, max(len(self.healthy) - length, 0), _HEALTHY_STRETCHES)
            parts = [self.healthy[int(start) :][:length] for start in starts]
            self._chances[length] = max(np.median([Law.learnt(x).gain(x) for x in parts]), 0.0)
        return self._chances.get(length, 0.0)


def _scaled(baseline: Baseline, block: Block, wanted: Flags) -> tuple[Floats, Flags, Flags]:
    scaled = (block.values - baseline.centre) / baseline.spread
    both = end_to_end(Block(np.column_stack([scaled, wanted]), block.fresh))
    values = np.pad(both[:, :-1], ((baseline.reader.context, 0), (0, 0)), constant_values=np.nan)
    return filled(values, np.zeros(values.shape[1])), np.isnan(values), both[:, -1] == 1


def _raw(baseline: Baseline, values: Floats, holes: Flags, wanted: Flags) -> Floats:
    found, first = baseline.reader.residuals(values, holes), _LAGS - 1
    kept = wanted[first:] & clear_of(~found.fast_sound, _LAGS)
    parts = [windows(found.fast, _LAGS)]
    if baseline.reader.soft is not None:
        kept &= np.repeat(found.slow_sound, FRAME)[first:]
        parts.append(np.repeat(found.slow, FRAME, axis=0)[first:])
    return np.hstack([part[kept] for part in parts])
