"""All that detection and isolation work out from a model, for one set of usable channels."""

import math
from functools import cached_property

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.frames import FRAME, frame_means, run_lengths
from fidiag._core.detection.detection import Detection
from fidiag._core.detection.features import Features
from fidiag._core.isolation.examples import Signature, shifts_of, signatures_of
from fidiag._core.isolation.likelihood import Noise
from fidiag._core.model.kinds import Family, FaultKind, Shape, Trace
from fidiag._core.model.model import Model
from fidiag._core.model.protocols import Configured, Culprit
from fidiag._core.residuals.bank import Bank
from fidiag._core.residuals.engine import Engine
from fidiag._core.residuals.excerpt import Excerpt
from fidiag._core.residuals.learning import supporting_streams

_MOST_REMEMBERED = 32
# Two sensors confirm each other if their changes from frame to frame correlate this well.
_TWINS = 0.9
_USUAL_PENALTY = 2.0
# The error of a signature that is known from an example, unless that passed for another fault.
_LESSON_ERROR = 0.3
# On linear plants the statistic scatters as χ² does, give or take a third.
_LINEAR = 1.5
# A smooth command moves by less than this mean square in a sample, in spreads.
_SMOOTH = 0.25
# In spreads: far beyond the end of a range, and at it.
_FAR, _AT_END = 0.25, 1e-3


class Kind:
    """A fault kind, whose answers are checked."""

    def __init__(self, kind: Configured[FaultKind]) -> None:
        self.name, self._component = kind.recipe.name, kind.component
        self._culprit = Culprit("fault kind", self.name)
        #: In nats: what it must gain over a bias, for being freer or rarer.
        self.penalty = float(getattr(kind.component, "penalty", _USUAL_PENALTY))
        #: Whether it scales the signal, which means nothing for one that never moved.
        self.relative = bool(getattr(kind.component, "relative", False))
        #: Whether it has a next step of its own, so that mistaking it for another matters.
        self.advises = hasattr(kind.component, "advice")
        #: Whether it is asked once, with the likeliest onset, and not for each onset.
        self.once = bool(getattr(kind.component, "once", False))

    def shapes(self, trace: Trace, onset: int) -> list[Shape | Family]:
        with self._culprit:
            shapes = list(self._component.shapes(trace, onset))
        return [x if isinstance(x, Family) else self._checked(x, trace) for x in shapes]

    def member(self, family: Family, trace: Trace, onset: int, parameter: float) -> Shape:
        with self._culprit as culprit:
            shape = self._checked(family.shape(onset, parameter), trace)
            if isinstance(shape.scaled, str):
                raise culprit.error("must give known signals in a Family")
        return shape

    def _checked(self, shape: object, trace: Trace) -> Shape:
        if not (isinstance(shape, Shape) and _fits(shape, trace)):
            raise self._culprit.error(
                "must give Shapes with an onset within the trace, and finite signals as long"
            )
        return shape

    def amount(self, shape: Shape, size: float) -> float:
        with self._culprit:
            return float(shape.amount(size))


def _fits(shape: Shape, trace: Trace) -> bool:
    length, (other, second) = len(trace.values), shape.other or (None, None)
    if shape.other and other not in trace.others:
        return False
    if isinstance(shape.scaled, str):
        return shape.scaled in ("white", "any") and 0 <= shape.onset < length
    signals = [each for each in (shape.scaled, shape.fixed, second) if each is not None]
    sound = all(
        np.shape(each) == (length,) and math.isfinite(np.add.reduce(each)) for each in signals
    )
    return sound and 0 <= shape.onset < length


