"""What is new, whatever went wrong or wandered before."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import fidiag
from fidiag.plugin import Frames
from fidiag_detectors.sums import Floats, continued, reach, require_spans, sizes

_LEAST_BASELINE = 3
# In so few frames one bad sample would make the deviation.
_GLITCH = 8
# Added to a baseline's scatter, in healthy variances: for a signed feature, for another, and over
# the number of its frames.
_QUIET_SIGNED, _QUIET_OTHER, _PRIOR = 0.03, 0.15, 6.0


@dataclass(frozen=True, kw_only=True)
class Change:
    """Each feature over a few `spans` of frames, against the `baseline` frames before.

    The contrasts are Student's, (mean − old mean) / old deviation, and for a signed feature also
    Fisher's, log(deviation / old deviation). Features are first compressed by asinh, and
    freed of the model's doubt: the baseline shows the model's error, so only new doubt counts.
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
        unit = np.sqrt(np.mean(_undoubted(healthy) ** 2, axis=0) / np.maximum(share, 1e-3))
        unit = np.hypot(unit, healthy.slack) + 1e-9
        totals, _ = self._totals(unit, healthy, None)
        signed, share = _signed(healthy), np.append(share, share[healthy.signed])
        scales = [
            # White features would reach this in a long log.
            np.maximum(reach(contrast, signed, share), 2.5 / span**0.5)
            for span, contrast in zip(self.spans, self._contrasts(totals, healthy), strict=True)
        ]
        return unit, np.array(scales) * (1 + np.array(self.spans)[:, None] * 6 / len(healthy))

    def detect(
        self, calibrated: tuple[Floats, Floats], frames: Frames, state: Any
    ) -> tuple[Floats, Any]:
        totals, state = self._totals(calibrated[0], frames, state)
        pairs, signed = (
            zip(self._contrasts(totals, frames), calibrated[1], strict=True),
            _signed(frames),
        )
        shares = [(sizes(each, signed) / scale).max(axis=1) for each, scale in pairs]
        return np.maximum(np.max(shares, axis=0), 0), state

    def _totals(self, unit: Floats, frames: Frames, state: Any) -> tuple[Floats, Any]:
        """frame × (weight, sum, sum of squares, log variance) × feature."""
        weights, values = (
            frames.weights,
            _undoubted(frames) / (np.maximum(frames.weights, 1e-9) * unit),
        )
        values = np.arcsinh(values)
        rows = np.stack([np.ones(values.shape), values, values**2, np.log(frames.variance)], axis=1)
        return continued(rows * weights[:, None], state, self.spans[-1] + self.baseline)

    def _contrasts(self, totals: Floats, frames: Frames) -> Iterator[Floats]:
        lead = self.spans[-1] + self.baseline
        count, quietest = len(totals) - lead, np.where(frames.signed, _QUIET_SIGNED, _QUIET_OTHER)
        for span in self.spans:
            middle = totals[lead - span :][:count]
            new, old = (
                totals[lead:] - middle,
                middle - totals[lead - span - self.baseline :][:count],
            )
            seen, known = np.maximum(new[:, 0], 1e-9), np.maximum(old[:, 0], 1e-9)
            new, old = new / seen[:, None], old / known[:, None]
            doubt = np.exp(np.maximum(new[:, 3] - old[:, 3] - 1, 0))
            scatter = (
                np.maximum(old[:, 2] - old[:, 1] ** 2, 0) + quietest + _PRIOR / known
            ) * doubt
            scatter *= 1 + span / known
            trust = seen / span * (known > _LEAST_BASELINE - 0.01)
            swings = np.log(np.maximum((new[:, 2] - new[:, 1] ** 2) / scatter, 1)) * trust / 2
            swings *= span > _GLITCH
            yield np.hstack(
                [(new[:, 1] - old[:, 1]) * trust / np.sqrt(scatter), swings[:, frames.signed]]
            )


def _undoubted(frames: Frames) -> Floats:
    return np.where(frames.signed, frames.features * np.sqrt(frames.variance), frames.features)


def _signed(frames: Frames) -> Any:
    """For each contrast."""
    return np.pad(frames.signed, (0, int(frames.signed.sum())))
