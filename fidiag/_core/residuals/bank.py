"""All of a model's streams, each counted by how far it can be trusted where the plant now is."""

from collections.abc import Sequence
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.frames import FRAME, clear_of, frame_means
from fidiag._core.data.rounding import rounding_steps
from fidiag._core.linalg import covariance, quantile, whitener
from fidiag._core.model.reference import Loops, Stream
from fidiag._core.residuals.excerpt import Excerpt
from fidiag._core.residuals.imputation import Imputer
from fidiag._core.residuals.streams import Rows, convolved, rows_of

# A row is not judged once the holes before it add this much to its variance.
_MOST_IMPUTED = 9.0
# A learnt model errs with its inputs. Past this quantile of their healthy mean square and squared
# mean, its variance grows by these powers of the excess.
_USUAL_INPUTS, _INPUT_POWERS = 0.99, np.array([[1.5], [0.8]])
# A short log understates the range, by about this many spreads over the root of its frames.
_UNSEEN_RANGE = 8
# Doubt is new beyond this quantile of a baseline's.
_USUAL_DOUBT = 0.9


class Bank:
    """It takes scaled signals with their holes imputed, after `lead` samples that only lead in.

    `uncertainty` is the variance of each imputed value. It is infinite where nothing is known.
    """

    def __init__(
        self,
        streams: Sequence[Stream],
        excerpt: Excerpt,
        loops: Loops,
        used: Indices,
        *,
        exact: bool,
    ) -> None:
        self.streams, self.excerpt, self.loops, self.used = tuple(streams), excerpt, loops, used
        self._exact, self.inputs = exact, len(loops.feedback)
        self.lead = FRAME * (max((each.memory for each in streams), default=0) // FRAME + 2)
        self.physical = any(each.extrapolates for each in streams)
        self.learnt = bool((excerpt.rows >= 0).any()) and not exact
        levels = frame_means(excerpt.bridged)
        known = np.isfinite(levels).sum(axis=0)
        #: The least and the greatest healthy frame of each channel.
        self.range = np.array([np.fmin.reduce(levels), np.fmax.reduce(levels)])
        self.range[:, known == 0] = [[-np.inf], [np.inf]]
        #: By how much a longer log might widen that.
        self.unseen_range = _UNSEEN_RANGE / max(known.max(), 1) ** 0.5
        #: For each stream, the covariance of its healthy rows.
        self.noise = [
            covariance(each.held_out[self._roughly_sound(each)].astype(float), robust=True)
            for each in streams
        ]
        fastest = next((at for at, x in enumerate(streams) if x.stride == 1 and x.linear), None)
        self.imputer = (
            Imputer(excerpt.moves, self.inputs)
            if fastest is None
            else Imputer(
                excerpt.moves, self.inputs, streams[fastest], whitener(self.noise[fastest])
            )
        )
        # Under feedback a fault moves the inputs, which must not excuse it.
        self._free = used[used < self.inputs * (self.learnt and not loops.feedback.any())]
        self._usual_inputs = np.ones(1)
        if len(self._free):
            signals = np.nan_to_num(np.pad(excerpt.bridged, ((self.lead, 0), (0, 0))))
            self._usual_inputs = quantile(self._input_sizes(signals), _USUAL_INPUTS) + 1e-3

    def run(
        self, signals: Floats, uncertainty: Floats, states: Sequence[Any] | None = None
    ) -> tuple[list[Rows], list[Any]]:
        """The rows of each stream, and their states to go on from."""
        ran = [
            rows_of(stream, signals, self.lead, state)
            for stream, state in zip(self.streams, states or repeat(None), strict=False)
        ]
        return self.trusted([each[:2] for each in ran], signals, uncertainty), [x[2] for x in ran]

    @cached_property
    def healthy(self) -> tuple[Floats, list[Rows]]:
        """The healthy signals, and each stream's held-out rows."""
        own = [
            (x.held_out.astype(float), None if x.held_out_variance is None else x.held_out_variance)
            for x in self.streams
        ]
        if not self.learnt:
            count = len(own[0][0]) if own else FRAME
            signals = np.random.default_rng(1).standard_normal(
                (self.lead + count, len(self.range.T))
            )
            return signals, [Rows(x, np.ones((count, 1)), np.ones(count, bool)) for x, _ in own]
        signals, uncertainty = self.led_in(self.excerpt.values, impute=False)
        return signals, self.trusted(own, signals, uncertainty)

    def led_in(self, values: Floats, *, impute: bool = True) -> tuple[Floats, Floats]:
        """The signals and their uncertainty, for records with a row of NaN before each."""
        padded = np.pad(values, ((self.lead, 0), (0, 0)), constant_values=np.nan)
        imputer = self.imputer if impute else Imputer(self.excerpt.moves, self.inputs)
        signals, uncertainty, _ = imputer.impute(padded, None)
        uncertainty[np.isnan(padded).all(axis=1)] = np.inf
        return signals, uncertainty

    @cached_property
    def rounding(self) -> Floats:
        return rounding_steps(self.excerpt.values)

    def beyond(self, signals: Floats) -> Floats:
        """frame × channel: how far the mean lies above the healthy range, or below it."""
        levels = frame_means(signals)
        return np.asarray(levels - np.clip(levels, *self.range))

    def _roughly_sound(self, stream: Stream) -> Flags:
        if not self.learnt:
            return np.ones(len(stream.held_out), bool)
        holes = np.isnan(self.excerpt.bridged[:, self.used]).any(axis=1)
        sound = clear_of(np.append(np.ones(stream.memory - 1, bool), holes), stream.memory)
        sound = sound[stream.stride - 1 :: stream.stride]
        return sound if sound.sum() > len(stream.offset) else np.ones(len(sound), bool)

    def trusted(
        self,
        ran: Sequence[tuple[Floats, Any]],
        signals: Floats,
        uncertainty: Floats,
        baseline: int = 0,
    ) -> list[Rows]:
        """With a `baseline` of samples, which show the model's error, only new doubt counts."""
        frames = (len(signals) - self.lead) // FRAME
        extrapolation, outside = np.ones(frames), np.zeros(frames, bool)
        if len(self._free):
            excess = (self._input_sizes(signals) / self._usual_inputs) ** _INPUT_POWERS
            extrapolation = excess.max(axis=(1, 2), initial=1)
        if self.physical and self.learnt:
            outside |= self.beyond(signals[self.lead :])[:, self.used].any(axis=1)
        uncertainty = uncertainty[:, self.used]
        imputed = bool(np.count_nonzero(uncertainty))
        found = []
        for stream, noise, (values, own) in zip(self.streams, self.noise, ran, strict=True):
            each, sound = FRAME // stream.stride, np.ones(len(values), bool)
            variance = np.ones((len(values), 1)) if own is None else own.astype(float)
            if self._exact:
                # Rounding errors grow with the signals.
                squares = np.mean(signals**2, axis=1, keepdims=True)
                variance = 1 + convolved(np.ones((stream.memory, 1, 1)), squares, self.lead)
            if not stream.extrapolates:
                variance = variance * np.repeat(extrapolation, each)[:, None]
                sound = ~np.repeat(outside, each)
            if baseline and not self._exact:
                usual = quantile(variance[: max(baseline // stream.stride, 1)], _USUAL_DOUBT)
                variance = np.maximum(variance / usual, 1)
            if imputed and stream.extrapolates and not stream.linear:
                added, known = self._through_held(stream, noise, signals, uncertainty)
                variance, sound = variance + added * known[:, None], sound & known
            elif imputed:
                added, known = self._through(stream, noise, uncertainty)
                variance, sound = variance + added, sound & known
            found.append(Rows(values, variance, sound))
        return found

    def _through(self, stream: Stream, noise: Floats, uncertainty: Floats) -> tuple[Floats, Flags]:
        """What the imputed values add to a stream's variances, and where it can still judge."""
        unknown, stride = np.isinf(uncertainty), stream.stride
        known = clear_of(
            np.asarray(unknown[self.lead + 1 - stream.memory :].any(axis=1)), stream.memory
        )
        # The errors of neighbouring holes are taken to be alike.
        steps = frame_means(np.sqrt(np.where(unknown, 0, uncertainty)), stride) ** 2
        gains = stream.response[..., self.used] ** 2 / noise.diagonal()[:, None]
        added = np.zeros((len(steps) - self.lead // stride, len(noise)))
        if steps.any():
            added = convolved(gains, steps, self.lead // stride)
        if not stream.stands_in:
            added = added.mean(axis=1, keepdims=True)
        return added, known[stride - 1 :: stride] & (added.min(axis=1) < _MOST_IMPUTED)

    def _through_held(
        self, stream: Stream, noise: Floats, signals: Floats, uncertainty: Floats
    ) -> tuple[Floats, Flags]:
        """The same for nonlinear physics, where a hole holds the last reading.

        Such errors have one sign, so their sizes add. Beyond its healthy range a plant may move
        as much faster as it is further.
        """
        beyond = np.abs(self.beyond(signals)[:, self.used]).max(axis=1, keepdims=True)
        sizes = np.sqrt(np.where(np.isinf(uncertainty), 0, uncertainty))
        sizes = frame_means(sizes * np.repeat(1 + beyond, FRAME, axis=0), stream.stride)
        gains = np.abs(stream.response[..., self.used]) / np.sqrt(noise.diagonal())[:, None]
        added = convolved(gains, sizes, self.lead // stream.stride).sum(axis=1, keepdims=True) ** 2
        return added, self._through(stream, noise, uncertainty)[1] & (added[:, 0] < _MOST_IMPUTED)

    def _input_sizes(self, signals: Floats) -> Floats:
        """frame × 2 × input: the mean square of the last few frames, and their squared mean."""
        own, length = signals[:, self._free], 3
        both = frame_means(np.concatenate([own * own, own], axis=1))[self.lead // FRAME - 2 :]
        means = sum(both[lag : len(both) + lag + 1 - length] for lag in range(length)) / length
        means = np.reshape(means, (-1, 2, len(self._free)))
        means[:, 1] **= 2
        return means
