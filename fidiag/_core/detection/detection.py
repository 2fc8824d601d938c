"""Run the detectors, on one scale on which 1 raises an episode."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.data.frames import FRAME
from fidiag._core.detection.features import Features
from fidiag._core.detection.limit import default_limit, limit_for
from fidiag._core.linalg import running_totals
from fidiag._core.model.detectors import Detector, Frames, has_kind
from fidiag._core.model.protocols import Configured, Culprit
from fidiag._core.residuals.bank import Bank
from fidiag._core.residuals.excerpt import FOLDS

# A feature is clipped at this many times its largest healthy sum over so many frames, shared
# among the frames that one bad sample can reach, and this many more.
_CAP, _CAP_FRAMES, _SPARE_FRAMES, _LONGEST_GLITCH = 3.2, 4, 0.8, 2.5


class Calibrated:
    """One detector, and what it learnt of the healthy frames."""

    def __init__(self, detector: Configured[Detector], healthy: Frames) -> None:
        self._detector, self._culprit = detector, Culprit("detector", detector.recipe.name)
        #: Whether it compares with the recent past, and not with the healthy data.
        self.recent = bool(getattr(detector.component, "recent", False))
        #: The kind of fault that it finds in a channel's own log, if it is that sort of detector.
        self.kind: str | None = getattr(detector.component, "kind", None)
        self.unit = 1.0
        with self._culprit:
            self._learnt = detector.component.calibrate(healthy)

    def highest(self, frames: Frames) -> Floats:
        """The evidence at each frame, from a fresh start."""
        return np.asarray(self.run(frames)[0].max(axis=1))

    def run(self, frames: Frames, state: Any = None) -> tuple[Floats, Any]:
        """sample × channel, or frame × feature, or frame × 1 if it does not say where it lies."""
        with self._culprit as culprit:
            answer = self._detector.component.detect(self._learnt, frames, state)
            if not isinstance(answer, tuple) or len(answer) != 2:
                raise culprit.error("must return a pair from detect(): the evidence and its state")
            evidence = np.asarray(answer[0], float)
        shapes = [frames.signals.shape] if self.kind else [(len(frames),), frames.features.shape]
        if evidence.shape not in shapes or np.isnan(evidence).any():
            allowed = " or ".join(map(str, shapes))
            raise culprit.error(f"must give evidence of shape {allowed} here, and no NaN")
        return (evidence if evidence.ndim > 1 else evidence[:, None]) / self.unit, answer[1]


class Detection:
    def __init__(
        self,
        bank: Bank,
        features: Features,
        detectors: Sequence[Configured[Detector]],
        false_episodes: float | None,
    ) -> None:
        self.features, (values, weights) = features, features.healthy
        signals = bank.excerpt.values if bank.learnt else bank.healthy[0][bank.lead :]
        if not bank.streams:
            values = weights = np.empty((len(signals) // FRAME, 0))
        judged = np.asarray(weights.any(axis=1))
        glitch = max((x.memory for x in bank.streams if not x.stands_in), default=1) / FRAME
        self.healthy = healthy = Frames(
            features=values,
            weights=weights,
            variance=features.variance(bank.healthy[1]).reshape(values.shape),
            signals=signals,
            signed=features.signed,
            cap=_largest_sums(values[judged])
            * _CAP
            / (min(max(glitch, 1), _LONGEST_GLITCH) + 1 + _SPARE_FRAMES),
            slack=features.slack,
            noise=features.noise,
            mean_noise=bank.imputer.noise * bank.learnt,
            rounding=bank.rounding,
        )
        self.cap = healthy.cap
        #: Those that read each channel's own log, and those that read the features.
        self.of_channels = [Calibrated(x, healthy) for x in detectors if has_kind(x)]
        chosen = [each for each in detectors if not has_kind(each)] if judged.any() else []
        self.detectors = [Calibrated(each, healthy[judged]) for each in chosen]
        #: How many healthy samples the limit rests on.
        self.samples = FRAME * int(judged.sum())
        #: The deviation of each feature's mean over a few frames, per frame.
        self.deviation = _deviation(values[judged])
        #: The median of the healthy evidence of change, as a share of the limit.
        self.usual_change = 1.0
        if chosen:
            fold = bank.excerpt.fold[::FRAME] if bank.learnt else np.arange(len(judged))
            self._set_limit(chosen, healthy[judged], fold[judged], false_episodes, bank)

    def frames(
        self, features: Floats, weights: Floats, signals: Floats, variance: Floats | None = None
    ) -> Frames:
        variance = np.ones(features.shape) if variance is None else variance
        return replace(
            self.healthy, features=features, weights=weights, variance=variance, signals=signals
        )

    def _set_limit(
        self,
        chosen: Sequence[Configured[Detector]],
        healthy: Frames,
        fold: Indices,
        false_episodes: float | None,
        bank: Bank,
    ) -> None:
        """From the evidence on each fold, of detectors that were calibrated on the others."""
        if not bank.learnt or len(np.unique(fold)) < 2:
            fold = np.arange(len(fold)) * FOLDS // len(fold)
        evidence = np.zeros((len(chosen), len(fold)))
        for number in np.unique(fold):
            rest, own = healthy[fold != number], healthy[fold == number]
            for row, one in zip(evidence, chosen, strict=True):
                row[fold == number] = Calibrated(one, rest if len(rest) else own).highest(own)
        fitted = [each.highest(healthy) for each in self.detectors]
        for row, seen, each in zip(evidence, fitted, self.detectors, strict=True):
            by_records = bank.excerpt.records >= FOLDS and not each.recent
            each.unit = default_limit(row, float(seen.max()), self.samples, by_records=by_records)
            row /= each.unit
        if false_episodes is not None:
            limit = limit_for(false_episodes, evidence.max(axis=0), self.samples)
            for each in self.detectors:
                each.unit *= limit
        changes = [own / x.unit for own, x in zip(fitted, self.detectors, strict=True) if x.recent]
        self.usual_change = float(np.median(np.max(changes, axis=0))) if changes else 1.0


def _sums(features: Floats, length: int) -> Floats:
    totals, length = running_totals(features), min(length, len(features))
    return np.asarray(totals[length:] - totals[: len(totals) - length])


def _largest_sums(features: Floats) -> Floats:
    sums = _sums(features, _CAP_FRAMES)
    largest = np.maximum(np.abs(sums).max(axis=0), 2 * np.sqrt(np.mean(sums**2, axis=0)))
    return np.asarray(np.maximum(largest * (1 + 24 / max(len(features), 1)), 1e-6))


def _deviation(features: Floats) -> Floats:
    length = 2 * _CAP_FRAMES
    return np.asarray(np.sqrt(np.mean(_sums(features, length) ** 2, axis=0) / length) + 1e-9)
