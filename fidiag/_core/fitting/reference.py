"""Choose the streams that episodes rest on, and say how well each signature is known."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.layout import Layout
from fidiag._core.data.signals import Block, Signals
from fidiag._core.fitting.loops import find_loops
from fidiag._core.fitting.survey import Plan
from fidiag._core.isolation.likelihood import Noise
from fidiag._core.model.coverage import roughness
from fidiag._core.model.model import Model
from fidiag._core.model.protocols import Configured
from fidiag._core.model.reference import Loops, Reference, Stream
from fidiag._core.model.training import Training
from fidiag._core.residuals.bank import Bank
from fidiag._core.residuals.design import Design
from fidiag._core.residuals.excerpt import Excerpt
from fidiag._core.residuals.learning import (
    declared,
    filter_stream,
    kernel_mix,
    kernel_stream,
    supporting_streams,
    with_held_out,
    with_white_rows,
)
from fidiag._core.residuals.streams import Rows
from fidiag._core.threads import Mapper

#: A model keeps this many of its healthy samples.
KEPT_SAMPLES = 2**15
#: With fewer whole windows than this, the healthy data say nothing of longer spans.
LEAST_WINDOWS = 200
_WHITE_SAMPLES = 4096
# A stream is kept beside one of the same sort if it shows some fault this many times as plainly.
_PLAINER = 2.0
# The least error of a learnt signature, and what is added where actuators always moved together.
_LEARNT_ERROR, _ENTANGLED_ERROR = 0.08, 0.08


class ReferenceFit:
    """Gathers a model's reference, beside the fit of its windows or after it."""

    def __init__(
        self,
        healthy: Block | None,
        centre: Floats,
        scale: Floats,
        feedback: Flags,
        generator: Any = None,
    ) -> None:
        """`generator` is the model's own, which may say that it extrapolates."""
        if healthy is None or healthy.whole_windows(2).sum() < LEAST_WINDOWS:
            healthy = Block(np.empty((0, len(scale))), np.empty(0, bool))
        self._healthy, self._generator, self._inputs = healthy, generator, len(feedback)
        #: Whether the model holds everywhere, whatever its generator says.
        self._extrapolates = False
        self._excerpt = Excerpt(healthy, centre, scale, self._inputs)
        self._loops = find_loops(self._excerpt, feedback)
        #: For each sample of the excerpt, its fold in the fit of the windows.
        self._fold = np.zeros(len(self._excerpt.rows), np.intp)
        #: The model's own stream, and that without each of those folds.
        self._own: Stream | None = None
        self._without: dict[int, Stream] = {}

    @classmethod
    def of_fit(
        cls, signals: Signals, plan: Plan, training: Training, generator: Configured[Any]
    ) -> "ReferenceFit":
        healthy = None if training.exact else signals.excerpt(KEPT_SAMPLES)
        healthy = plan.screen.clean(healthy) if healthy and plan.screen else healthy
        fit = cls(healthy, training.centre, training.scale, training.feedback, generator.component)
        if len(fit._healthy):
            samples = np.concatenate([np.arange(*x) for x in signals.excerpt_spans(KEPT_SAMPLES)])
            tasks = np.searchsorted([task.stop for task in plan.tasks], samples, side="right")
            folds = np.array([task.fold for task in plan.tasks])[tasks]
            fit._fold = folds[np.maximum.accumulate(np.maximum(fit._excerpt.rows, 0))]
        return fit

    @classmethod
    def of_model(
        cls,
        model: Model,
        healthy: Block | None,
        generator: Any = None,
        *,
        extrapolates: bool = False,
    ) -> Model:
        """The model with a reference, for one whose own generator is not fitted again."""
        centre = model.filter.centre if model.filter else model.operating_point
        feedback = model.among(model.feedback)[: len(model.layout.inputs)]
        fit = cls(None if model.exact else healthy, centre, model.scale, feedback, generator)
        fit._extrapolates |= extrapolates
        support = list(fit.fit_support(model.support, model.layout, model.horizon))
        return replace(model, reference=fit.reference(model, support))

    def fit_support(
        self,
        generators: Sequence[Configured[Any]],
        layout: Layout,
        horizon: int,
        mapper: Mapper = map,
    ) -> Iterator[Stream]:
        channels = np.arange(len(layout.channels))
        return supporting_streams(
            generators, self._excerpt, layout, self._loops, horizon, channels, mapper
        )

    def hold_out(self, fold: int, design: Design, whole: Design) -> None:
        """Take note of the design that was fitted without this fold."""
        if len(self._healthy):
            self._own = self._own or self._stream(whole, None)
            self._without[fold] = self._stream(design, self._own)

    def reference(self, model: Model, support: Sequence[Stream]) -> Reference:
        excerpt, whole = self._excerpt, self._own or self._stream(Design.of_model(model), None)
        if model.exact or not len(self._healthy):
            own, support = with_white_rows(whole, _noise_of(whole, model), _WHITE_SAMPLES), []
        else:
            own = with_held_out(whole, lambda at: self._without.get(at, whole), excerpt, self._fold)
            if not self._without:
                own = replace(own, held_out=own.held_out * np.float32(_optimism(model) ** 0.5))
        own = declared(own, self._generator)
        own = replace(own, extrapolates=own.extrapolates or self._extrapolates)
        # Streams that know nothing of a process fault would count only for its rivals.
        streams = [
            *([] if own.process_faults else support),
            replace(own, name=model.generator.name),
        ]
        if len(streams) > 1:
            channels = np.arange(len(model.scale))
            streams = _worth_keeping(Bank(streams, excerpt, self._loops, channels, exact=False))
        return Reference(
            healthy=self._healthy,
            centre=excerpt.centre,
            streams=tuple(streams),
            loops=self._loops,
            signature_error=_signature_error(model, self._loops, streams),
        )

    def _stream(self, design: Design, like: Stream | None) -> Stream:
        excerpt, channels = self._excerpt, np.arange(len(design.scale))
        if design.filter is None or not len(self._healthy):
            offset = design.weights.sum(axis=1) @ (excerpt.centre - design.operating_point)
            return kernel_stream("", design.weights * excerpt.scale, offset, self._inputs, like)
        if like is None:
            return filter_stream(design.filter, excerpt, channels, self._inputs)
        return replace(
            like,
            filter=design.filter,
            shift=(excerpt.centre - design.filter.centre) / excerpt.scale,
        )


