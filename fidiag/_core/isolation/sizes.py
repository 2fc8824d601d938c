"""The size of each shape that fits best, by iteratively reweighted least squares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.isolation.likelihood import FREEDOM, Likelihood, student
from fidiag._core.linalg import dots

_ROUNDS = 5


class Products(NamedTuple):
    """case × group of coefficients: those of a target and a shape, with each and with itself."""

    target: Floats
    cross: Floats
    shape: Floats
    weights: Floats
    #: The number of rows in a group.
    width: int

    @classmethod
    def of(cls, stream: Likelihood, targets: Floats, shapes: Floats) -> "Products":
        """Both are case × coefficient × row, but all cases may share one target."""
        product = np.multiply if stream.stream.stands_in else dots
        pairs = (targets, targets), (shapes, targets), (shapes, shapes)
        target, cross, shape = (
            np.broadcast_to(product(*x), shapes.shape[: 2 + stream.stream.stands_in]).reshape(
                len(shapes), -1
            )
            for x in pairs
        )
        weights = np.repeat(stream.weights, cross.shape[1] // len(stream.weights))
        return cls(target, cross, shape, weights, stream.width)

    def left(self, sizes: Floats) -> Floats:
        """‖target − size·shape‖²."""
        squares = self.shape * sizes[:, None]
        squares -= self.cross
        squares -= self.cross
        squares *= sizes[:, None]
        squares += self.target
        return np.asarray(np.maximum(squares, 0, out=squares))


def robust_sizes(
    streams: Sequence[Products], slopes: Floats, counts: Floats, steady: float, bounds: Floats
) -> tuple[Floats, Floats]:
    """For each case, the a that minimises Σ weight·student(target − a·shape) − n·log|1 − a·slope|.

    The last term is the Jacobian of undoing a sensor's gain, over its n coefficients. A sensor
    that went quiet in health too earns only the share `steady` of it by being quiet. Also gives
    (streams, then that term) × case: what each adds to the minimum. `bounds` is case × 2.
    """
    squares = [np.zeros(len(each.weights)) for each in streams]
    units = np.where(slopes != 0, slopes, 1)
    for _ in range(_ROUNDS):
        along, energy = np.zeros(len(slopes)), np.full(len(slopes), 1e-100)
        for left, each in zip(squares, streams, strict=True):
            pulls = each.weights * (FREEDOM + each.width) / (FREEDOM + left)
            along += np.vecdot(pulls, each.cross)
            energy += np.vecdot(pulls, each.shape)
        kept = 1 - units * along / energy
        roots = np.sqrt(kept**2 + np.outer([4, 4 * steady], counts * slopes**2 / energy))
        full, part = (np.abs(kept) + roots) / 2
        kept = np.copysign(np.maximum(np.minimum(full, 1), part), kept)
        sizes = np.where(slopes != 0, (1 - kept) / units, along / energy).clip(*bounds.T)
        squares = [each.left(sizes) for each in streams]
    costs = [
        student(left, it.width) @ it.weights for left, it in zip(squares, streams, strict=True)
    ]
    return sizes, np.array([*costs, jacobian(sizes * slopes, counts, steady)])


def jacobian(lost: Floats, counts: Floats, steady: float) -> Floats:
    logs = np.log(np.abs(1 - lost) + 1e-300)
    return np.asarray(-counts * logs * np.where(logs > 0, steady, 1))


def joint_sizes(
    streams: Sequence[Likelihood], targets: Sequence[Floats], shapes: Sequence[Floats]
) -> tuple[Floats, float]:
    """The same for several shapes at once, each stream's as shape × coefficient × row."""
    left = [np.zeros(target.shape) for target in targets]
    for _ in range(_ROUNDS):
        gram, along = 1e-100 * np.eye(len(shapes[0])), np.zeros(len(shapes[0]))
        for stream, target, own, rest in zip(streams, targets, shapes, left, strict=True):
            pulls = (FREEDOM + stream.width) / (FREEDOM + _squares(rest, stream.width))
            pulled = (own * (pulls * stream.weights[:, None])).reshape(len(own), -1)
            gram += pulled @ own.reshape(len(own), -1).T
            along += pulled @ target.ravel()
        sizes = np.linalg.solve(gram + 1e-12 * np.diag(gram.diagonal()), along)
        left = [x - np.tensordot(sizes, own, 1) for x, own in zip(targets, shapes, strict=True)]
    pairs = zip(streams, left, strict=True)
    cost = sum(
        x.weights @ student(_squares(rest, x.width), x.width).sum(axis=1) for x, rest in pairs
    )
    return np.asarray(sizes, np.float64), float(cost)


def _squares(parts: Floats, width: int) -> Floats:
    return parts * parts if width == 1 else np.vecdot(parts, parts)[:, None]
