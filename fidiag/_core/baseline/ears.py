"""Sustained evidence: clues summed over several spans of time, each against its own limit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fidiag._core.baseline.predictor import Predictor, banded
from fidiag._core.baseline.reader import Reader, Residuals, frame_means
from fidiag._core.baseline.scales import covariance, whitener
from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Flags, Floats, Indices, in_one_layout
from fidiag._core.data.signals import windows
from fidiag._core.linalg import quantile

#: In frames.
SPANS = np.array([4, 8, 16, 32, 64, 128, 256])
# A fast error counts for no more than this many times its usual size.
_CLIP = 2.5
# A limit is this many deviations of the healthy sums, and this many times their largest.
_DEVIATIONS, _MARGIN = 6.0, 2.9
# Both grow by 1 + this / the number of times that the span fits into the healthy data.
_FEW_TURNS = 6
# A span that fits fewer times is not measured. Its limit is at least this factor above the last.
_LEAST_TURNS, _LEAST_GROWTH = 6, 1.7
# Nor may a measured one grow by less than noise alone would make it.
_LEAST_STEP = 1.3
# The shortest span has the heaviest tails, and the most chances.
_SHORTEST_MARGIN = 1.25
_ROUNDING_MARGIN = 1.1
# No clue counts for so much that fewer frames than this could reach a limit.
_LEAST_FRAMES = 3.2
# Past this quantile of the healthy demand, errors are divided by these powers of the excess.
_USUAL_DEMAND, _NOVELTY = 0.99, np.array([[0.75], [0.35]])
# The signatures of one product should stay in cache.
_VALUES_PER_PRODUCT, _FRAMES_PER_PRODUCT = 2**17, 512


@dataclass(frozen=True, eq=False)
class Ears:
    """The clues of a frame are, in this order:

    - for each channel, the fast errors along the signature of its bias, and along that of its gain;
    - for each soft sensor, its error;
    - the log energy of each fast error, and of each soft sensor's. These count only when they rise.
    """

    #: Gives fast errors unit size, but keeps each with its own sensor.
    whiten: Floats
    #: error × channel: the best direction in which to look for a bias.
    steady: Floats
    slow_size: Floats
    #: What `_demand` seldom passes in health. Infinite under feedback, where faults move inputs.
    demand: Floats
    #: For each clue: its healthy mean, and the most that it counts for.
    centre: Floats
    cap: Floats
    #: span × clue.
    limits: Floats

    def __post_init__(self) -> None:
        in_one_layout(self)

    def clues(
        self, found: Residuals, values: Floats, predictor: Predictor
    ) -> tuple[Floats, Floats]:
        """frame × clue, and the share of the frame that each was heard for.

        `values` are those of the residuals, after the reader's context.
        """
        count, (width, channels) = len(found.slow), self.steady.shape
        # A model errs in proportion to its inputs, so it claims less when they are driven harder.
        excess = _demand(values, count, len(predictor.weights), self.demand.shape[1])
        novelty = ((excess / self.demand) ** _NOVELTY).max(axis=(1, 2), initial=1)
        # place in the frame × error × frame, since NumPy is quick only along long rows.
        errors = self.whiten.T @ found.fast.reshape(count, FRAME, width).transpose(1, 2, 0)
        errors /= novelty
        squares, most = errors * errors, width * _CLIP**2
        errors *= np.sqrt(most / np.maximum(squares.sum(axis=1, keepdims=True), most))
        novelty = novelty[:, None]
        slow = found.slow / (found.doubt * self.slow_size * novelty)
        parts = (
            errors.sum(axis=0).T @ self.steady / FRAME,
            _along_gains(errors, values, self._signatures(predictor)),
            slow,
            np.log((1 + np.minimum(squares, 100)).prod(axis=0)).T / FRAME,
            np.log1p(slow * slow),
        )
        heard = np.empty((count, 2 * channels + width + 2 * slow.shape[1]))
        heard[:] = frame_means(found.fast_sound.reshape(count, FRAME, 1))
        heard[:, 2 * channels :][:, : slow.shape[1]] = found.slow_sound[:, None]
        heard[:, heard.shape[1] - slow.shape[1] :] = found.slow_sound[:, None]
        clues = np.concatenate(parts, axis=1) - self.centre * heard / (novelty * novelty)
        return np.minimum(np.maximum(clues, -self.cap), self.cap), heard

    def _signatures(self, predictor: Predictor) -> Floats:
        """channel × (place in a frame · error) × sample: its part in a frame's errors."""
        if predictor not in self._known:
            band = banded(predictor.weights @ self.whiten)
            self._known[predictor] = band.reshape(*band.shape[:2], -1).transpose(1, 2, 0).copy()
        return self._known[predictor]

    @cached_property
    def _known(self) -> dict[Predictor, Floats]:
        return {}

    def slow_clues(self, channels: list[int]) -> Flags:
        """Which clues come from the soft sensors of these channels."""
        chosen, count = np.zeros(len(self.centre), bool), len(self.slow_size)
        if count:
            chosen[2 * count : 3 * count][channels] = chosen[-count:][channels] = True
        return chosen

    def loudness(self, sums: Floats) -> Floats:
        """… × span × clue: sums of clues as shares of their limits."""
        shares = sums / self.limits
        signed = shares[..., : 2 * self.steady.shape[1] + len(self.slow_size)]
        np.abs(signed, out=signed)
        return np.asarray(shares)

    @classmethod
    def fit(
        cls, healthy: Residuals, values: Floats, reader: Reader, steps: Floats, reactive: Flags
    ) -> "Ears":
        """From held-out residuals. `steps` are those to which resting sensors are rounded."""
        predictor = reader.predictor
        slow_gains = reader.soft.gains if reader.soft else np.empty((0, len(steps)))
        errors = healthy.fast[healthy.fast_sound]
        gains = predictor.weights.sum(axis=0)
        whiten = whitener(covariance(errors, robust=True))
        white = errors @ whiten
        sizes = np.sqrt(np.einsum("te,te->t", white, white) / white.shape[1])
        white *= _CLIP / np.maximum(sizes[:, None], _CLIP)
        length = int(np.clip(len(white) // (20 * white.shape[1]), 1, 64))
        totals = running(white)
        lasting = covariance(totals[length:] - totals[:-length], independent=len(white) / length)
        steady = np.linalg.solve(lasting, (gains @ whiten).T)
        steady /= np.maximum(np.linalg.norm(steady, axis=0), 1e-300)
        slow = (healthy.slow / healthy.doubt)[healthy.slow_sound]
        slow_size = (
            np.maximum(np.sqrt(np.mean(slow**2, axis=0)), 1e-9)
            if len(slow)
            else np.ones(slow.shape[1])
        )
        demands = _demand(values, len(healthy.slow), len(predictor.weights), len(reactive))
        demand = np.where(reactive.any(), np.inf, quantile(demands, _USUAL_DEMAND) + 1e-3)
        ears = cls(whiten, steady, slow_size, demand, np.zeros(1), np.full(1, np.inf), np.empty(0))

        clues, unit = ears.clues(healthy, values, predictor)
        centre = clues.sum(axis=0) / np.maximum(unit.sum(axis=0), 1)
        clues = (clues - centre * unit)[unit.any(axis=1)]
        limits = _limits(clues, unit.sum(axis=0), 2 * len(steps) + len(slow_size))
        # At rest, a rounded reading can be half a step out for ever.
        fast, slow = (
            np.abs(gains @ whiten).T @ steps / 2,
            np.abs(slow_gains) @ steps / 2 / slow_size,
        )
        biases = np.abs(gains @ whiten @ steady).T @ steps / 2
        offsets = [
            biases,
            np.full(len(steps), np.linalg.norm(fast)),
            slow,
            np.log1p(fast**2),
            np.log1p(slow**2),
        ]
        limits = np.hypot(limits, _ROUNDING_MARGIN * SPANS[:, None] * np.concatenate(offsets))
        return cls(whiten, steady, slow_size, demand, centre, limits[0] / _LEAST_FRAMES, limits)


def _demand(values: Floats, count: int, lags: int, inputs: int) -> Floats:
    """frame × 2 × input, for the last frames: the recent mean square, and the squared mean."""
    length = -(-(lags - 1) // FRAME) + 1
    own = values[-(count + length - 1) * FRAME :, :inputs]
    both = np.concatenate([own * own, own], axis=1).reshape(count + length - 1, FRAME, 2 * inputs)
    recent = windows(frame_means(both), length).reshape(count, length, 2 * inputs)
    means = (np.full(length, 1 / length) @ recent).reshape(count, 2, inputs)
    means[:, 1] **= 2
    return np.asarray(means)


def _along_gains(errors: Floats, values: Floats, weights: Floats) -> Floats:
    """frame × channel: the errors along a gain's signature, which is the channel's own part."""
    (channels, _, span), (_, width, count) = weights.shape, errors.shape
    own, found = values[FRAME * (1 - count) - span :], np.empty((channels, count))
    for start in range(0, count, _FRAMES_PER_PRODUCT):
        frames = slice(start, start + _FRAMES_PER_PRODUCT)
        part = own[FRAME * start : FRAME * (frames.stop - 1) + span]
        recent = windows(part, span)[::FRAME].reshape(-1, span, channels).transpose(2, 1, 0)
        heard = errors[..., frames]
        step = max(_VALUES_PER_PRODUCT // heard.size, 1)
        for first in range(0, channels, step):
            some = slice(first, first + step)
            signatures = weights[some] @ np.ascontiguousarray(recent[some])
            signatures = signatures.reshape(-1, *heard.shape)
            sizes = np.sqrt(width + np.einsum("cpef,cpef->cpf", signatures, signatures))
            found[some, frames] = frame_means(np.einsum("cpef,pef->cpf", signatures, heard) / sizes)
    return np.asarray(found.T * width**0.5)


def running(clues: Floats) -> Floats:
    return np.cumsum(np.vstack([np.zeros(clues.shape[1]), clues]), axis=0)


def span_sums(totals: Floats, ends: Indices) -> Floats:
    """end × span × clue, from running totals."""
    ends = ends[:, None]
    before = totals.take(np.maximum(ends - SPANS, 0), axis=0)
    return np.asarray(np.subtract(totals.take(ends, axis=0), before, out=before))


def _limits(clues: Floats, counts: Floats, signed: int) -> Floats:
    """span × clue. Spans too long to be measured carry on the growth of the shorter ones."""
    totals = running(clues)
    limits = np.empty((len(SPANS), clues.shape[1]))
    for index, span in enumerate(SPANS):
        turns = len(clues) / span
        if index and turns < _LEAST_TURNS:
            growth = limits[index - 1] / limits[index - 2] if index > 1 else 2
            limits[index] = limits[index - 1] * np.clip(growth, _LEAST_GROWTH, 2)
            continue
        length = min(span, len(clues))
        sums = totals[length:] - totals[: len(totals) - length]
        deviation = np.sqrt(np.mean(sums**2, axis=0) * len(clues) / np.maximum(counts, 1))
        sums[:, :signed] = np.abs(sums[:, :signed])
        few = 1 + _FEW_TURNS / turns
        limits[index] = few * np.maximum(_DEVIATIONS * deviation, _MARGIN * sums.max(axis=0))
        least = limits[index - 1] * _LEAST_STEP if index else 0
        limits[index] = np.maximum(limits[index], np.maximum(least, 1e-6 * span))
    limits[0] *= _SHORTEST_MARGIN
    return limits
