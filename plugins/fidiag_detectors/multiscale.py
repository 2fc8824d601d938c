"""What has changed since the healthy data, however slowly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fidiag.plugin import Frames
from fidiag_detectors.sums import Floats, continued, reach, require_spans, running, sizes

# A span that fits n times into the healthy data gets 1 + this / n times the room. One that fits
# fewer times than this is not measured.
_FEW_TURNS = 6
# Each time a span doubles, its room grows at least by the first factor, as noise alone would make
# it, or by the second if it was not measured.
_LEAST_GROWTH, _UNMEASURED_GROWTH = 1.3, 1.7
# The shortest span has the heaviest tails, and the most chances.
_SHORTEST_ROOM = 1.25


@dataclass(frozen=True, kw_only=True)
class Multiscale:
    """Moving sums of each feature over several `spans` of frames, against their healthy sizes.

    The evidence is the largest of Σ feature / scale(span, feature), a multiscale scan statistic.
    Model errors are slow and do not average out, so each span's scale is measured by itself.
    """

    spans: Sequence[int] = (4, 8, 16, 32, 64, 128, 256)

    def __post_init__(self) -> None:
        require_spans(self.spans)

    def calibrate(self, healthy: Frames) -> Floats:
        totals, share = running(healthy.features), healthy.weights.mean(axis=0)
        scales = np.empty((len(self.spans), totals.shape[1]))
        squares = np.mean(healthy.features**2, axis=0) + 1e-300
        skewness = np.clip(np.mean((healthy.features / squares**0.5) ** 3, axis=0), 0, 2)
        skewness *= ~healthy.signed
        for at, span in enumerate(self.spans):
            turns, doublings = len(healthy) / span, np.log2(span / self.spans[at - 1])
            if at and turns < _FEW_TURNS:
                growth = scales[at - 1] / scales[at - 2] if at > 1 else 2
                scales[at] = scales[at - 1] * np.clip(growth, _UNMEASURED_GROWTH, 2) ** doublings
                continue
            length = min(span, len(healthy))
            sums = totals[length:] - totals[:-length]
            # An energy's sums are less skewed by the root of how many frames count as independent.
            own = skewness * np.sqrt(np.mean(sums**2, axis=0) / squares) / length
            scales[at] = reach(sums, healthy.signed, share, own)
            least = scales[at - 1] * _LEAST_GROWTH**doublings if at else 1e-6
            scales[at] = np.maximum(scales[at] * (1 + _FEW_TURNS / turns), least)
        scales[0] *= _SHORTEST_ROOM
        return np.hypot(scales, np.outer(self.spans, healthy.slack) * 0.7)

    def detect(self, calibrated: Floats, frames: Frames, state: Any) -> tuple[Floats, Any]:
        longest, count = self.spans[-1], len(frames)
        totals, state = continued(frames.clipped, state, longest)
        evidence = np.zeros(frames.features.shape)
        for span, scale in zip(self.spans, calibrated, strict=True):
            sums = totals[longest:] - totals[longest - span :][:count]
            np.maximum(evidence, sizes(sums, frames.signed) / scale, out=evidence)
        return evidence.max(axis=1), state
