"""Find the plants that differ from their peers under like conditions.

Each peer's profile says what that peer would have done with a plant's own inputs. That gives
features: each sensor's level, and the logarithm of its response to each input. Let d be the
plant's features less the peers' mean, and C their covariance among the peers. A fault of one
channel moves them along known directions F, so generalised least squares sizes it:

    θ = (FᵀC⁻¹F)⁻¹ FᵀC⁻¹ d,    with the evidence dᵀC⁻¹Fθ.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.fleet.profile import Profile

LEAST_PEERS, _ENOUGH_PEERS, _MOST_PEERS = 4, 10, 200
# Conditions are alike within this many of a peer's standard deviations of the inputs.
_ALIKE = 2.5
# In standard deviations among the peers: what is a difference, and what is no peer.
_LIMIT, _OUTLIER = 5.0, 3.5
# Even identical plants may differ by this share of a sensor's spread, and of a response.
_LEVEL_FLOOR, _RESPONSE_FLOOR = 0.1, 0.04
# The error of a straight line, as a share of how far it carries a peer from its own level.
_CURVATURE = 0.15
# A response whose logarithm scatters more among the peers is ill determined, as under feedback.
_VAGUE = 0.35
# A rival is ruled out once its evidence is less by this much.
_MARGIN = 9.0
# An input with less than this share of its usual effect has next to none.
IDLE = 0.15
_MAD = 1.4826


@dataclass(frozen=True, kw_only=True)
class Difference:
    """Channels are numbered as in a layout: the inputs, and then the outputs."""

    channel: int
    rivals: tuple[int, ...]
    #: The share of the evidence that is the channel's.
    confidence: float
    #: The factor on its response, or NaN if only its level differs.
    factor: float
    #: The typical error in the channel's own units, and in its usual spreads.
    size: float
    spreads: float
    #: The sensor that shows it best, its mean, and the peers' under the same inputs.
    sensor: int
    level: float
    usual: float
    #: Whether those two are far enough apart to tell of.
    shifted: bool
    #: The channel's own mean.
    mean: float
    peers: int


def differences(stack: Profile) -> dict[int, Difference]:
    """By place in the stack. Those that are found are no peers in a second pass."""
    places, found = np.arange(len(stack.level)), dict[int, Difference]()
    for _ in range(2):
        sound, judged = np.setdiff1d(places, list(found)), {}
        for at in places.tolist():
            if len(others := sound[sound != at]) >= LEAST_PEERS:
                judged[at] = _Comparison(stack, at, others).difference()
            elif at in found:
                judged[at] = found[at]
        if not (found := {at: each for at, each in judged.items() if each}):
            break
    return found


def _peers(stack: Profile, others: Indices, inputs: Floats) -> Indices:
    """Those that have run at these inputs, or else the nearest."""
    means, covariance = stack.term_mean[others, :, 0], stack.input_covariance[others]
    usual = np.einsum("pii->pi", covariance).mean(axis=0) + means.var(axis=0)
    covariance = covariance + np.diag(np.where(usual > 0, 1e-3 * usual, 1))
    apart = inputs - means
    distance = np.einsum("pi,pi->p", apart, np.linalg.solve(covariance, apart[..., None])[..., 0])
    alike = (distance <= _ALIKE**2 + max(len(inputs) - 1, 0)).sum()
    return others[np.argsort(distance, kind="stable")[: np.clip(alike, _ENOUGH_PEERS, _MOST_PEERS)]]


def _carried(stack: Profile, plants: Indices, terms: Floats) -> Floats:
    """plant × output: how far these means of the terms would move each from its own level."""
    apart = terms - stack.term_mean[plants]
    return np.asarray(np.einsum("pia,piaj->pj", apart, stack.weights[plants]))


class _Comparison:
    """One plant beside its peers. In arrays over both, the plant comes first."""

    def __init__(self, stack: Profile, plant: int, others: Indices) -> None:
        peers = _peers(stack, others, stack.term_mean[plant, :, 0])
        both, self._others = np.append(plant, peers), others
        weights, self._stack = stack.weights[both], stack
        self._inputs, self._outputs = weights.shape[1], weights.shape[3]
        self._mean, self._peers = stack.term_mean[plant, :, 0], len(peers)
        self._swing = np.sqrt(stack.term_covariance[plant, :, 0, 0])
        carried = _carried(stack, both, stack.term_mean[plant])
        self._levels = stack.level[both] + carried
        #: plant × input × output, in the steady state.
        self._gains = weights.sum(axis=2)
        tiny = 1e-9 * np.abs(self._levels).max(axis=0) + 1e-100
        self._spread = np.median(stack.spread[peers], axis=0) + tiny
        self._level_floor = np.hypot(
            _LEVEL_FLOOR * self._spread, _CURVATURE * np.median(np.abs(carried[1:]), axis=0)
        )
        power = np.einsum("piaj,iab,pibj->pij", weights, stack.term_covariance[plant], weights)
        usual = np.median(power[1:], axis=0)
        # A response that is lost in what the inputs leave unexplained says nothing.
        noise = np.maximum(np.median(stack.noise[peers], axis=0), stack.noise[plant]) ** 2
        self._shows = usual > 0.5 * noise + 0.05 * usual.sum(axis=0) + tiny**2
        responses = np.log(np.maximum(power, 0) / (usual + tiny**2) + 1e-4) / 2
        self._paths = self._shows & (_deviation(responses[1:]) < _VAGUE)
        self._responses = responses[:, self._paths]

    def difference(self) -> Difference | None:
        return self._least_squares() or self._idle_input()

    def _whitened(self, levels: Floats) -> tuple[Floats, Floats, list[Floats]]:
        """The plant's departure in floors, then that and each channel's directions whitened."""
        floors = np.append(self._level_floor, [_RESPONSE_FLOOR] * self._responses.shape[1])
        features = np.hstack([levels, self._responses]) / floors
        centre, covariance = _robust_moments(features[1:])
        whitener, apart = np.linalg.inv(np.linalg.cholesky(covariance)), features[0] - centre
        directions = [whitener @ (each / floors).T for each in self._directions(levels)]
        return apart, whitener @ apart, directions

    def _offset(self, channel: int, *, scaled: bool) -> float:
        """In the channel's own units, so it is fitted on the levels as they are."""
        _, departure, directions = self._whitened(self._levels)
        return float(np.linalg.lstsq(directions[channel][:, : 1 + scaled], departure)[0][0])

    def _least_squares(self) -> Difference | None:
        apart, departure, directions = self._whitened(self._warped())
        fits = [np.linalg.lstsq(each, departure)[0] for each in directions]
        evidence = np.array([departure @ f @ x for f, x in zip(directions, fits, strict=True)])
        # What no one channel explains makes both the finding and the choice less sure.
        misfit = max((departure @ departure - evidence.max()) / max(len(apart) - 2, 1), 1)
        if evidence.max() < np.clip(_MARGIN * misfit, _LIMIT**2 + 2, 1.5 * _LIMIT**2):
            return None
        # An input that shows in one sensor alone differs from it only if the plant is linear.
        for channel, sensor in np.argwhere(self._shows & (self._shows.sum(axis=1) == 1)[:, None]):
            if evidence.argmax() in (pair := [channel, self._inputs + sensor]):
                # A tie goes to the sensor, where the difference is seen.
                lean = evidence[pair] + [0, _MARGIN / 2]
                evidence[pair] = evidence[pair].max() - (lean < lean.max())
        behind = evidence[best := int(evidence.argmax())] - evidence
        rivals = [int(at) for at in np.argsort(behind) if behind[at] < _MARGIN * misfit]
        alone = np.linalg.lstsq(directions[best][:, :1], departure)[0][0]
        scaled = (
            departure @ (directions[best] @ fits[best] - directions[best][:, 0] * alone) > _MARGIN
        )
        factor = float(np.exp(fits[best][1])) if scaled else np.nan
        shows = int(np.abs(apart[: self._outputs]).argmax())
        sensor = shows if best < self._inputs else best - self._inputs
        swing = self._swing[best] if best < self._inputs else self._spread[sensor]
        offset = self._offset(best, scaled=bool(scaled))
        size = np.copysign(np.hypot(offset, (factor - 1) * swing), offset) if scaled else offset
        return self._told(
            best,
            sensor,
            rivals=tuple(at for at in rivals if at != best),
            confidence=1 / np.exp(-behind / misfit / 2).sum(),
            factor=factor,
            size=size,
        )

    def _warped(self) -> Floats:
        """The levels, by their logarithm where the peers' keep well away from zero.

        Parameters multiply, which on a linear scale would give sound plants long tails. The slope
        is 1 at the peers' median, and stays the same below a tenth of it.
        """
        middle = np.median(self._levels[1:], axis=0)
        away = np.abs(middle) > 2.5 * np.maximum(_deviation(self._levels[1:]), self._level_floor)
        ratio = self._levels / np.where(away, middle, 1)
        warped = np.log(np.maximum(ratio, 0.1)) + 10 * np.minimum(ratio - 0.1, 0)
        return np.asarray(np.where(away, middle * warped, self._levels))

    def _directions(self, levels: Floats) -> Iterator[Floats]:
        """For each channel, what a unit of offset and a unit of log gain do to the features.

        An offset moves the true levels, so on a warped scale it acts along the chord from the peers
        to the plant.
        """
        inputs, outputs = np.nonzero(self._paths)
        rise, run = (each[0] - np.median(each[1:], axis=0) for each in (levels, self._levels))
        chord = np.divide(rise, run, out=np.ones_like(run), where=np.abs(run) > self._level_floor)
        moves = np.vstack([np.median(self._gains[1:], axis=0), np.eye(self._outputs)])
        for channel, level in enumerate(chord * moves):
            touched = (inputs == channel) | (outputs == channel - self._inputs)
            yield np.array([np.append(level, 0 * touched), np.append(0 * level, touched)])

    def _idle_input(self) -> Difference | None:
        """An input that is commanded far from rest, while a sensor reads as peers do at rest.

        Plants of unlike size scatter too widely for the linear test. But size multiplies an effect,
        and so does not bring it near zero.
        """
        stack, usual = self._stack, np.median(self._levels[1:], axis=0)
        if (np.abs(self._levels[0] - usual) < 3 * self._level_floor).all():
            return None
        means, swings = stack.term_mean[:, :, 0], np.sqrt(stack.term_covariance[:, :, 0, 0])
        rest = np.clip(0, np.quantile(means - swings, 0.1, 0), np.quantile(means + swings, 0.9, 0))
        far = np.abs(self._mean - rest)
        # Only plants that do rest can say what that looks like.
        shown = (np.abs(means[self._others] - rest) < far / 4).sum(axis=0) >= LEAST_PEERS
        for channel in map(int, np.flatnonzero(shown & (far > self._swing))):
            inputs = np.where(np.arange(self._inputs) == channel, rest, self._mean)
            resting = _peers(stack, self._others, inputs)
            at_rest = stack.level[resting] + _carried(stack, resting, inputs[:, None])
            base = np.median(at_rest, axis=0)
            clarity = np.abs(usual - base) / np.maximum(_deviation(at_rest), self._level_floor)
            shares = (self._levels - base) / np.where(clarity > _LIMIT, usual - base, np.inf)
            idle = (np.abs(shares[0]) < IDLE) & (np.quantile(shares[1:], 1 / 3, axis=0) > 0.5)
            # The sensor that shows the input most clearly decides.
            if not idle[sensor := int(clarity.argmax())]:
                continue
            factor = max(float(shares[0, sensor]), 0.0)
            # One sensor alone cannot say whether it is itself at fault.
            rivals = (self._inputs + sensor,) if idle.sum() == 1 else ()
            return self._told(
                channel,
                sensor,
                rivals=rivals,
                confidence=1 / (1 + len(rivals)),
                factor=factor,
                size=(factor - 1) * (self._mean - rest)[channel],
            )
        return None

    def _told(
        self,
        channel: int,
        sensor: int,
        *,
        rivals: tuple[int, ...],
        confidence: float,
        factor: float,
        size: float,
    ) -> Difference:
        swings = np.median(np.sqrt(self._stack.term_covariance[:, :, 0, 0]), axis=0)
        spread = np.append(swings, self._spread)[channel]
        usual = float(np.median(self._levels[1:, sensor]))
        scatter = max(_deviation(self._levels[1:])[sensor], self._level_floor[sensor])
        return Difference(
            channel=channel,
            rivals=rivals,
            confidence=float(confidence),
            factor=factor,
            size=float(size),
            spreads=float(abs(size) / spread) if spread else np.inf,
            sensor=self._inputs + sensor,
            level=float(self._levels[0, sensor]),
            usual=usual,
            shifted=bool(abs(self._levels[0, sensor] - usual) > scatter),
            mean=float(np.append(self._mean, self._levels[0])[channel]),
            peers=self._peers,
        )


