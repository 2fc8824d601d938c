"""Direct sums of dictionaries, which explain several faults at once."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fidiag._core import effort
from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.linalg import triangle
from fidiag._core.model.dictionaries import Dictionaries
from fidiag._errors import FidiagError

MOST_SETS = 5000
# Directions of two dictionaries that lie within this angle are one direction.
_SAME_DIRECTION = 1e-7
_VALUES_IN_CACHE = 2**16

Members = tuple[int, ...]


def require_searchable(channels: int, max_faults: int) -> None:
    count = 0
    for size in range(2, min(max_faults, channels) + 1):
        count += math.comb(channels, size)
        if count > MOST_SETS:
            raise FidiagError(
                f"max_faults={max_faults} among {channels} channels gives more than the limit of "
                f"{MOST_SETS} combinations. Use max_faults={size - 1}, or fewer channels."
            )


@dataclass(frozen=True)
class SetsOfOneSize:
    #: set × member: channel numbers.
    members: Indices
    #: set × channel.
    holds: Flags
    #: For each set, the map from its members' coordinates to an orthonormal basis of what the
    #: later members add to the first.
    to_added: Floats

    def explained(self, coordinates: Floats) -> Floats:
        """window × set: the energy that each sum explains."""
        by_channel = np.ascontiguousarray(coordinates.transpose(1, 2, 0))
        explained = np.einsum("clt,clt->ct", by_channel, by_channel)[self.members[:, 0]]
        step = max(_VALUES_IN_CACHE // (self.to_added.shape[1] * len(coordinates)), 1)
        for first in range(0, len(self.members), step):
            some = slice(first, first + step)
            own = by_channel[self.members[some]].reshape(
                -1, self.to_added.shape[1], len(coordinates)
            )
            added = self.to_added[some].mT @ own
            explained[some] += np.einsum("slt,slt->st", added, added)
        return np.asarray(explained.T)

    def shares(self, index: int, coordinates: Floats) -> Floats:
        """window × member × lag: the part of the residual that falls to each member of a set."""
        own = coordinates[:, self.members[index]]
        added = own.reshape(len(own), -1) @ self.to_added[index]
        shares = np.asarray(added @ self.to_added[index].T).reshape(own.shape)
        shares[:, 0] += own[:, 0]
        return shares


class FaultSets:
    """The sets of two to `max_faults` channels that can be told from one another.

    Those of each size are worked out when first asked for. The many large ones seldom are.
    """

    def __init__(self, dictionaries: Dictionaries, max_faults: int) -> None:
        self._dictionaries = dictionaries
        self._visible = np.flatnonzero(dictionaries.ranks).tolist()
        require_searchable(len(self._visible), max_faults)
        # As many faults as outputs explain every residual, and so say nothing.
        self.sizes = range(2, min(max_faults, dictionaries.n_outputs - 1) + 1)
        self._sorted: dict[int, dict[Members, bool]] = {}
        self._made: dict[int, SetsOfOneSize | None] = {}

    @property
    def not_invertible(self) -> list[Members]:
        """The smallest sets whose faults can cancel each other."""
        found = (each for size in self.sizes for each in self._invertible(size).items())
        return [members for members, invertible in found if not invertible]

    def of_size(self, size: int) -> SetsOfOneSize | None:
        if size not in self._made:
            sets = [members for members, invertible in self._invertible(size).items() if invertible]
            numbers = np.array(sets, np.intp).reshape(-1, size)
            holds = np.zeros((len(sets), len(self._dictionaries.channels)), bool)
            np.put_along_axis(holds, numbers, True, axis=1)
            maps = np.array([_to_added(self._dictionaries, members) for members in sets])
            self._made[size] = SetsOfOneSize(numbers, holds, maps) if sets else None
        return self._made[size]

    def _invertible(self, size: int) -> dict[Members, bool]:
        """For each set whose parts are all left invertible, whether it is so itself."""
        if size == 1:
            return {(channel,): True for channel in self._visible}
        if size not in self._sorted:
            smaller = self._invertible(size - 1)
            self._sorted[size] = {
                members: _is_invertible(self._dictionaries, members)
                for members in combinations(self._visible, size)
                if all(map(smaller.get, combinations(members, size - 1)))
            }
        return self._sorted[size]


def _added(dictionaries: Dictionaries, members: Members) -> tuple[Floats, Floats]:
    """The later members' bases: their coordinates in the first's, and what lies outside it."""
    first = dictionaries.bases[members[0]]
    later = np.hstack([dictionaries.bases[member] for member in members[1:]])
    overlap = first.T @ later
    return overlap, later - first @ overlap


def _to_added(dictionaries: Dictionaries, members: Members) -> Floats:
    overlap, added = _added(dictionaries, members)
    _, lengths, directions = np.linalg.svd(added, full_matrices=False)
    kept = lengths > _SAME_DIRECTION
    inverse = np.zeros((added.shape[1],) * 2)
    inverse[:, : kept.sum()] = directions[kept].T / lengths[kept]
    return np.vstack([-overlap @ inverse, inverse])


def _is_invertible(dictionaries: Dictionaries, members: Members) -> bool:
    effort.spend(effort.of_fault_set(len(members), dictionaries.horizon, dictionaries.n_outputs))
    lengths = np.linalg.svdvals(_added(dictionaries, members)[1])
    # A left invertible set loses one dimension a zero. One that is not loses one a lag.
    horizon, order = dictionaries.horizon, dictionaries.order
    lost = len(members) * horizon - dictionaries.ranks[members[0]]
    lost -= np.count_nonzero(lengths > _SAME_DIRECTION)
    if lost >= horizon or (order is not None and dictionaries.exact and lost > order):
        return False
    return not any(_adds_nothing(dictionaries, member, members) for member in members)


def _adds_nothing(dictionaries: Dictionaries, member: int, members: Members) -> bool:
    """Whether an actuator's dictionary leaves the others' span by no more than its own error."""
    noise = dictionaries.noise_covariance
    if noise is None or dictionaries.count == 0 or member >= dictionaries.n_inputs:
        return False
    others = np.hstack([dictionaries.bases[other] for other in members if other != member])
    own = dictionaries.matrices[member] * dictionaries.scale[member]
    # The added rows keep directions in which the others repeat each other out of their span.
    count = others.shape[1]
    damping = _SAME_DIRECTION * np.eye(count, count + own.shape[1])
    outside = triangle(np.vstack([np.hstack([others, own]), damping]))[count:, count:]
    # Each entry errs by noise/√count, and a random matrix has the norm √rows + √columns.
    error = np.sqrt(np.diag(noise).mean() / dictionaries.count) * np.sqrt(own.shape).sum()
    return bool(np.linalg.norm(outside, 2) < 3 * error)
