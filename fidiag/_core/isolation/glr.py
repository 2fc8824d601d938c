"""The generalised likelihood ratio (GLR) test of Willsky and Jones (1976).

For each channel, kind and onset, the fault's size is fitted, the fault is undone, and the
likelihood of the residuals that are left is taken.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.frames import FRAME
from fidiag._core.isolation.hypothesis import OTHER, Hypothesis, cost_of
from fidiag._core.isolation.likelihood import best_variance
from fidiag._core.isolation.onsets import likely_onsets
from fidiag._core.isolation.setup import Kind
from fidiag._core.isolation.sizes import Products, jacobian, robust_sizes
from fidiag._core.isolation.stretch import Stretch
from fidiag._core.model.kinds import Shape
from fidiag._core.residuals.streams import signatures

# Kinds are tried on this many channels: those that explain most with a fault of any shape, and
# at least this share of the most.
_MOST_TRIED, _HOPELESS = 6, 0.4
# A channel's second best kind is run through the nonlinear streams if it explains this share.
_RUNNER_UP = 0.85
# In nats, for a fault of any shape: its penalty, and that of each time scale that it uses.
_ANY_PENALTY, _SCALE_PENALTY = 4.0, 1.5
# It also soaks up errors of the model, so this share of what it explains is not counted.
_SOAKED = 0.12
# Noise is not white if that explains less by this share.
_COLOURED = 0.05


def best_by_channel(stretch: Stretch, channels: Sequence[int]) -> list[Hypothesis]:
    """The likeliest fault of each channel, the likeliest of them first."""
    tests = sorted((ChannelTest(stretch, at) for at in channels), key=lambda x: x.any_shape.cost)
    # A controller hides its sensor's fault in the other channels, which only a shape can undo.
    hidden = [
        *stretch.setup.bank.loops.controlled,
        *map(stretch.setup.model.channels.index, stretch.suspects),
    ]
    least = _HOPELESS * (stretch.cost - tests[0].any_shape.cost) - 20
    found: list[Hypothesis] = []
    for rank, test in enumerate(tests):
        hopeful = rank < 2 or (rank < _MOST_TRIED and stretch.cost - test.any_shape.cost > least)
        most = max((stretch.cost - each.cost for each in found), default=0.0)
        found.append(test.best(most) if hopeful or test.channel in hidden else test.any_shape)
    return sorted(found, key=cost_of)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A known shape, as errors in the channel's scaled log."""

    kind: Kind
    shape: Shape
    scaled: Floats
    fixed: Floats | None

    def error(self, size: float) -> Floats:
        return size * self.scaled + (0 if self.fixed is None else self.fixed)


