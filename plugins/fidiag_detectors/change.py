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
_IN_CACHE = 2**14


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
        spans, scales = np.array(self.spans)[:, None], np.empty((len(self.spans), len(unit)))
        for at, some, contrast in self._contrasts(totals):
            scales[at, some] = reach(contrast, healthy.signed[some], share[some])
        # White features would reach the latter in a long log.
        return unit, np.maximum(scales, 2.5 / spans**0.5) * (1 + spans * 6 / len(healthy))

    def detect(
        self, calibrated: tuple[Floats, Floats], frames: Frames, state: Any
    ) -> tuple[Floats, Any]:
        totals, state = self._totals(calibrated[0], _CAP * calibrated[1][0], frames, state)
        evidence = np.zeros(frames.features.shape)
        for at, some, contrast in self._contrasts(totals):
            own = sizes(contrast, frames.signed[some]) / calibrated[1][at, some]
            np.maximum(evidence[:, some], own, out=evidence[:, some])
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

    def _contrasts(self, totals: Floats) -> Iterator[tuple[int, slice, Floats]]:
        """For each span by its number, and some features at a time: frame × feature."""
        lead, step = self.spans[-1] + self.baseline, max(_IN_CACHE // len(totals), 8)
        for some in (slice(first, first + step) for first in range(0, totals.shape[2], step)):
            own = np.ascontiguousarray(totals[..., some].swapaxes(0, 1))
            for at, span in enumerate(self.spans):
                ages = 0, span, span + min(_BASELINE_SPANS * span, self.baseline)
                end, middle, start = (own[:, lead - x : len(totals) - x] for x in ages)
                yield at, some, _contrast(end - middle, middle - start, span)


def _contrast(new: Floats, old: Floats, span: int) -> Floats:
    """From the sums over a span and over its baseline, which it overwrites."""
    (seen, total, _, log_variance), (known, mean, scatter, old_log_variance) = new, old
    each = 1 / np.maximum(known, 1e-9)
    old[1:] *= each
    scatter -= mean * mean
    np.maximum(scatter, 0, out=scatter)
    scatter += _QUIET + _PRIOR * each
    scatter *= span**2 + span**3 * each
    log_variance /= np.maximum(seen, 1e-9)
    log_variance -= old_log_variance
    doubted = log_variance > 1
    scatter[doubted] *= np.exp(log_variance[doubted] - 1)
    total -= seen * mean
    total /= np.sqrt(scatter, out=scatter)
    total[known < _LEAST_BASELINE - 0.01] = 0
    return np.asarray(total)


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
