"""Isolation by repair: undo the best fault of each kind on each channel, and see what is left."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Floats, Indices
from fidiag._core.inquiry.misfit import FastScales, Scales, any_shape, best_variance, pull, student
from fidiag._core.inquiry.stretch import Stretch

# In nats: what each kind must gain over a bias, for being freer or rarer.
_PRICES = {"bias": 0, "drift": 1, "gain": 1.5, "stuck": 2, "noise": 2, "other": 4.0}
# What a sensor gains by a run of repeats that is far longer than any healthy one.
_FROZEN = 10
# On a wide plant, shapes are tried only on the channels that can explain most.
_MOST_TRIED, _HOPELESS = 6, 0.4
# A fault of any shape also soaks up errors of the model, so this share of its gain is not counted.
_SOAKED = 0.12
# A little under the mean misfit of a healthy wavelet.
_USUAL = 0.35
# Doubt is slow, so it is paid for by this many wavelets at most.
_MOST_DOUBTED = 8
# In spreads. And the weight of a probed slope, beside the channel's own exact one.
_PROBE, _OTHERS_SLOPES = 0.05, 0.25
# The soft sensors repeat one another, so each of the others counts for this much.
_ECHO = 0.5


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
        self._fast = FastScales(found.fast_sound, baseline.fast_scales)
        self._fast_parts = self._fast.of(found.fast)
        self._slow = Scales(found.slow_sound)
        self._has_slow = bool(found.slow_sound.any())
        self.misfit = self._fast_misfit(self._fast_parts).item()
        if self._has_slow:
            counted = self._slow.weights * self._slow.share(np.zeros(1, np.intp))[0]
            self._usual = _USUAL * self._slow.levels @ counted
            self._doubted = min(counted.sum(), _MOST_DOUBTED)
            self._slow_sizes = np.sqrt(self._slow.healthy(baseline.slow_scales))
            costs = self._slow_misfits(found.slow, found.doubt)
            self.misfit += _ECHO * costs.sum()

    def excused(self, channel: int) -> list[int]:
        """The sensor that must stray for the controller to move this command, if it is locked."""
        locked = self.baseline.locked
        return (
            [int(self.baseline.held[channel])] if channel < len(locked) and locked[channel] else []
        )

    def repaired(self, repair: Repair) -> Floats:
        return self._less(repair.channel, repair.error)

    def best_repairs(self, channels: list[int]) -> list[Repair]:
        """The best repair of each channel, the best first."""
        hint = self.hint
        found = {channel: self._shapeless(channel, hint) for channel in channels}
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
                found[channel] += self._shapeless(channel, shaped[0].onset)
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
            since = min(self._shapeless(channel, onset), key=_misfit)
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

    def _less(self, channel: int, error: Floats) -> Floats:
        values = self.values.copy()
        values[-len(error) :, channel] -= error
        return values

    def _fast_misfit(self, parts: Floats) -> Floats:
        return np.asarray(student(np.vecdot(parts, parts), parts.shape[-1]) @ self._fast.weights)

    def _slow_parts(self, slow: Floats) -> Floats:
        return np.asarray(self._slow.of(slow) / self._slow_sizes[self._slow.basis.level])

    def _slow_misfits(self, slow: Floats, doubt: Floats) -> Floats:
        """For each soft sensor. None gains by being quieter than it is in health."""
        costs = (
            self._slow.levels * self._slow.weights @ student(self._slow_parts(slow / doubt) ** 2, 1)
        )
        return np.asarray(
            np.maximum(costs, self._usual[:, None]).sum(axis=0) + self._vagueness(doubt)
        )

    def _vagueness(self, doubt: Floats) -> Floats:
        """What each soft sensor pays for the wider law that its doubt gives it."""
        return np.asarray(self._doubted * np.log(doubt[self.found.slow_sound]).mean(axis=0))

    def _checked(self, channel: int, error: Floats) -> Floats:
        """Each soft sensor's misfit once the error is undone."""
        if not self._has_slow:
            return np.zeros(len(self.baseline.centre))
        slow, doubt, _ = self.baseline.reader.slow(self._less(channel, error), self.holes)
        misfits = self._slow_misfits(slow, doubt)
        misfits[self.excused(channel)] = self._usual.sum()
        return misfits

    def _onsets(self, channel: int) -> list[int]:
        """Where a jump fits the fast errors best, and a step or a ramp fits the soft sensor's."""
        whiten = self._fast.whiteners[0]
        step = np.cumsum(self.baseline.reader.predictor.weights[::-1, channel], axis=0) @ whiten
        sizes = np.linalg.norm(step, axis=1)
        # An actuator's fault shows only after its dead time.
        delay = int(np.argmax(sizes >= sizes.max() / 3))
        delay *= delay > FRAME // 2
        step = step[delay : delay + FRAME]
        errors = np.pad(self.found.fast @ whiten, ((0, delay + len(step)), (0, 0)))[delay:]
        match = np.sum([errors[lag : lag - len(step)] @ step[lag] for lag in range(len(step))], 0)
        onsets = [int(np.abs(match).argmax())]
        if self._has_slow:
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
        mix = np.kron([recipe[1:4] for recipe in recipes], np.eye(len(onsets)))
        known = np.kron([(0, 0, recipe[4]) for recipe in recipes], np.eye(len(onsets)))

        fast = self._fast.of(baseline.reader.predictor.response(channel, bases))
        streams = [(self._fast_parts, fast, self._fast.weights)]
        if self._has_slow:
            streams.append(self._slow_stream(channel, bases))
        # Undoing a sensor's gain scales its noise too, which the likelihood must allow for.
        scaled = self._fast.share(onsets) @ self._fast.weights
        scaled = np.tile(scaled, len(recipes)) * (kinds == "gain") * (not is_input)
        amounts, misfits = _robust_fit(
            [
                (parts - np.tensordot(known, each, 1), np.tensordot(mix, each, 1), weights)
                for parts, each, weights in streams
            ],
            scaled,
        )
        repairs = []
        if is_input and baseline.locked[channel]:
            # Damping such a command also takes its sensor's noise out, which proves nothing.
            misfits[0, np.isin(kinds, ["stuck", "gain"])] += _SOAKED * self.misfit
        order = np.argsort(misfits.sum(axis=0) + [_PRICES[kind] for kind in kinds], kind="stable")
        for kind in list(dict.fromkeys(kinds[order].tolist()))[:2]:
            best = int(order[kinds[order] == kind][0])
            error = (known[best] + amounts[best] * mix[best]) @ bases
            misfit = misfits[0, best] + _ECHO * self._checked(channel, error).sum() + _PRICES[kind]
            onset = int(onsets[best % len(onsets)])
            offset, _, slope = (known[best] + amounts[best] * mix[best]).reshape(3, -1).sum(axis=1)
            amount = float(-amounts[best] if kind == "stuck" else amounts[best])
            repairs.append(
                Repair(channel, kind, onset, amount, error, float(misfit), slope, offset)
            )
        return repairs

    def _slow_stream(self, channel: int, shapes: Floats) -> tuple[Floats, Floats, Floats]:
        """The soft sensors' wavelets in one column, those that each shape would add, and weights.

        The other soft sensors' slopes are probed, and their lags are left out.
        """
        found, values = self.found, self.values.copy()
        values[:, channel] += _PROBE
        slopes = (self.baseline.reader.slow(values, self.holes)[0] - found.slow) / _PROBE
        frames = shapes.reshape(len(shapes), -1, FRAME, 1).mean(axis=2)
        parts, added = (
            self._slow_parts(each / found.doubt) for each in (found.slow, frames * slopes)
        )
        trust = np.where(np.arange(parts.shape[1]) == channel, 1, _OTHERS_SLOPES)
        weights = np.outer(self._slow.weights, trust).ravel()
        return parts.reshape(-1, 1), added.reshape(len(shapes), -1, 1), weights

    def _shapeless(self, channel: int, onset: int) -> list[Repair]:
        """White noise, and a fault of any shape. The soft sensor stands in to undo either."""
        gains, axes = self._fast.noise_axes(self.baseline.reader.predictor.weights[::-1, channel])
        unit = 1 / max(gains.max(), 1e-300)
        parts, after = (
            self._fast.by_level(self._fast_parts, axes),
            self._fast.share(np.array([onset]))[0],
        )
        fast = self._fast.unknown_shape(parts, gains * unit, after)
        white, shapeless, error = fast.sum(axis=1), any_shape(fast), np.zeros(len(self.logged))
        if self._has_slow:
            error[onset:] = np.repeat(self.found.slow[:, channel], FRAME)[onset:]
            own = self._slow_parts(self.found.slow / self.found.doubt)[:, [channel]]
            gain = unit / FRAME / self._slow_sizes[:, [channel]] ** 2
            slow = self._slow.unknown_shape(
                own, gain, self._slow.share(np.array([onset // FRAME]))[0]
            )
            rest = self._checked(channel, error)
            rest[channel] = self._vagueness(self.found.doubt)[channel]
            white = white + _ECHO * (np.maximum(slow.sum(axis=1), self._usual.sum()) + rest.sum())
            shapeless += _ECHO * (max(any_shape(slow), self._usual.sum()) + rest.sum())
        shapeless += _SOAKED * max(self.misfit - shapeless, 0)
        deviation = float(np.sqrt(best_variance(white) * unit))
        return [
            Repair(
                channel, "noise", onset, deviation, error, float(white.min() + _PRICES["noise"])
            ),
            Repair(channel, "other", onset, np.nan, error, shapeless + _PRICES["other"]),
        ]


def _misfit(repair: Repair) -> float:
    return repair.misfit


def _robust_fit(
    streams: list[tuple[Floats, Floats, Floats]], scaled: Floats
) -> tuple[Floats, Floats]:
    """For each shape, the a that minimises Σ weight·student(target − a·shape) − scaled·log|1 − a|.

    Also gives stream × shape: what each stream adds to that. The last term goes with the first.
    """
    sums = [
        (
            np.vecdot(target, target),
            np.vecdot(target, shape),
            np.vecdot(shape, shape),
            weights,
            target.shape[2],
        )
        for target, shape, weights in streams
    ]
    squares = [0 * each[0] for each in sums]
    for _ in range(5):
        along, size = np.zeros(len(scaled)), np.full(len(scaled), 1e-12)
        for left, (_, cross, own, weights, width) in zip(squares, sums, strict=True):
            pulls = weights * pull(left, width)
            along, size = along + np.vecdot(pulls, cross), size + np.vecdot(pulls, own)
        kept = 1 - along / size
        amounts = 1 - (kept + np.copysign(np.sqrt(kept**2 + 4 * scaled / size), kept)) / 2
        a = amounts[:, None]
        squares = [
            np.maximum(whole - 2 * a * cross + a * a * own, 0) for whole, cross, own, _, _ in sums
        ]
    misfits = np.array(
        [student(left, each[4]) @ each[3] for left, each in zip(squares, sums, strict=True)]
    )
    misfits[0] -= scaled * np.log(np.abs(1 - amounts) + 1e-300)
    return amounts, misfits
