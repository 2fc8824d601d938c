"""Isolation by repair: undo the best fault of each kind on each channel, and see what is left."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Floats, Indices
from fidiag._core.inquiry.fast_scales import FastScales
from fidiag._core.inquiry.misfit import any_shape, best_variance, student
from fidiag._core.inquiry.robust import Stream, robust_fit
from fidiag._core.inquiry.slow_misfit import SlowMisfit
from fidiag._core.inquiry.stretch import Stretch

# In nats: what each kind must gain over a bias, for being freer or rarer.
_PRICES = {"bias": 0, "drift": 1, "gain": 1.5, "stuck": 2, "noise": 2, "other": 4.0}
# What a sensor gains by a run of repeats that is far longer than any healthy one.
_FROZEN = 10
# On a wide plant, shapes are tried only on the channels that can explain most.
_MOST_TRIED, _HOPELESS = 6, 0.4
# A fault of any shape also soaks up errors of the model, so this share of its gain is not counted.
_SOAKED = 0.12
# The soft sensors repeat one another, so each of the others counts for this much.
_ECHO = 0.5
# So many channels are tried at once, whose arrays still fit in cache.
_TOGETHER = 12


@dataclass(frozen=True, eq=False)
class Repair:
    channel: int
    kind: str
    #: The sample of the stretch at which the fault begins.
    onset: int
    #: The bias, the drift per sample, the gain, the level stuck at, or the noise's deviation.
    amount: float
    #: What must be taken from the logged channel. For an actuator, that is minus its fault.
    error: Floats
    misfit: float
    #: Where the error depends on the channel itself: error = slope · logged + offset.
    slope: float = 0.0
    offset: float = 0.0


class Workshop:
    """One stretch of whole frames, after the context that the baseline's reader needs."""

    def __init__(self, stretch: Stretch) -> None:
        baseline, values, holes = stretch.baseline, stretch.values, stretch.holes
        self._stretch, self.hint = stretch, stretch.hints[0]
        self.baseline, self.values, self.holes = baseline, values, holes
        self.logged = values[baseline.reader.context :]
        self.found = found = baseline.reader.residuals(values, holes)
        self.fast = FastScales(found.fast_sound, baseline)
        self.fast_parts = self.fast.of(found.fast)
        self._slow = SlowMisfit(stretch, found) if found.slow_sound.any() else None
        self.misfit = self._fast_misfit(self.fast_parts).item()
        if self._slow:
            self.misfit += _ECHO * self._slow.misfits.sum()

    def excused(self, channel: int) -> list[int]:
        """The sensor that must stray for the controller to move this command, if it is locked."""
        locked = self.baseline.locked
        return (
            [int(self.baseline.held[channel])] if channel < len(locked) and locked[channel] else []
        )

    def repaired(self, repair: Repair) -> Floats:
        values = self.values.copy()
        values[-len(repair.error) :, repair.channel] -= repair.error
        return values

    def best_repairs(self, channels: list[int]) -> list[Repair]:
        """The best repair of each channel, the best first."""
        hint = self.hint
        found: dict[int, list[Repair]] = {}
        for first in range(0, len(channels), _TOGETHER):
            found |= self._shapeless(channels[first : first + _TOGETHER], hint)
        gains = {channel: self.misfit - min(map(_misfit, each)) for channel, each in found.items()}
        most = max(gains.values(), default=0)
        held = self.baseline.held[~self.baseline.locked]
        for rank, channel in enumerate(sorted(channels, key=lambda at: -gains[at])):
            hopeless = rank > 1 and gains[channel] < _HOPELESS * most - 20
            # A held sensor's fault shows in the other channels, which only a shape can undo.
            if (hopeless or rank >= _MOST_TRIED) and channel not in held:
                continue
            onsets = [*self._stretch.hints, *self._onsets(channel)]
            shaped = self._shaped(channel, np.unique(np.clip(onsets, 0, len(self.logged) - 2)))
            found[channel] += shaped
            if rank < 2 and abs(shaped[0].onset - hint) > 2 * FRAME:
                found[channel] += self._shapeless([channel], shaped[0].onset)[channel]
        return sorted((self._best_of(each) for each in found.values()), key=_misfit)

    def _best_of(self, repairs: list[Repair]) -> Repair:
        """Among one channel's repairs. A sensor that has stood still may be frozen instead."""
        best, length = min(repairs, key=_misfit), len(self.logged)
        channel = best.channel
        repeats = int(self._stretch.repeats[channel])
        if channel < len(self.baseline.reactive) or repeats < FRAME:
            return best
        onset, value = max(length - 1 - repeats, 0), self.logged[-1, channel]
        if repeats >= self.baseline.stillness.patience[channel]:
            since = min(self._shapeless([channel], onset)[channel], key=_misfit)
            if best.onset >= onset - FRAME or since.misfit - _FROZEN < best.misfit:
                misfit = min(since.misfit, best.misfit) - _FROZEN
                return Repair(channel, "frozen", onset, value, since.error, misfit)
        # A shorter run says so only if the fault has no plainer shape, and began with it.
        vanished = best.kind == "gain" and 2 * repeats >= self.baseline.stillness.patience[channel]
        if (best.kind == "other" or vanished) and abs(best.onset - onset) < max(
            2 * FRAME, repeats / 3
        ):
            return Repair(channel, "frozen", onset, value, best.error, best.misfit)
        return best

    def _fast_misfit(self, parts: Floats) -> Floats:
        return np.asarray(student(np.vecdot(parts, parts), parts.shape[-1]) @ self.fast.weights)

    def _checked(self, channels: list[int], errors: Floats) -> Floats:
        """case × soft sensor: its misfit once that case's error is undone on its channel."""
        if self._slow is None:
            return np.zeros((len(channels), len(self.baseline.centre)))
        misfits = self._slow.without(channels, errors)
        for each, channel in zip(misfits, channels, strict=True):
            each[self.excused(channel)] = self._slow.least
        return misfits

    def _onsets(self, channel: int) -> list[int]:
        """Where a jump fits the fast errors best, and a step or a ramp fits the soft sensor's."""
        whiten = self.fast.finest_whitener
        step = np.cumsum(self.baseline.reader.predictor.weights[::-1, channel], axis=0) @ whiten
        sizes = np.linalg.norm(step, axis=1)
        # An actuator's fault shows only after its dead time.
        delay = int(np.argmax(sizes >= sizes.max() / 3))
        delay *= delay > FRAME // 2
        step = step[delay : delay + FRAME]
        errors = np.pad(self.found.fast @ whiten, ((0, delay + len(step)), (0, 0)))[delay:]
        match = np.sum([errors[lag : lag - len(step)] @ step[lag] for lag in range(len(step))], 0)
        onsets = [int(np.abs(match).argmax())]
        if self._slow:
            weights = self.found.slow_sound / self.found.doubt[:, channel] ** 2
            sums, counts = (
                np.cumsum((self.found.slow[:, channel] * weights)[::-1]),
                np.cumsum(weights[::-1]),
            )
            squares = np.cumsum(2 * np.cumsum(counts) - counts)
            for fit, size in ((sums, counts), (np.cumsum(sums), squares)):
                onsets.append(
                    len(self.logged) - FRAME * (1 + int(np.argmax(fit**2 / (size + 1e-12))))
                )
            # A step is dated to a frame by the soft sensor, and within it by the jump.
            near = max(onsets[1] - FRAME, 0)
            onsets[1] = near + int(np.abs(match[near : near + 2 * FRAME]).argmax())
        return onsets + [self.hint - delay] * (delay > 0)

    def _shaped(self, channel: int, onsets: Indices) -> list[Repair]:
        """Each of these errors is a known part plus an amount of one shape."""
        baseline, logged = self.baseline, self.logged[:, channel]
        is_input = channel < len(baseline.reactive)
        ages = np.arange(len(logged)) - onsets[:, None]
        step, ramp = 1.0 * (ages >= 0), np.maximum(ages + 1.0, 0)
        bases = np.concatenate([step, ramp, step * logged])
        # kind, then the shape and the known part as amounts of a step, a ramp and the channel.
        zero = baseline.centre[channel] / baseline.spread[channel]
        recipes = [
            ("bias", 1, 0, 0, 0),
            ("drift", 0, 1, 0, 0),
            ("gain", 0, 0, 1, 0),
            ("gain", zero, 0, 1, 0),
        ]
        recipes += [("stuck", 1, 0, 0, 1)] * is_input
        kinds = np.repeat([recipe[0] for recipe in recipes], len(onsets))
        mix = np.array([recipe[1:4] for recipe in recipes], float)
        known = np.array([(0, 0, recipe[4]) for recipe in recipes], float)

        fast = self.fast.of(baseline.reader.predictor.response(channel, bases))
        streams = [(self.fast_parts, fast, self.fast.weights)]
        if self._slow:
            streams.append(self._slow.stream(channel, bases))
        # Undoing a sensor's gain scales its noise too, which the likelihood must allow for.
        scaled = self.fast.share(onsets) @ self.fast.weights
        scaled = np.tile(scaled, len(recipes)) * (kinds == "gain") * (not is_input)
        amounts, misfits = robust_fit([Stream.of(*each, known, mix) for each in streams], scaled)
        repairs = []
        if is_input and baseline.locked[channel]:
            # Damping such a command also takes its sensor's noise out, which proves nothing.
            misfits[0, np.isin(kinds, ["stuck", "gain"])] += _SOAKED * self.misfit
        order = np.argsort(misfits.sum(axis=0) + [_PRICES[kind] for kind in kinds], kind="stable")
        firsts = order[np.sort(np.unique(kinds[order], return_index=True)[1])[:2]]
        recipe, begun = np.divmod(firsts, len(onsets))
        blends = known[recipe] + amounts[firsts, None] * mix[recipe]
        errors = np.einsum("rb,brt->rt", blends, bases.reshape(3, len(onsets), -1)[:, begun])
        slow = self._checked([channel] * len(firsts), errors).sum(axis=1)
        for best, blend, error, left in zip(firsts, blends, errors, slow, strict=True):
            kind, onset = str(kinds[best]), int(onsets[best % len(onsets)])
            misfit = misfits[0, best] + _ECHO * left + _PRICES[kind]
            offset, _, slope = blend
            amount = float(-amounts[best] if kind == "stuck" else amounts[best])
            repairs.append(
                Repair(channel, kind, onset, amount, error, float(misfit), slope, offset)
            )
        return repairs

    def _shapeless(self, channels: list[int], onset: int) -> dict[int, list[Repair]]:
        """White noise, and a fault of any shape. The soft sensor stands in to undo either."""
        squares, gains = self.fast.along_noise(self.fast_parts, channels)
        units = 1 / np.maximum(gains.max(axis=(1, 2)), 1e-300)
        after, width = self.fast.share(np.array([onset]))[0], self.fast_parts.shape[1]
        fast = self.fast.unknown_shape(squares, gains * units[:, None, None], after, width)
        white, shapeless = fast.sum(axis=2), any_shape(fast)
        errors = np.zeros((len(channels), len(self.logged)))
        if self._slow:
            errors[:, onset:] = np.repeat(self.found.slow.T[channels], FRAME, axis=1)[:, onset:]
            own = self._slow.unknown_shape(channels, units, onset)
            rest = self._checked(channels, errors)
            rest[np.arange(len(channels)), channels] = self._slow.vagueness[channels]
            others, least = rest.sum(axis=1), self._slow.least
            white += _ECHO * (np.maximum(own.sum(axis=2), least) + others[:, None])
            shapeless += _ECHO * (np.maximum(any_shape(own), least) + others)
        shapeless += _SOAKED * np.maximum(self.misfit - shapeless, 0) + _PRICES["other"]
        deviations = np.sqrt([*map(best_variance, white)] * units).tolist()
        noisy = (white.min(axis=1) + _PRICES["noise"]).tolist()
        return {
            channel: [
                Repair(channel, "noise", onset, deviations[at], errors[at], noisy[at]),
                Repair(channel, "other", onset, np.nan, errors[at], float(shapeless[at])),
            ]
            for at, channel in enumerate(channels)
        }


def _misfit(repair: Repair) -> float:
    return repair.misfit
