"""What a detector is given, and what it must do."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.frames import FRAME
from fidiag._core.model.protocols import Configured


@dataclass(frozen=True, eq=False, kw_only=True)
class Frames:
    """Features of the residuals, one row for each 8 samples. In health each has a mean of zero.

    A signed feature is the residual along the signature of some fault. The others are logarithms
    of its energy, and count only when they rise.
    """

    #: frame × feature. Zero where nothing could be judged.
    features: Floats
    #: frame × feature: the share of the frame that could be judged.
    weights: Floats
    #: frame × feature: the variance that the residual was divided by, for the model's doubt there.
    variance: Floats
    #: sample × channel, in spreads from the healthy mean. NaN is a missing value.
    signals: Floats
    #: For each feature.
    signed: Flags
    #: Clip each feature to this, so that one bad sample cannot raise an episode.
    cap: Floats
    #: How far a resting sensor's rounding, or a learnt curve's error, can move each for good.
    slack: Floats
    #: For each channel, in spreads: what no other signal foretells of it, in its quiet spells.
    noise: Floats
    #: The same over all the healthy data.
    mean_noise: Floats
    #: For each channel, in spreads: the step to which it was rounded in health, or zero.
    rounding: Floats

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, frames: slice | Flags) -> "Frames":
        signals = self.signals.reshape(len(self), FRAME, len(self.noise))[frames]
        return replace(
            self,
            features=self.features[frames],
            weights=self.weights[frames],
            variance=self.variance[frames],
            signals=signals.reshape(-1, len(self.noise)),
        )

    @property
    def clipped(self) -> Floats:
        return np.minimum(np.maximum(self.features, -self.cap), self.cap)


@runtime_checkable
class Detector(Protocol):
    """Adds up evidence of a fault over time."""

    def calibrate(self, healthy: Frames) -> Any:
        """All that `detect` needs, from held-out frames. It is called again without each fold."""

    def detect(self, calibrated: Any, frames: Frames, state: Any) -> tuple[Floats, Any]:
        """The evidence at each frame, from zero up and in any unit, and the state to go on from.

        The evidence may also be frame × feature, which dates a change better.
        The state is None at first, and must not be changed in place.
        """


def has_kind(detector: Configured[Detector]) -> bool:
    """Whether it reads each channel's own log, and not the residuals."""
    return getattr(detector.component, "kind", None) is not None
