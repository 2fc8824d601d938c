"""The generalised likelihood ratio (GLR) test of Willsky and Jones (1976).

For each channel, kind and onset, the fault's size is fitted, the fault is undone, and the
likelihood of the residuals that are left is taken.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.frames import FRAME
from fidiag._core.isolation.hypothesis import OTHER, SOAKED, Hypothesis, cost_of
from fidiag._core.isolation.likelihood import best_variance
from fidiag._core.isolation.onsets import likely_onsets
from fidiag._core.isolation.search import searched
from fidiag._core.isolation.setup import Kind
from fidiag._core.isolation.sizes import Products, jacobian, robust_sizes
from fidiag._core.isolation.stretch import Stretch
from fidiag._core.model.kinds import Family, Shape
from fidiag._core.residuals.streams import Rows, signatures

# Kinds are tried on this many channels: those that explain most with a fault of any shape, and
# at least this share of the most.
_MOST_TRIED, _HOPELESS = 6, 0.4
# On a wide plant, only so many channels are run through the streams again. They are picked by the
# streams' mean responses, at a cost that does not grow with the cube of the width.
_MOST_RERUN = 10
# A channel's second best kind is run through the nonlinear streams if it explains this share.
_RUNNER_UP = 0.85
# In nats, for a fault of any shape: its penalty, and that of each time scale that it uses.
_ANY_PENALTY, _SCALE_PENALTY = 4.0, 1.5
# Noise is not white if that explains less by this share.
_COLOURED = 0.05
# Families are searched on a channel that explains this share of what the best channel does.
_SEARCHED = 0.3
# A family's parameter soaks up errors of the model too, so this share of its gain is not counted.
_SOAKED_BY_FAMILY = 0.03
# Two kinds cannot be told apart within so many nats, and this share of what is explained.
_ALIKE, _ALIKE_SHARE = 3.0, 0.03


def best_by_channel(stretch: Stretch, channels: Sequence[int]) -> list[Hypothesis]:
    """The likeliest fault of each channel, the likeliest of them first."""
    # A controller hides its sensor's fault in the other channels, which only a shape can undo.
    hidden = [
        *stretch.setup.bank.loops.controlled,
        *map(stretch.setup.model.channels.index, stretch.suspects),
    ]
    behind: list[Hypothesis] = []
    if len(channels) > 2 * _MOST_RERUN:
        rough = sorted(
            (ChannelTest(stretch, at, rough=True).any_shape for at in channels), key=cost_of
        )
        behind = [each for each in rough[_MOST_RERUN:] if each.channel not in hidden]
        channels = sorted({*channels} - {each.channel for each in behind})
    tests = sorted((ChannelTest(stretch, at) for at in channels), key=lambda x: x.any_shape.least)
    least = _HOPELESS * (stretch.cost - tests[0].any_shape.least) - 20
    found: list[Hypothesis] = []
    for rank, test in enumerate(tests):
        hopeful = rank < 2 or (rank < _MOST_TRIED and stretch.cost - test.any_shape.least > least)
        most = max((stretch.cost - each.cost for each in found), default=0.0)
        found.append(test.best(most) if hopeful or test.channel in hidden else test.any_shape)
    last = max(map(cost_of, found))
    return sorted([*found, *(replace(x, cost=max(x.cost, last)) for x in behind)], key=cost_of)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A known shape, as errors in the channel's scaled log."""

    kind: Kind
    shape: Shape
    scaled: Floats
    fixed: Floats | None
    #: For a fault of two sensors: the other, and what is scaled there.
    other: tuple[int, Floats] | None = None
    #: The share of its gain that is not counted.
    soaked: float = 0.0

    def error(self, size: float) -> Floats:
        return size * self.scaled + (0 if self.fixed is None else self.fixed)


class Sized(NamedTuple):
    """A candidate, fitted by the streams' mean responses."""

    #: In nats, less its penalties.
    gain: float
    size: float
    candidate: Candidate
    #: Those of each stream for its whole batch, and its place in that.
    products: list[Products]
    place: int