class Setup:
    """Without some channels, the supporting generators are fitted again on the rest."""

    def __init__(self, model: Model, used: Indices) -> None:
        reference, layout = model.reference, model.layout
        assert reference is not None
        self.model, self.reference = model, reference
        excerpt = Excerpt(reference.healthy, reference.centre, model.scale, len(layout.inputs))
        streams, loops = list(reference.streams), reference.loops
        if len(used) < len(layout.channels):
            streams = [
                *supporting_streams(model.support, excerpt, layout, loops, model.horizon, used)
            ]
        self.bank = Bank(streams, excerpt, loops, used, exact=model.exact)
        self.kinds = list(map(Kind, model.kinds))
        #: The faults that were taught, or given with a plant, and how they show in each stream.
        self.signatures: list[Signature] = signatures_of(model, self.bank)
        features = Features(self.bank, shifts_of(self.signatures, self.bank))
        self.detection = Detection(self.bank, features, model.detectors, model.false_episodes)

    @classmethod
    def of(cls, model: Model, used: Indices | None = None) -> "Setup":
        key = tuple(range(len(model.scale)) if used is None else used.tolist())
        if (found := model.derived.get(key)) is None:
            for old in list(model.derived)[1 : 1 - _MOST_REMEMBERED]:
                model.derived.pop(old, None)
            found = model.derived[key] = cls(model, np.array(key, np.intp))
        assert isinstance(found, cls)
        return found

    @cached_property
    def noise(self) -> list[Noise]:
        return list(map(Noise.of, self.bank.streams, self.bank.healthy[1]))

    @cached_property
    def engine(self) -> Engine:
        """For the classifier. One window cannot tell a lesson from a fault that is near it."""
        return Engine(self.model.untaught())

    @cached_property
    def believes_windows(self) -> bool:
        """Whether the dictionaries hold: the plant is linear, and its inputs moved freely."""
        model, smooth = self.model, self.bank.excerpt.moves[: self.bank.inputs] < _SMOOTH
        if self.bank.physical or not self.bank.learnt:
            return True
        guessed = bool(model.undithered) or (self.bank.loops.feedback & smooth).any()
        return self.reference.linear and model.calibration.dispersion < _LINEAR and not guessed

    @cached_property
    def can_fail(self) -> list[int]:
        return [
            at
            for at in self.bank.used.tolist()
            if self.model.channels[at] not in self.model.trusted
        ]

    @cached_property
    def memories(self) -> Indices:
        """For each feature, that of its stream."""
        return np.array([x.memory for x in self.bank.streams], np.intp)[
            self.detection.features.stream
        ]

    @cached_property
    def measured(self) -> Flags:
        """The sensors and the trusted inputs. A command may stand still whenever it likes."""
        count = len(self.model.scale)
        return (np.arange(count) >= self.bank.inputs) | self.model.among(self.model.trusted)[:count]

    @cached_property
    def exogenous(self) -> Flags:
        """The inputs that no fault can move."""
        free = np.pad(~self.bank.loops.feedback, (0, len(self.model.scale) - self.bank.inputs))
        return free | self.model.among(self.model.trusted)[: len(free)]

    @cached_property
    def extremes(self) -> Floats:
        """The least and the greatest healthy value of each channel."""
        values = self.bank.excerpt.values
        return np.array([np.fmin.reduce(values), np.fmax.reduce(values)])

    @cached_property
    def coarser(self) -> Floats:
        """In spreads: a rounding step beyond this is new. A command is as exact as it is logged."""
        least = np.maximum(3 * self.bank.rounding, self.detection.features.noise / 1000)
        return np.where(self.measured & self.bank.learnt, least, np.inf)

    @property
    def far(self) -> float:
        """In spreads, beyond those."""
        return max(self.bank.unseen_range, _FAR)

    def outside(self, signals: Floats, uncertainty: Floats, holes: Flags) -> Floats:
        """frame × channel, in units of `far`. Physics holds anywhere, so there it is zero."""
        found = np.zeros((len(signals) // FRAME, signals.shape[1]))
        if self.bank.learnt and not self.bank.physical:
            # A blank input keeps a value that was logged. A blank sensor's is only an estimate.
            logged = ~holes | (np.arange(signals.shape[1]) < self.bank.inputs)
            share = frame_means(logged)
            levels = frame_means(signals * logged) / np.maximum(share, 1 / FRAME)
            known = (frame_means(np.isinf(uncertainty)) == 0) & (share > 0)
            beyond = np.nan_to_num(levels - np.clip(levels, *self.extremes)) * known / self.far
            found[:, self.bank.used] = beyond[:, self.bank.used]
        return found

    @cached_property
    def steadiness(self) -> Floats:
        """For each channel, 1 if its noise is steady, and towards 0 if it has quiet spells."""
        if not self.bank.learnt:
            return np.ones(len(self.model.scale))
        return np.minimum(2 * self.detection.features.noise / self.bank.imputer.noise, 1) ** 2

    @cached_property
    def signature_error(self) -> Floats:
        """The reference's, and then that of each process fault and lesson."""
        channels, errors = self.model.channels, self.reference.signature_error
        errors = np.pad(errors, (0, len(channels) - len(errors)))
        for lesson in self.model.lessons.each:
            at = channels.index(lesson.name)
            errors[at] = max(errors[at], 1 if lesson.alike else _LESSON_ERROR)
        return errors

    @cached_property
    def likeness(self) -> Floats:
        """blamed × rival: the squared correlation of their healthy changes, at its highest.

        A lesson is like the channels that its example passed for.
        """
        levels, squares = frame_means(self.bank.excerpt.bridged), []
        for lag in (1, 4):
            changes = np.nan_to_num(levels[lag:] - levels[:-lag])
            changes /= np.maximum(np.linalg.norm(changes, axis=0), 1e-300)
            squares.append((changes.T @ changes) ** 2)
        model, loops = self.model, self.bank.loops
        likeness = np.pad(np.maximum(*squares), (0, len(model.channels) - len(model.scale)))
        for lesson in model.lessons.each:
            likeness[model.among(lesson.alike), model.channels.index(lesson.name)] = 1
        commands, sensors = np.flatnonzero(loops.locked), loops.controlled[loops.locked]
        # A fault of a locked sensor would have moved the plant, and not the command alone.
        likeness[commands, sensors], likeness[sensors, commands] = 0, 1
        return likeness

    def is_confirmed(self, channel: int) -> bool:
        """False for a sensor whose changes no other sensor follows closely."""
        sensors = range(self.bank.inputs, len(self.model.scale))
        if not (self.bank.learnt and channel in sensors):
            return True
        return bool((self.likeness[channel, sensors] > _TWINS**2).sum() > 1)

    def trace(self, channel: int, scaled: Floats, repeats: int) -> Trace:
        centre, spread = self.reference.centre[channel], self.model.scale[channel]
        low, high = centre + spread * self.extremes[:, channel]
        return Trace(
            values=centre + spread * scaled,
            actuator=channel < self.bank.inputs,
            centre=float(centre),
            spread=float(spread),
            dt=self.model.layout.step,
            repeats=int(repeats),
            healthy_repeats=int(self.healthy_repeats(scaled[-1])[channel]),
            low=float(low) if self.bank.learnt else -np.inf,
            high=float(high) if self.bank.learnt else np.inf,
            noise=float(spread * self.detection.features.noise[channel]),
            rounding=float(spread * self.bank.rounding[channel]),
        )

    def healthy_repeats(self, readings: Floats | float) -> Indices:
        """The longest healthy run of each channel. Those at its range's ends count only there."""
        inside = (readings > self.extremes[0] + _AT_END) & (readings < self.extremes[1] - _AT_END)
        return np.where(inside, *self._longest_repeats)

    @cached_property
    def _longest_repeats(self) -> list[Indices]:
        values, none = self.bank.excerpt.values, np.zeros(len(self.model.scale), np.intp)
        same = values[1:] == values[:-1]
        inside = same & (values[1:] > self.extremes[0]) & (values[1:] < self.extremes[1])
        return [run_lengths(each, ~each, none).max(axis=0) for each in (inside, same)]
