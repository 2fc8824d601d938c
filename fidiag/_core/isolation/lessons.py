"""The likelihood of a fault that is known by its pattern in the residuals, at any size.

At a times its size, it shifts the rows by a·course, and adds a²·scatter to their covariance.
"""

from dataclasses import replace

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.isolation.examples import Pattern, Signature
from fidiag._core.isolation.haar import by_level
from fidiag._core.isolation.hypothesis import OTHER, Hypothesis, cost_of
from fidiag._core.isolation.likelihood import Likelihood, student
from fidiag._core.isolation.sizes import joint_sizes
from fidiag._core.isolation.stretch import Stretch

#: The multiples of an example's size that are tried.
_SIZES = 2 ** np.linspace(-3, 3, 25)
# In nats.
_PENALTY = 2.0
# A fault that only swings fits about as well with either sign. This share of the gain tells.
_SIGN_LEAD = 0.03
# No two faults are alike to better than this share of their size.
_UNLIKE = 0.05


def by_signature(stretch: Stretch, signature: Signature) -> Hypothesis | None:
    """An example may not have begun at its onset, so its mean is tried as well as its course."""
    found = (
        _by_patterns(stretch, signature, x) for x in (signature.patterns, signature.from_onset)
    )
    best = min(filter(None, found), key=cost_of, default=None)
    if best is None or signature.lesson is None:
        return best
    yardstick = sum(_own_gain(stretch.streams[at], best.onset) for at in best.left)
    gain = stretch.cost - best.cost + _PENALTY
    return replace(best, resemblance=min(gain / max(yardstick, 1e-9), 1))


def _by_patterns(
    stretch: Stretch, signature: Signature, patterns: dict[int, Pattern]
) -> Hypothesis | None:
    streams = {at: each for at, each in stretch.streams.items() if at in patterns}
    if not streams:
        return None
    onset = stretch.hints[0]
    steps = {at: _shifted(each, patterns[at], onset) for at, each in streams.items()}
    fitted = joint_sizes(
        list(streams.values()),
        [each.coefficients for each in streams.values()],
        [steps[at][None] for at in streams],
    )[0]
    sizes = fitted
    if signature.lesson is not None:
        sizes = np.concatenate([_SIZES, -_SIZES, fitted[(abs(fitted) > 1 / 8) & (abs(fitted) < 8)]])
    gains = sum(_gains(each, patterns[at], steps[at], onset, sizes) for at, each in streams.items())
    best = int(np.argmax(gains - _SIGN_LEAD * np.abs(gains) * (sizes < 0)))
    swings = any(patterns[at].swings(each.noise.covariances) for at, each in streams.items())
    # The mean of a fault that swings slowly may have either sign.
    if signature.signed and sizes[best] < 0 and not swings:
        return None
    left = {
        at: each.rows._replace(
            values=each.rows.values - sizes[best] * _course(each, patterns[at], onset)
        )
        for at, each in streams.items()
    }
    gain = float(np.asarray(gains)[best])
    size = float(abs(sizes[best]) if signature.signed else sizes[best]) * signature.unit
    kind = OTHER if signature.lesson or not stretch.setup.kinds else stretch.setup.kinds[0].name
    return Hypothesis(
        channel=signature.channel, kind=kind, onset=onset, cost=stretch.cost - gain + _PENALTY,
        size=size, amount=size if kind != OTHER else np.nan, left=left, coloured=swings,
    )  # fmt: skip


def _own_gain(stream: Likelihood, onset: int) -> float:
    """What a pattern that is learnt from the stretch itself gains. It is a lesson's yardstick."""
    first = onset // stream.stream.stride
    rows = (stream.rows.values - stream.offset)[first:][stream.rows.sound[first:]]
    if len(rows) < 2:
        return 0.0
    own = Pattern.of_rows(rows)
    return max(float(_gains(stream, own, _shifted(stream, own, onset), onset, np.ones(1))[0]), 0.0)


def _course(stream: Likelihood, pattern: Pattern, onset: int) -> Floats:
    ages = np.arange(len(stream.rows.values)) - onset // stream.stream.stride
    return np.asarray(pattern.course.take(ages, axis=0, mode="clip") * (ages >= 0)[:, None])


def _shifted(stream: Likelihood, pattern: Pattern, onset: int) -> Floats:
    return stream.whitened(_course(stream, pattern, onset) / np.sqrt(stream.rows.variance))


def _gains(stream: Likelihood, pattern: Pattern, step: Floats, onset: int, sizes: Floats) -> Floats:
    """For each size, by how many nats the pattern beats health."""
    haar, parts, first = stream.haar, stream.coefficients.copy(), onset // stream.stream.stride
    step, added = step.copy(), np.zeros(parts.shape)
    if pattern.scatter is not None:
        doubt = np.sqrt(stream.rows.variance[first:].mean(axis=0))
        white = stream.whiteners / doubt[:, None]
        scatter = white.mT @ by_level(pattern.scatter, haar.top) @ white
        if stream.stream.stands_in:
            variances = scatter.diagonal(axis1=1, axis2=2)
        else:
            variances, axes = np.linalg.eigh(scatter)
            for rows, turn in zip(haar.slices, axes, strict=True):
                parts[rows], step[rows] = parts[rows] @ turn, step[rows] @ turn
        added = np.maximum(variances - 1, 0)[haar.level] * haar.share(first)[:, None]
        added += _UNLIKE**2 * np.mean(step**2, axis=1, keepdims=True)
    a = sizes[:, None, None]
    spread = 1 + a**2 * added
    squares, logs = (parts - a * step) ** 2 / spread, np.log(spread) / 2
    if not stream.stream.stands_in:
        squares, logs = squares.sum(axis=2, keepdims=True), logs.sum(axis=2, keepdims=True)
    costs = stream.floored(student(squares, stream.width) + logs) + stream.spread(stream.rows)
    return np.asarray(stream.cost - costs.sum(axis=1))