class ChannelTest:
    """`alone` leaves out the faults of two channels. A `rough` test runs no stream again."""

    def __init__(
        self, stretch: Stretch, channel: int, *, alone: bool = False, rough: bool = False
    ) -> None:
        self._stretch, self.channel, setup = stretch, channel, stretch.setup
        self._trace, self._rough = stretch.trace(channel, alone=alone or rough), rough
        # The plant got the logged command plus an actuator's fault.
        self._unit = -self._trace.spread if self._trace.actuator else self._trace.spread
        self._gains = {at: each.noise_gains(channel) for at, each in stretch.streams.items()}
        self._steady = float(setup.steadiness[channel])
        self._random: dict[int, tuple[Floats, float, Hypothesis]] = {}
        self._given: dict[tuple[Kind, int], list[Shape | Family]] = {}
        self.any_shape = self._of_any_shape(stretch.hints[0])

    def best(self, most: float = 0.0) -> Hypothesis:
        """`most` is what another channel explains. One far behind that is not refined."""
        onsets = likely_onsets(self._stretch, self.channel)
        sized = self._sized(self.candidates(onsets))
        sized += self._searched(onsets, sized, most)
        found = [self.any_shape, *self._shaped(sized, most)]
        if abs((onset := min(found, key=cost_of).onset) - self.any_shape.onset) > 2 * FRAME:
            found.append(self._of_any_shape(onset))
        for shapes in [*(self._shapes([onset]) for onset in self._random), self._given_once]:
            found += [
                self._of_random(kind, shape, found)
                for kind, shape in shapes
                if isinstance(shape, Shape) and isinstance(shape.scaled, str)
            ]
        best = min(found, key=cost_of)
        harm = best.cost - min(each.least for each in found)
        return replace(best, other_kind=_alike(best.kind, sized), harm=harm)

    def candidates(self, onsets: Sequence[int]) -> list[Candidate]:
        return [
            self._candidate(kind, shape)
            for kind, shape in (*self._shapes(onsets), *self._given_once)
            if isinstance(shape, Shape) and not isinstance(shape.scaled, str)
        ]

    @cached_property
    def _kinds(self) -> list[Kind]:
        setup = self._stretch.setup
        constant = np.ptp(setup.extremes[:, self.channel]) == 0
        return [kind for kind in setup.kinds if not (kind.relative and constant)]

    @cached_property
    def _given_once(self) -> list[tuple[Kind, Shape | Family]]:
        onset = min(self._stretch.hints[0], len(self._stretch) - 2)
        given = [(x, each) for x in self._kinds if x.once for each in x.shapes(self._trace, onset)]
        # A baseline is taken to be sound, unless the channel's own log says otherwise.
        first = min(self._stretch.baseline - 2 * FRAME, onset)
        return [(k, x) for k, x in given if isinstance(x, Family) or x.onset >= first or x.evidence]

    def _shapes(self, onsets: Sequence[int]) -> Iterator[tuple[Kind, Shape | Family]]:
        for kind in self._kinds:
            for onset in () if kind.once else onsets:
                if (kind, onset) not in self._given:
                    self._given[kind, onset] = kind.shapes(self._trace, onset)
                yield from ((kind, shape) for shape in self._given[kind, onset])

    def _candidate(self, kind: Kind, shape: Shape, soaked: float = 0.0) -> Candidate:
        assert not isinstance(shape.scaled, str)
        model, other = self._stretch.setup.model, None
        if shape.other:
            at = model.channels.index(shape.other[0])
            other = at, shape.other[1] / model.scale[at]
        fixed = None if shape.fixed is None else shape.fixed / self._unit
        return Candidate(kind, shape, shape.scaled / self._unit, fixed, other, soaked)

    def _sized(self, candidates: list[Candidate]) -> list[Sized]:
        if not candidates:
            return []
        products = []
        known = [at for at, each in enumerate(candidates) if each.fixed is not None]
        errors = [each.scaled for each in candidates] + [candidates[at].error(0) for at in known]
        by_channel = {self.channel: np.array(errors)}
        for at, (other, error) in ((at, x.other) for at, x in enumerate(candidates) if x.other):
            by_channel.setdefault(other, np.zeros((len(errors), len(error))))[at] = error
        for each in self._stretch.streams.values():
            targets, parts = each.beside(by_channel)
            shapes = parts[: len(candidates)]
            if known:
                targets = np.repeat(targets[None], len(shapes), axis=0)
                targets[known] -= parts[len(candidates) :]
            products.append(Products.of(each, targets, shapes))
        sizes, costs = self._sizes(products, [each.shape for each in candidates])
        return [
            Sized(self._gain(each, float(costs[at])), float(sizes[at]), each, products, at)
            for at, each in enumerate(candidates)
        ]

    def _sizes(self, products: list[Products], shapes: list[Shape]) -> tuple[Floats, Floats]:
        slopes, bounds = np.array([x.slope for x in shapes]), np.array([x.bounds for x in shapes])
        counts = np.array([self._noisy_coefficients(each) for each in shapes])
        sizes, costs = robust_sizes(products, slopes, counts, self._steady, bounds)
        return sizes, costs.sum(axis=0)

    def _gain(self, candidate: Candidate, cost: float) -> float:
        gain = self._stretch.cost - cost
        gain -= candidate.soaked * max(gain, 0)
        return gain - candidate.kind.penalty + candidate.shape.evidence

    def _searched(self, onsets: Sequence[int], sized: list[Sized], most: float) -> list[Sized]:
        """The best member of each family, if this channel is worth the search."""
        known = max([self._stretch.cost - self.any_shape.cost, *(each.gain for each in sized)])
        if known < _SEARCHED * most:
            return []
        # An actuator's fault shows in the sensors a sample later, at the earliest.
        hint = min(max(self._stretch.hints[0] - self._trace.actuator, 0), len(self._stretch) - 2)
        given = (*self._shapes([hint]), *self._given_once)
        families = [(kind, each) for kind, each in given if isinstance(each, Family)]

        def tried(points: Sequence[tuple[int, int, float]]) -> list[Sized]:
            members = [
                (kind, kind.member(family, self._trace, onset, parameter))
                for at, onset, parameter in points
                for kind, family in [families[at]]
            ]
            return self._sized([self._candidate(*each, _SOAKED_BY_FAMILY) for each in members])

        return searched([each for _, each in families], hint, onsets, tried, max(known, most))

    def _shaped(self, sized: list[Sized], most: float) -> Iterator[Hypothesis]:
        """The best few kinds by the streams' mean responses, and then by the streams."""
        firsts: dict[str, Sized] = {}
        for each in sorted(sized, key=lambda each: -each.gain):
            firsts.setdefault(each.candidate.kind.name, each)
        top = max((each.gain for each in sized), default=0.0)
        for each in list(firsts.values())[:2]:
            if each.gain < top and (each.gain < _RUNNER_UP * top or 2 * each.gain < most):
                return
            yield self._verified(each, 3 * each.gain > most)

    def _verified(self, sized: Sized, refined: bool) -> Hypothesis:
        """A nonlinear stream is run with the fault undone, and the secant corrects the size."""
        stretch, candidate, size = self._stretch, sized.candidate, sized.size
        shape, left = candidate.shape, self._left(candidate, size)
        curved = [at for at, each in stretch.streams.items() if not each.stream.linear]
        if curved and refined and shape.bounds[0] < shape.bounds[1]:
            products = [
                each._replace(**{n: getattr(each, n)[[sized.place]] for n in each._fields[:3]})
                for each in sized.products
            ]
            for place, (at, each) in enumerate(stretch.streams.items()):
                if at in curved:
                    slope = signatures(each.stream, self.channel, candidate.scaled[None])
                    if candidate.fixed is None and size:
                        slope = (each.rows.values - left[at].values)[None] / size
                    shapes = each.whitened(slope / np.sqrt(left[at].variance))
                    products[place] = Products.of(
                        each, each.of_rows(left[at]) + size * shapes, shapes
                    )
            better = float(self._sizes(products, [shape])[0][0])
            if abs(better - size) > 0.05 * abs(size):
                size, left = better, self._left(candidate, better)
        changes = np.concatenate(
            [x.costs(left[at]) - x.logged for at, x in stretch.streams.items()]
        )
        cost = stretch.cost + changes.sum()
        count = np.array([self._noisy_coefficients(shape)])
        louder = jacobian(np.array([size * shape.slope]), count, self._steady)[0]
        gain = self._gain(candidate, float(cost + louder))
        error = candidate.error(size)
        found = Hypothesis(
            channel=self.channel,
            kind=candidate.kind.name,
            onset=shape.onset,
            cost=stretch.cost - gain,
            amount=candidate.kind.amount(shape, size),
            size=_typical(error[shape.onset :] * self._unit),
            error=error,
            evidence=shape.evidence,
            harm=float(np.maximum(changes, 0).sum()),
            left=left,
        )
        if candidate.other is None:
            return found
        other, error = candidate.other[0], size * candidate.other[1]
        own = _typical(error[shape.onset :] * stretch.setup.model.scale[other])
        return replace(found, partner=replace(found, channel=other, error=error, size=own))

    def _left(self, candidate: Candidate, size: float) -> dict[int, Rows]:
        errors = {self.channel: candidate.error(size)}
        if candidate.other:
            errors[candidate.other[0]] = size * candidate.other[1]
        return {at: self._stretch.rows_without(at, errors) for at in self._stretch.streams}

    def _noisy_coefficients(self, shape: Shape) -> float:
        """How many coefficients hold the sensor's noise after the onset."""
        joint = next((x for x in self._stretch.streams.values() if not x.stream.stands_in), None)
        if joint is None or not shape.slope:
            return 0.0
        return float(joint.haar.share(shape.onset // joint.stream.stride) @ joint.weights)

    def _of_any_shape(self, onset: int) -> Hypothesis:
        return self._noise_from(onset)[2]

    def _of_random(self, kind: Kind, shape: Shape, others: list[Hypothesis]) -> Hypothesis:
        white, unit, free = self._noise_from(shape.onset)
        cost, deviation, size = free.cost - _ANY_PENALTY, np.nan, free.size
        if shape.scaled == "white":
            cost = float(white.min())
            variance = best_variance(white) * unit * self._standardised_by(shape.onset)
            deviation = size = variance**0.5 * self._trace.spread
        else:
            # A signal that is not known may be any of those that were tried.
            later = (x.cost for x in others if x.onset >= shape.onset - FRAME and not x.evidence)
            cost = min(cost, *later, white.min())
        return replace(
            free,
            kind=kind.name,
            amount=kind.amount(shape, deviation),
            size=size,
            evidence=shape.evidence,
            cost=cost + kind.penalty - shape.evidence,
        )

    def _standardised_by(self, onset: int) -> float:
        """The variance that the rows which show the channel's noise best were divided by."""
        stream = self._stretch.streams[max(self._gains, key=lambda at: self._gains[at][1].max())]
        later = stream.rows.variance[onset // stream.stream.stride :]
        return 1.0 if stream.stream.stands_in else float(1 / np.mean(1 / later))

    def _noise_from(self, onset: int) -> tuple[Floats, float, Hypothesis]:
        """The cost of white noise at each variance, the unit of those, and a fault of any shape.

        That has a variance of its own at each time scale. Where a stream stands in for the
        channel, its estimate replaces the channel in the other rows.
        """
        if onset in self._random:
            return self._random[onset]
        stretch, left, harm = self._stretch, {}, 0.0
        unit = 1 / max(*(gains.max() for _, gains in self._gains.values()), 1e-300)
        error, white, free = stretch.estimated_error(self.channel, onset), np.zeros(1), 0.0
        for at, each in stretch.streams.items():
            squares, gains = self._gains[at]
            costs, others, least = each.with_noise(squares, gains * unit, onset), 0.0, 0.0
            if each.stream.stands_in:
                left[at] = stretch.rows_without(at, {self.channel: error}, rough=self._rough)
                own, least = each.stream.channels == self.channel, each.least
                rows = np.where(own, each.spread(each.rows), each.costs(left[at]))
                others, harm = rows.sum(), harm + np.maximum(rows - each.logged, 0).sum()
            by_scale = np.minimum(costs[0], costs.min(axis=0) + _SCALE_PENALTY * each.weights.max())
            white = white + np.maximum(costs.sum(axis=1), least) + others
            free += max(by_scale.sum(), least) + others
        coloured = bool(white.min() - free > _COLOURED * max(stretch.cost - free, 100))
        free += SOAKED * max(stretch.cost - free, 0) + _ANY_PENALTY
        size = _typical(error[onset:] * self._unit) or np.nan
        found = Hypothesis(
            channel=self.channel, kind=OTHER, onset=onset, cost=float(free), size=size,
            error=error, random=True, coloured=coloured, harm=float(harm), left=left,
        )  # fmt: skip
        return self._random.setdefault(onset, (white, unit, found))


def _alike(name: str, sized: Sequence[Sized]) -> str:
    """Another kind that fits nearly as well, penalties aside, and calls for another step."""
    fits = [
        (x.gain / (1 - x.candidate.soaked) + x.candidate.kind.penalty, x.candidate.kind)
        for x in sized
    ]
    fits.sort(key=lambda pair: -pair[0])
    own, kind = next((pair for pair in fits if pair[1].name == name), (0.0, None))
    if kind is None:
        return ""
    least = own - _ALIKE - _ALIKE_SHARE * own
    rivals = (x for fit, x in fits if fit > least and x is not kind and (x.advises or kind.advises))
    return next((each.name for each in rivals), "")


def _typical(fault: Floats) -> float:
    """The root mean square, with the sign of the mean."""
    return float(np.copysign(np.sqrt(np.mean(fault**2)), fault.sum()))
