"""What is new, whatever went wrong or wandered before."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import fidiag
from fidiag.plugin import Frames
from fidiag_detectors.sums import Floats, continued, reach, require_spans, sizes

_LEAST_BASELINE = 3
# A span is compared with at most this many times as many frames, so that a trend stays small.
_BASELINE_SPANS = 3
# Added to a baseline's scatter, in healthy variances: always, and over the number of its frames.
_QUIET, _PRIOR = 0.3, 6.0
# In healthy deviations. Larger values are compressed, so that running sums keep their digits.
_KNEE = 10.0


@dataclass(frozen=True, kw_only=True)
class Change:
    """Each feature over a few `spans` of frames, against at most `baseline` frames before.

    The contrast is Student's, (mean − old mean) / old deviation, with amplitudes in place of the
    logarithms of energy. The baseline shows the model's error, so only new doubt counts.
    """

    spans: Sequence[int] = (4, 10, 24, 48)
    baseline: int = 80
    recent: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_spans(self.spans)
        if not isinstance(self.baseline, int) or self.baseline < _LEAST_BASELINE:
            raise fidiag.FidiagError(
                f"baseline must be {_LEAST_BASELINE} frames or more, not {self.baseline!r}."
            )

    def calibrate(self, healthy: Frames) -> tuple[Floats, Floats]:
        share = healthy.weights.mean(axis=0)
        squares = np.mean(healthy.weights * _levels(healthy) ** 2, axis=0)
        unit = np.hypot(np.sqrt(squares / np.maximum(share, 1e-3)), healthy.slack) + 1e-9
        totals, _ = self._totals(unit, healthy, None)
        scales = [
            # White features would reach this in a long log.
            np.maximum(reach(contrast, healthy.signed, share), 2.5 / span**0.5)
            for span, contrast in zip(self.spans, self._contrasts(totals), strict=True)
        ]
        return unit, np.array(scales) * (1 + np.array(self.spans)[:, None] * 6 / len(healthy))

    def detect(
        self, calibrated: tuple[Floats, Floats], frames: Frames, state: Any
    ) -> tuple[Floats, Any]:
        totals, state = self._totals(calibrated[0], frames, state)
        evidence = np.zeros(frames.features.shape)
        for contrast, scale in zip(self._contrasts(totals), calibrated[1], strict=True):
            np.maximum(evidence, sizes(contrast, frames.signed) / scale, out=evidence)
        return evidence, state

    def _totals(self, unit: Floats, frames: Frames, state: Any) -> tuple[Floats, Any]:
        """frame × (weight, sum, sum of squares, log variance) × feature."""
        values = _KNEE * np.arcsinh(_levels(frames) / (_KNEE * unit))
        rows = np.stack([np.ones(values.shape), values, values**2, np.log(frames.variance)], axis=1)
        return continued(rows * frames.weights[:, None], state, self.spans[-1] + self.baseline)

    def _contrasts(self, totals: Floats) -> Iterator[Floats]:
        lead = self.spans[-1] + self.baseline
        count = len(totals) - lead
        for span in self.spans:
            middle, baseline = (
                totals[lead - span :][:count],
                min(_BASELINE_SPANS * span, self.baseline),
            )
            new, old = totals[lead:] - middle, middle - totals[lead - span - baseline :][:count]
            seen, known = np.maximum(new[:, 0], 1e-9), np.maximum(old[:, 0], 1e-9)
            new, old = new / seen[:, None], old / known[:, None]
            doubt = np.exp(np.maximum(new[:, 3] - old[:, 3] - 1, 0))
            scatter = np.maximum(old[:, 2] - old[:, 1] ** 2, 0) + _QUIET + _PRIOR / known
            trust = seen / span * (known > _LEAST_BASELINE - 0.01)
            yield (new[:, 1] - old[:, 1]) * trust / np.sqrt(scatter * doubt * (1 + span / known))


def _levels(frames: Frames) -> Floats:
    """Each feature's mean over the judged samples: not divided by the doubt, or as an amplitude."""
    means = frames.features / np.maximum(frames.weights, 1e-9)
    amplitudes = 2 * np.expm1(np.where(frames.signed, 0, means) / 2)
    return np.where(frames.signed, means * np.sqrt(frames.variance), amplitudes)
