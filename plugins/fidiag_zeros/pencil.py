"""The structure of a system pencil [A − zI, B; C, D], by orthogonal reduction.

The method is that of Emami-Naeini and Van Dooren, Automatica 18(4), 1982.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
System: TypeAlias = tuple[Array, Array, Array, Array]

# In balanced units, a direction this weak is rounding error.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Structure:
    """What the reduction shows. Step k stands for a window's (k+1)-th sample."""

    states: int
    inputs: int
    #: For each step, how many input directions have reached the outputs.
    reached: tuple[int, ...]
    #: For each step, how many further states the outputs reveal whatever the inputs do.
    revealed: tuple[int, ...]
    #: A system with the same finite zeros, whose D has full row rank.
    reduced: System
    floor: float

    @classmethod
    def of(cls, system: System, floor: float | None = None) -> "Structure":
        a, b, c, d = system
        states, inputs = b.shape
        floor = _ROUNDING * float(np.abs(a).max(initial=1)) if floor is None else floor
        reached, revealed = [0], []
        while True:
            rows, sizes, _ = np.linalg.svd(d)
            rank = max(int((sizes > floor).sum()), reached[-1])
            c, d = rows.T @ c, rows.T @ d
            _, sizes, columns = np.linalg.svd(c[rank:])
            shown = int((sizes > floor).sum())
            reached.append(rank)
            revealed.append(shown)
            c, d = c[:rank], d[:rank]
            if not shown:
                return cls(states, inputs, tuple(reached[1:]), tuple(revealed), (a, b, c, d), floor)
            # Outputs at rest hold these states at zero, so their equations become outputs.
            held, free = columns[:shown], columns[shown:]
            c, d = np.vstack([held @ a, c]) @ free.T, np.vstack([held @ b, d])
            a, b = free @ a @ free.T, free @ b

    @property
    def rank(self) -> int:
        """The normal rank of the transfer matrix. Left invertible means `rank == inputs`."""
        return self.reached[-1]

    @property
    def delay(self) -> int:
        """The least τ of a τ-delay left inverse, if there is one."""
        return self.reached.index(self.rank)

    @property
    def infinite_zeros(self) -> int:
        return sum(self.rank - reached for reached in self.reached)

    @property
    def depth(self) -> int:
        """The steps that reveal states. Without inputs, this is the observability index."""
        return len(self.revealed) - 1

    @cached_property
    def zeros(self) -> Array:
        """The finite invariant zeros, which include unobservable modes."""
        from scipy.linalg import eigvals

        a, b, c, d = self.reduced
        if self.rank < self.inputs:
            a, b, c, d = Structure.of((a.T, c.T, b.T, d.T), self.floor).reduced
        if not len(a):
            return np.empty(0, complex)
        at_rest = np.linalg.svd(np.hstack([c, d]))[2][-len(a) :].T
        return np.asarray(eigvals(np.hstack([a, b]) @ at_rest, at_rest[: len(a)]), complex)

    @property
    def count(self) -> int:
        """ζ: the finite and infinite zeros, with multiplicity."""
        return len(self.zeros) + self.infinite_zeros

    def nullity(self, horizon: int) -> int:
        """dim N([O T]) over a window, without forming powers of A. It holds for any horizon."""
        reached = sum(self.reached[:horizon]) + self.rank * max(horizon - len(self.reached), 0)
        return self.states + horizon * self.inputs - reached - sum(self.revealed[:horizon])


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
