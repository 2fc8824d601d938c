"""Would the detectors still raise an episode, if the fault were undone?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.frames import FRAME, frame_means
from fidiag._core.isolation.hypothesis import OTHER, Hypothesis
from fidiag._core.isolation.stretch import Stretch
from fidiag._core.residuals.streams import Rows

# Each figure of a stretch is the one that this share of its frames stay under.
_MOSTLY = 0.8
# A hypothesis may leave the first share of strong evidence, since its signature is not exact, and
# no more than the second of weak evidence.
_LEFT_OF_STRONG, _LEFT_OF_NOISE, _LEFT_OF_WEAK = 0.2, 0.45, 0.75
# In spreads, beyond the range in which the streams were learnt.
_MOST_BEYOND = 0.5
# A plant that was linear is believed to stay so for this much further.
_LINEAR_REACH = 2.5
# A command that is so much further out than ever has an effect that nobody knows.
_UNTRIED = 6.0
# A fit is firm once it has cut the evidence by this factor.
_FIRM = 4.0
# Noise that lasts multiplies the median square of the residual by this.
_LOUDER = 2.2


@dataclass(frozen=True)
class Fit:
    #: The evidence as logged, and with the fault undone.
    before: float
    after: float
    #: How far the plant would then be from where the streams can be believed.
    beyond: float
    #: Whether the plant was within that range until the fault began.
    began_within: bool
    #: Whether the fault is noise, which cannot be undone.
    noise: bool

    @property
    def passed(self) -> bool:
        allowed = min(
            max(1, (_LEFT_OF_NOISE if self.noise else _LEFT_OF_STRONG) * self.before),
            _LEFT_OF_WEAK * self.before,
        )
        return self.after < allowed and self.beyond < _MOST_BEYOND

    @property
    def left(self) -> float:
        """The share of the evidence that undoing the fault leaves."""
        return self.after / self.before if self.after < self.before else 1.0

    @property
    def strays(self) -> bool:
        return self.beyond >= _MOST_BEYOND

    @property
    def firm(self) -> bool:
        return self.before > _FIRM * max(self.after, 0.5)


def goodness_of_fit(stretch: Stretch, faults: Sequence[Hypothesis], since: int = 0) -> Fit:
    """For faults that are on together, from their onset or `since` a later sample.

    The last of them holds the rows that all of them leave.
    What is random cannot be undone, so there only the rows of other channels can object.
    """
    bank, features = stretch.setup.bank, stretch.setup.detection.features
    first, last = max(min(fault.onset for fault in faults), since) // FRAME, faults[-1]
    random = [fault.channel for fault in faults if fault.random]
    signals = stretch.undone({x.channel: x.error for x in faults if x.error is not None})
    rows = [last.left.get(at, each) for at, each in enumerate(stretch.rows)]
    counted = np.isin(features.stream, list(last.left)) & ~np.isin(features.channel, random)
    before = evidence(stretch, stretch.rows, stretch.signals, first, np.ones_like(counted))
    after = evidence(stretch, rows, signals, first, counted)
    beyond, within = 0.0, True
    if bank.learnt and not bank.physical and not last.evidence:
        levels = frame_means(signals[bank.lead :])
        known = np.vstack([bank.range, levels[: stretch.baseline // FRAME]])
        outside = np.abs(levels - np.clip(levels, known.min(axis=0), known.max(axis=0)))
        # An operator's command that lies where it never was says nothing of its actuator.
        commands = [
            x.channel
            for x in faults
            if x.channel < bank.inputs and stretch.setup.exogenous[x.channel]
        ]
        untried = np.abs(bank.beyond(stretch.logged))[:, commands].max(axis=1, initial=0)
        outside = outside[:, np.setdiff1d(bank.used, random)].max(axis=1, initial=0)
        outside = np.maximum(outside, untried - _UNTRIED) - bank.unseen_range * (not random)
        outside -= _LINEAR_REACH * stretch.setup.believes_windows
        beyond = float(np.quantile(outside[first:], _MOSTLY))
        within = first >= FRAME and bool(outside[first - FRAME : first].max() < _MOST_BEYOND)
    return Fit(before, after, beyond, within, last.random and last.kind != OTHER)


def lasts(stretch: Stretch, fault: Hypothesis) -> bool:
    """Whether a random fault shows in its later half too, as one bad sample would not."""
    joint = next((x for x in stretch.streams.values() if x.stream.stride == 1), None)
    if joint is None or not fault.random or fault.evidence:
        return True
    pulse = joint.stream.response[..., fault.channel] @ joint.whiteners[0]
    along = joint.whiteners[0] @ pulse[np.linalg.norm(pulse, axis=1).argmax()]
    sound, middle = joint.rows.sound, (fault.onset + len(stretch)) // 2
    squares = ((joint.rows.values - joint.offset) @ along) ** 2
    before, later = (
        squares[rows][sound[rows]] for rows in (slice(fault.onset), slice(middle, None))
    )
    return bool(len(before) and len(later) and np.median(later) > _LOUDER * np.median(before))


def evidence(
    stretch: Stretch, rows: Sequence[Rows], signals: Floats, first: int, counted: Flags
) -> float:
    """That of the detectors which share the stretch's reference, from this frame on."""
    setup, recent = stretch.setup, stretch.baseline > 0
    features, weights = setup.detection.features.of(rows, signals)
    frames = setup.detection.frames(
        features * counted,
        weights * counted,
        signals[setup.bank.lead :],
        setup.detection.features.variance(rows),
    )
    frames = replace(frames, cap=frames.cap * np.inf)[0 if recent else first :]
    chosen = [each for each in setup.detection.detectors if each.recent == recent]
    found = np.max([each.highest(frames) for each in chosen] or [np.zeros(len(frames))], axis=0)
    return float(np.quantile(found[first if recent else 0 :], _MOSTLY))
