"""The structure of a system pencil [A − zI, B; C, D], by orthogonal reduction.

The method is that of Emami-Naeini and Van Dooren, Automatica 18(4), 1982.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
System: TypeAlias = tuple[Array, Array, Array, Array]

# In balanced units, a direction this weak is rounding error.
_ROUNDING = 1e-10
# A reduction whose gains are all this many times the rounding error needs no second opinion.
_CLEAR = 1e8


@dataclass(frozen=True)
class _Reduction:
    """Step k of the reduction stands for the (k+1)-th sample of a window."""

    #: For each step, how many input directions have reached the outputs.
    reached: list[int]
    #: For each step, how many further states the outputs reveal whatever the inputs do.
    revealed: list[int]
    #: A system with the same finite zeros, whose D has full row rank.
    reduced: System
    #: The smallest gain that was taken to be real, over the rounding error.
    clearance: float

    @classmethod
    def of(cls, system: System) -> "_Reduction":
        a, b, c, d = system
        floor = _ROUNDING * float(np.abs(a).max(initial=1))
        reached, revealed, least = [0], [], np.inf
        while True:
            rows, direct, _ = np.linalg.svd(d)
            rank = max(int((direct > floor).sum()), reached[-1])
            c, d = rows.T @ c, rows.T @ d
            _, sizes, columns = np.linalg.svd(c[rank:])
            shown = int((sizes > floor).sum())
            least = min([least, *direct[:rank], *sizes[:shown]])
            reached.append(rank)
            revealed.append(shown)
            c, d = c[:rank], d[:rank]
            if not shown:
                return cls(reached[1:], revealed, (a, b, c, d), least / floor)
            # Outputs at rest hold these states at zero, so their equations become outputs.
            held, free = columns[:shown], columns[shown:]
            c, d = np.vstack([held @ a, c]) @ free.T, np.vstack([held @ b, d])
            a, b = free @ a @ free.T, free @ b

    def eigenvalues(self) -> Array:
        """The finite zeros as two rows, numerators and denominators."""
        from scipy.linalg import eigvals

        a, b, c, d = self.reduced
        if d.shape[0] < d.shape[1]:
            a, b, c, d = _Reduction.of((a.T, c.T, b.T, d.T)).reduced
        if not len(a):
            return np.empty((2, 0), complex)
        at_rest = np.linalg.svd(np.hstack([c, d]))[2][-len(a) :].T
        pencil = np.hstack([a, b]) @ at_rest, at_rest[: len(a)]
        return np.asarray(eigvals(*pencil, homogeneous_eigvals=True), complex)


class Structure:
    """The zeros, the normal rank and the left Kronecker indices of a balanced system.

    The reduction works outwards from z = ∞. A quickly sampled plant has almost no gain there, and
    each step then magnifies rounding errors until a zero is lost. The structure is the same in
    w = 1 / (z − z₀), so the clearest of a few such reductions is used.
    """

    def __init__(self, system: System) -> None:
        self.states, self.inputs = system[1].shape
        plain = self._best = _Reduction.of(system)
        # Rows that take (w, 1) to a multiple of (z, 1).
        self._back = np.eye(2)
        for back, moved in _moved(system) if plain.clearance < _CLEAR else ():
            other = _Reduction.of(moved)
            if other.clearance > self._best.clearance:
                self._best, self._back = other, back
        self.clearance = self._best.clearance
        #: The normal rank of the transfer matrix. Left invertible means `rank == inputs`.
        self.rank = self._best.reached[-1]
        #: For a system without inputs, the observable order and the observability index.
        self.order, self.index = sum(self._best.revealed), len(self._best.revealed) - 1
        late = [self.rank - reached for reached in plain.reached if reached < self.rank]
        self.infinite_zeros = sum(late)
        #: The least τ of a τ-delay left inverse, if there is one.
        self.delay = len(late)

    @cached_property
    def zeros(self) -> Array:
        """The finite invariant zeros, which include unobservable modes."""
        at_infinity = sum(self.rank - reached for reached in self._best.reached)
        every = np.hstack([self._best.eigenvalues(), np.tile([[1], [0]], at_infinity)])
        top, bottom = self._back @ every
        count = max(len(top) - self.infinite_zeros, 0)
        finite = np.argsort(np.arctan2(np.abs(top), np.abs(bottom)))[:count]
        return np.asarray(top[finite] / bottom[finite], complex)

    @property
    def count(self) -> int:
        """ζ: the finite and infinite zeros, with multiplicity."""
        return len(self.zeros) + self.infinite_zeros

    def nullity(self, horizon: int) -> int:
        """dim N([O T]) over a window, without forming powers of A. It holds for any horizon."""
        late = sum(self.rank - reached for reached in self._best.reached[:horizon])
        free = horizon * (self.inputs - self.rank)
        return int(self.states + free + late - sum(self._best.revealed[:horizon]))


def _moved(system: System) -> Iterator[tuple[Array, System]]:
    """The system in w = 1 / (s·(z − z₀)), for z₀ = −1 and for z₀ just outside the poles.

    The bilinear transform puts a continuous plant's infinite zeros at −1.
    """
    a, b, c, d = system
    if not len(a):
        return
    for point in -1, 1 + 1.5 * np.abs(np.linalg.eigvals(a) - 1).max():
        shifted = a - point * np.eye(len(a))
        sizes = np.linalg.svdvals(shifted)
        if sizes[-1] > 1e-4 * max(sizes[0], 1):
            step = np.linalg.inv(shifted) * sizes[-1]
            moved = step, step @ b, -c @ step, d * sizes[-1] - c @ step @ b
            yield np.array([[point, sizes[-1]], [1, 0]]), moved


def balanced(system: System) -> System:
    """The same zeros, in units where each state and each input moves the outputs by about 1."""
    a, b, c, d = system
    for _ in range(2):
        step = np.abs(a) / np.abs(np.linalg.eigvals(np.abs(a))).max(initial=1)
        seen = [np.abs(c).max(axis=0, initial=0)]
        for _ in a:
            seen.append(seen[-1] @ step)
        weight = np.max(seen, axis=0)
        # Rounding errors in place of zeros must not be scaled up into structure.
        unseen = weight <= 1e-15 * weight.max(initial=0)
        drive = np.abs(np.hstack([a[:, ~unseen] / weight[~unseen], b])).max(axis=1, initial=0)
        weight = np.where(unseen, 1 / np.maximum(drive, 1), weight)
        a, b, c = a * weight[:, None] / weight, b * weight[:, None], c / weight
        size = _sizes(np.vstack([b[~unseen], d]), axis=0)
        b, d = b / size, d / size
        size = _sizes(np.hstack([c, d]), axis=1)[:, None]
        c, d = c / size, d / size
    return a, b, c, d


def _sizes(matrix: Array, axis: int) -> Array:
    size = np.linalg.norm(matrix, axis=axis)
    return np.where(size > 0, size, 1)


def without(zeros: Array, removed: Array) -> Array:
    """The multiset difference, by nearest match on the Riemann sphere, smallest first."""
    for zero in removed[: len(zeros)]:
        zeros = np.delete(zeros, np.argmin(np.abs(zeros - zero) / np.hypot(1, np.abs(zeros))))
    return zeros[np.argsort(np.abs(zeros))]