class ChannelTest:
    def __init__(self, stretch: Stretch, channel: int) -> None:
        self._stretch, self.channel, setup = stretch, channel, stretch.setup
        self._trace = setup.trace(channel, stretch.logged[:, channel], stretch.repeats[channel])
        # The plant got the logged command plus an actuator's fault.
        self._unit = -self._trace.spread if self._trace.actuator else self._trace.spread
        self._gains = {at: each.noise_gains(channel) for at, each in stretch.streams.items()}
        self._steady = float(setup.steadiness[channel])
        self._random: dict[int, tuple[Floats, float, Hypothesis]] = {}
        self.any_shape = self._of_any_shape(stretch.hints[0])

    def best(self, most: float = 0.0) -> Hypothesis:
        """`most` is what another channel explains. One far behind that is not refined."""
        onsets = likely_onsets(self._stretch, self.channel)
        found = [self.any_shape, *self._shaped(self.candidates(onsets), most)]
        if abs((onset := min(found, key=cost_of).onset) - self.any_shape.onset) > 2 * FRAME:
            found.append(self._of_any_shape(onset))
        for onset in list(self._random):
            found += [
                self._of_random(kind, shape, found)
                for kind, shape in self._shapes([onset])
                if isinstance(shape.scaled, str)
            ]
        return min(found, key=cost_of)

    def candidates(self, onsets: Sequence[int]) -> list[Candidate]:
        return [
            Candidate(
                kind,
                shape,
                shape.scaled / self._unit,
                None if shape.fixed is None else shape.fixed / self._unit,
            )
            for kind, shape in self._shapes(onsets)
            if not isinstance(shape.scaled, str)
        ]

    def coefficients(self, errors: Floats) -> Iterator[Floats]:
        """For each stream, error × coefficient × row: what each adds, by the mean response."""
        for each in self._stretch.streams.values():
            added = signatures(each.stream, self.channel, errors)
            yield each.whitened(added / np.sqrt(each.rows.variance))

    def _shapes(self, onsets: Sequence[int]) -> Iterator[tuple[Kind, Shape]]:
        setup = self._stretch.setup
        constant = np.ptp(setup.extremes[:, self.channel]) == 0
        for kind in setup.kinds:
            for onset in () if kind.relative and constant else onsets:
                yield from ((kind, shape) for shape in kind.shapes(self._trace, onset))

    def _shaped(self, candidates: list[Candidate], most: float) -> Iterator[Hypothesis]:
        """The best few kinds by the streams' mean responses, and then by the streams."""
        if not candidates:
            return
        streams = self._stretch.streams
        known = [at for at, each in enumerate(candidates) if each.fixed is not None]
        errors = [each.scaled for each in candidates] + [candidates[at].error(0) for at in known]
        products = []
        for each, parts in zip(streams.values(), self.coefficients(np.array(errors)), strict=True):
            shapes, fixed = np.split(parts, [len(candidates)])
            targets = np.repeat(each.coefficients[None], len(shapes), axis=0)
            targets[known] -= fixed
            products.append(Products.of(each, targets, shapes))
        slopes = np.array([each.shape.slope for each in candidates])
        counts = np.array([self._noisy_coefficients(each.shape) for each in candidates])
        sizes, costs = robust_sizes(products, slopes, counts, self._steady)
        totals = costs.sum(axis=0) + [x.kind.penalty - x.shape.evidence for x in candidates]
        firsts: dict[str, int] = {}
        for at in np.argsort(totals, kind="stable").tolist():
            firsts.setdefault(candidates[at].kind.name, at)
        gains = self._stretch.cost - totals
        for at in list(firsts.values())[:2]:
            if gains[at] < gains.max() and (
                gains[at] < _RUNNER_UP * gains.max() or 2 * gains[at] < most
            ):
                return
            own = [
                each._replace(**{n: getattr(each, n)[[at]] for n in each._fields[:3]})
                for each in products
            ]
            yield self._verified(
                candidates[at], float(sizes[at]), own, counts[[at]], 3 * gains[at] > most
            )

    def _verified(
        self,
        candidate: Candidate,
        size: float,
        products: list[Products],
        counts: Floats,
        refined: bool,
    ) -> Hypothesis:
        """A nonlinear stream is run with the fault undone, and the secant corrects the size."""
        stretch, shape, first = (
            self._stretch,
            candidate.shape,
            {self.channel: candidate.error(size)},
        )
        left = {at: stretch.rows_without(at, first) for at in stretch.streams}
        curved = [at for at, each in stretch.streams.items() if not each.stream.linear]
        if curved and refined:
            for place, (at, each) in enumerate(stretch.streams.items()):
                if at in curved:
                    slope = signatures(each.stream, self.channel, candidate.scaled[None])
                    if candidate.fixed is None and size:
                        slope = (each.rows.values - left[at].values)[None] / size
                    shapes = each.whitened(slope / np.sqrt(left[at].variance))
                    products[place] = Products.of(
                        each, each.of_rows(left[at]) + size * shapes, shapes
                    )
            better = float(
                robust_sizes(products, np.array([shape.slope]), counts, self._steady)[0][0]
            )
            if abs(better - size) > 0.05 * abs(size):
                size, second = better, {self.channel: candidate.error(better)}
                left = {at: stretch.rows_without(at, second) for at in stretch.streams}
        cost = sum(each.costs(left[at]).sum() for at, each in stretch.streams.items())
        cost += jacobian(np.array([size * shape.slope]), counts, self._steady)[0]
        error = candidate.error(size)
        return Hypothesis(
            channel=self.channel,
            kind=candidate.kind.name,
            onset=shape.onset,
            cost=float(cost) + candidate.kind.penalty - shape.evidence,
            amount=candidate.kind.amount(shape, size),
            size=self._typical(error[shape.onset :]),
            error=error,
            left=left,
        )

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
        stretch, left = self._stretch, {}
        unit = 1 / max(*(gains.max() for _, gains in self._gains.values()), 1e-300)
        error, white, free = stretch.estimated_error(self.channel, onset), np.zeros(1), 0.0
        for at, each in stretch.streams.items():
            squares, gains = self._gains[at]
            costs, others, least = each.with_noise(squares, gains * unit, onset), 0.0, 0.0
            if each.stream.stands_in:
                left[at], least = stretch.rows_without(at, {self.channel: error}), each.least
                own = each.stream.channels == self.channel
                others = np.where(own, each.spread(each.rows), each.costs(left[at])).sum()
            by_scale = np.minimum(costs[0], costs.min(axis=0) + _SCALE_PENALTY * each.weights.max())
            white = white + np.maximum(costs.sum(axis=1), least) + others
            free += max(by_scale.sum(), least) + others
        coloured = bool(white.min() - free > _COLOURED * max(stretch.cost - free, 100))
        free += _SOAKED * max(stretch.cost - free, 0) + _ANY_PENALTY
        size = self._typical(error[onset:]) or np.nan
        found = Hypothesis(
            channel=self.channel, kind=OTHER, onset=onset, cost=float(free), size=size,
            error=error, random=True, coloured=coloured, left=left,
        )  # fmt: skip
        return self._random.setdefault(onset, (white, unit, found))

    def _typical(self, error: Floats) -> float:
        """The root mean square in the user's units, with the sign of the mean."""
        fault = error * self._unit
        return float(np.copysign(np.sqrt(np.mean(fault**2)), fault.sum()))
