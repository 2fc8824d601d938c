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
# One bad sample spoils fewer than half of so many frames. Until most of them agree, each counts for
# no more than this many times the healthy reach of the shortest span.
_MEDIAN_OF, _CAP = 9, 3.5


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
        totals, _ = self._totals(unit, np.full(len(unit), np.inf), healthy, None)
        scales = [
            # White features would reach this in a long log.
            np.maximum(reach(contrast, healthy.signed, share), 2.5 / span**0.5)
            for span, contrast in zip(self.spans, self._contrasts(totals), strict=True)
        ]
        return unit, np.array(scales) * (1 + np.array(self.spans)[:, None] * 6 / len(healthy))

    def detect(
        self, calibrated: tuple[Floats, Floats], frames: Frames, state: Any
    ) -> tuple[Floats, Any]:
        totals, state = self._totals(calibrated[0], _CAP * calibrated[1][0], frames, state)
        evidence = np.zeros(frames.features.shape)
        for contrast, scale in zip(self._contrasts(totals), calibrated[1], strict=True):
            np.maximum(evidence, sizes(contrast, frames.signed) / scale, out=evidence)
        return evidence, state

    def _totals(self, unit: Floats, caps: Floats, frames: Frames, state: Any) -> tuple[Floats, Any]:
        """frame × (weight, sum, sum of squares, log variance) × feature."""
        earlier, totals = state or (None, None)
        values = _KNEE * np.arcsinh(_levels(frames) / (_KNEE * unit))
        values, earlier = _hampel(np.where(frames.weights > 0, values, np.nan), caps, earlier)
        rows = np.stack([np.ones(values.shape), values, values**2, np.log(frames.variance)], axis=1)
        rows *= frames.weights[:, None]
        rows, totals = continued(rows, totals, self.spans[-1] + self.baseline)
        return rows, (earlier, totals)

    def _contrasts(self, totals: Floats) -> Iterator[Floats]:
        lead = self.spans[-1] + self.baseline
        count = len(totals) - lead
        totals = np.ascontiguousarray(totals.swapaxes(0, 1))
        for span in self.spans:
            baseline = min(_BASELINE_SPANS * span, self.baseline)
            end, middle, start = (
                totals[:, lead - x :][:, :count] for x in (0, span, span + baseline)
            )
            seen, mean, log_variance = (end[at] - middle[at] for at in (0, 1, 3))
            old = middle - start
            seen, known = np.maximum(seen, 1e-9), np.maximum(old[0], 1e-9)
            each = 1 / known
            old_mean, old_square, old_log_variance = old[1:] * each
            doubt = np.exp(np.maximum(log_variance / seen - old_log_variance - 1, 0))
            scatter = np.maximum(old_square - old_mean**2, 0) + _QUIET + _PRIOR * each
            scatter *= doubt * (span**2 + span**3 * each)
            yield (mean - seen * old_mean) * (known > _LEAST_BASELINE - 0.01) / np.sqrt(scatter)


def _levels(frames: Frames) -> Floats:
    """Each feature's mean over the judged samples: not divided by the doubt, or as an amplitude."""
    means = frames.features / np.maximum(frames.weights, 1e-9)
    amplitudes = 2 * np.expm1(np.where(frames.signed, 0, means) / 2)
    return np.where(frames.signed, means * np.sqrt(frames.variance), amplitudes)


def _hampel(values: Floats, caps: Floats, earlier: Floats | None) -> tuple[Floats, Floats]:
    """Each value, kept within its cap of the median of the last few that are not NaN."""
    blank = np.full((_MEDIAN_OF - 1, len(caps)), np.nan)
    known = np.concatenate([blank if earlier is None else earlier, values])
    recent = np.lib.stride_tricks.sliding_window_view(known, _MEDIAN_OF, axis=0)
    wild, kept = np.zeros(values.shape, bool), np.nan_to_num(values)
    for lag in range(_MEDIAN_OF - 1):
        wild |= np.abs(values - recent[..., lag]) > caps
    ordered, cap = np.sort(recent[wild]), caps[np.nonzero(wild)[1]]
    middle = ordered[np.arange(len(cap)), (np.isfinite(ordered).sum(axis=1) - 1) // 2]
    kept[wild] = np.clip(kept[wild], middle - cap, middle + cap)
    return kept, known[len(values) :].copy()