def _noise_of(stream: Stream, model: Model) -> Floats:
    """The covariance of the stream's rows, each of which is a combination of the kernel's."""
    kernel, noise = model.kernel * model.scale, model.dictionaries.noise_covariance
    if noise is None:
        least = model.calibration.precision * np.abs(kernel).max()
        noise = max(model.calibration.variance, least**2) * np.eye(len(kernel))
    mix = kernel_mix(stream, model)
    return np.asarray(mix.T @ noise @ mix)


def _optimism(model: Model) -> float:
    """How much more energy the calibration found in held-out windows than in the fitted ones."""
    if model.residual_covariance is None:
        return 1.0
    held_out = model.calibration.variance * len(model.kernel)
    return max(float(held_out / np.trace(model.residual_covariance)), 1.0)


def _worth_keeping(bank: Bank) -> list[Stream]:
    """Of streams that repeat one another, the best. Physics comes first, and what feedback biases
    is dropped where something else will do."""
    plainness = [_plainness(*pair) for pair in zip(bank.streams, bank.healthy[1], strict=True)]
    kept: list[tuple[Stream, Floats]] = []
    for stream, own in sorted(
        zip(bank.streams, plainness, strict=True), key=lambda x: not x[0].extrapolates
    ):
        alike = [each for other, each in kept if other.stands_in == stream.stands_in]
        biased = bank.loops.feedback.any() and not (stream.suits_feedback or stream.extrapolates)
        if not alike or (not biased and (own > _PLAINER * np.max(alike, axis=0)).any()):
            kept.append((stream, own))
    return [
        stream
        for at, (stream, own) in enumerate(kept)
        if stream.extrapolates
        or not any(
            other.stands_in == stream.stands_in and (each > own).all()
            for other, each in kept[at + 1 :]
        )
    ]


def _plainness(stream: Stream, rows: Rows) -> Floats:
    """For each channel, the energy of a lasting unit fault over a window, in healthy variances."""
    if not rows.sound.any():
        return np.zeros(stream.response.shape[2])
    noise = Noise.of(stream, rows, levels=4)
    steps = np.cumsum(np.pad(stream.response, ((0, 32), (0, 0), (0, 0))), axis=0)[:32]
    jumps, lasting = noise.whiteners[0, 0].T @ stream.response, noise.whiteners[1, 3].T @ steps
    return np.asarray((jumps**2).sum(axis=(0, 1)) + (lasting**2).sum(axis=(0, 1)))


def _signature_error(model: Model, loops: Loops, streams: Sequence[Stream]) -> Floats:
    """A sensor's signature is exact. An actuator's is learnt, only as well as it was excited."""
    errors, inputs = np.zeros(len(model.scale)), len(loops.feedback)
    if model.count and not model.exact and not any(each.extrapolates for each in streams):
        # The controller's law passes for the effect of a command that has no moves of its own.
        guessed = model.among(model.undithered)[:inputs] | loops.locked
        errors[:inputs] = np.where(guessed, 1, np.minimum(_LEARNT_ERROR + roughness(model), 0.9))
        errors[model.among(model.entangled)[: len(errors)]] += _ENTANGLED_ERROR
        # The fault of a sensor that a controller holds reaches the plant through the command.
        commands = np.flatnonzero(loops.controlled >= 0)
        np.maximum.at(errors, loops.controlled[commands], errors[commands])
    errors[model.among(model.unexcited)[: len(errors)]] = np.inf
    return errors
