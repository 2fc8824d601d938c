"""The amount of each shape that fits some wavelets best, under their Student-t law."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.inquiry.misfit import pull, student
from fidiag._core.linalg import dots

_ROUNDS = 5


class Stream(NamedTuple):
    """case × wavelet: the products of a target and a shape, with themselves and each other."""

    whole: Floats
    cross: Floats
    own: Floats
    weights: Floats
    #: The number of parts in a wavelet.
    width: int

    @classmethod
    def of(
        cls, parts: Floats, bases: Floats, weights: Floats, known: Floats, mix: Floats
    ) -> "Stream":
        """A case for each recipe and onset. Its target is `parts`, less a `known` sum of bases.

        Its shape is a `mix` of them. Both are recipe × basis, and `bases` are
        (basis · onset) × wavelet × part.
        """
        split = np.split(bases, mix.shape[1])
        sums = np.empty((3, len(mix), *split[0].shape[:2]))
        for (whole, cross, own), taken, mixed in zip(sums.swapaxes(0, 1), known, mix, strict=True):
            # Bases are added first, since they cancel for the gain of a sensor that reads zero.
            target, shape = _sum([1, *-taken], [parts, *split]), _sum(mixed, split)
            whole[:] = dots(target, target)
            cross[:], own[:] = dots(target, shape), dots(shape, shape)
        whole, cross, own = sums.reshape(3, -1, len(parts))
        return cls(whole, cross, own, weights, parts.shape[1])

    def left(self, amounts: Floats) -> Floats:
        """‖target − amount·shape‖²."""
        squares = self.own * amounts[:, None]
        squares -= self.cross
        squares -= self.cross
        squares *= amounts[:, None]
        squares += self.whole
        return np.asarray(np.maximum(squares, 0, out=squares))


def _sum(factors: Iterable[float], terms: list[Floats]) -> Floats:
    """Most factors are 0 or 1, which need no product."""
    pairs = zip(factors, terms, strict=True)
    return reduce(np.add, (term if by == 1 else by * term for by, term in pairs if by))


def robust_fit(streams: list[Stream], scaled: Floats) -> tuple[Floats, Floats]:
    """For each case, the a that minimises Σ weight·student(target − a·shape) − scaled·log|1 − a|.

    Also gives stream × case: what each stream adds to that. The last term goes with the first.
    """
    squares = [np.zeros(len(each.weights)) for each in streams]
    for _ in range(_ROUNDS):
        along, size = np.zeros(len(scaled)), np.full(len(scaled), 1e-12)
        for left, each in zip(squares, streams, strict=True):
            pulls = each.weights * pull(left, each.width)
            along, size = along + np.vecdot(pulls, each.cross), size + np.vecdot(pulls, each.own)
        kept = 1 - along / size
        amounts = 1 - (kept + np.copysign(np.sqrt(kept**2 + 4 * scaled / size), kept)) / 2
        squares = [each.left(amounts) for each in streams]
    misfits = np.array(
        [student(left, it.width) @ it.weights for left, it in zip(squares, streams, strict=True)]
    )
    misfits[0] -= scaled * np.log(np.abs(1 - amounts) + 1e-300)
    return amounts, misfits