def _deviation(values: Floats) -> Floats:
    """The standard deviation along the first axis, from the median absolute deviation."""
    return np.asarray(_MAD * np.median(np.abs(values - np.median(values, axis=0)), axis=0))


def _robust_moments(features: Floats) -> tuple[Floats, Floats]:
    """Of the peers less their outliers. The covariance is widened and shrunk as they are few.

    The features are in units of their floors, so the floors add a variance of 1.
    """
    middle, scale = np.median(features, axis=0), np.hypot(_deviation(features), 1)
    inside = np.abs(features - middle) < _OUTLIER * scale
    if inside.all(axis=1).mean() >= 0.7:
        kept = features[inside.all(axis=1)]
    else:
        kept = np.clip(features, middle - _OUTLIER * scale, middle + _OUTLIER * scale)
    count, width = kept.shape
    deviations = kept - kept.mean(axis=0)
    covariance = deviations.T @ deviations / (count - 1)
    shrinkage = _shrinkage(covariance, count)
    shrunk = covariance + shrinkage * (np.diag(covariance.diagonal()) - covariance)
    # As in Hotelling's T², each direction that is learnt from the peers costs a degree of freedom.
    learnt = np.trace(np.linalg.solve(shrunk + np.eye(width), covariance))
    freedom = max(count - 1 - (1 - shrinkage) * max(learnt - 1, 0), 2)
    # As Student's t widens a limit of five standard deviations, to first order.
    tails = (1 + (1 + _LIMIT**2) / (4 * (count - 1))) ** 2
    return kept.mean(axis=0), shrunk * tails * (count - 1) / freedom + np.eye(width)


def _shrinkage(covariance: Floats, count: int) -> float:
    """The share of the correlations that is sampling error, as in Schäfer–Strimmer shrinkage.

    A few peers suffice to know a strong correlation, and a faulty sensor shows by breaking one.
    """
    scale = np.sqrt(covariance.diagonal() + 1)
    squares = (covariance / np.outer(scale, scale))[np.triu_indices(len(scale), 1)] ** 2
    error = ((1 - squares) ** 2).sum() / (count - 1)
    return float(error / squares.sum()) if error < squares.sum() else 1.0
