"""Direct sums of dictionaries, which explain several faults at once."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.model.dictionaries import Dictionaries
from fidiag._errors import FidiagError

MOST_SETS = 5000
# Directions of two dictionaries that lie within this angle are one direction.
_SAME_DIRECTION = 1e-7
_VALUES_IN_CACHE = 2**16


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
    """The sets of two to `max_faults` channels that can be told from one another."""

    def __init__(self, dictionaries: Dictionaries, max_faults: int) -> None:
        self.by_size: list[SetsOfOneSize] = []
        self.not_invertible: list[tuple[int, ...]] = []
        visible = np.flatnonzero(dictionaries.ranks).tolist()
        require_searchable(len(visible), max_faults)
        # As many faults as outputs explain every residual, and so say nothing.
        for size in range(2, min(max_faults, dictionaries.n_outputs - 1) + 1):
            maps = {}
            for members in combinations(visible, size):
                if not any(set(members) > set(part) for part in self.not_invertible):
                    to_added = _to_added(dictionaries, members)
                    if to_added is None:
                        self.not_invertible.append(members)
                    else:
                        maps[members] = to_added
            if maps:
                numbers = np.array(list(maps))
                holds = np.zeros((len(maps), len(dictionaries.channels)), bool)
                np.put_along_axis(holds, numbers, True, axis=1)
                self.by_size.append(SetsOfOneSize(numbers, holds, np.array(list(maps.values()))))


def _to_added(dictionaries: Dictionaries, members: tuple[int, ...]) -> Floats | None:
    """One set's `to_added`, or None if the set is not left invertible."""
    first, later = (
        dictionaries.bases[members[0]],
        np.hstack([dictionaries.bases[m] for m in members[1:]]),
    )
    overlap = first.T @ later
    _, lengths, directions = np.linalg.svd(later - first @ overlap, full_matrices=False)
    kept = lengths > _SAME_DIRECTION
    # A left invertible set loses one dimension a zero. One that is not loses one a lag.
    horizon, order = dictionaries.horizon, dictionaries.order
    lost = len(members) * horizon - dictionaries.ranks[members[0]] - kept.sum()
    if lost >= horizon or (order is not None and dictionaries.exact and lost > order):
        return None
    if any(_adds_nothing(dictionaries, member, members) for member in members):
        return None
    inverse = np.zeros((later.shape[1],) * 2)
    inverse[:, : kept.sum()] = directions[kept].T / lengths[kept]
    return np.vstack([-overlap @ inverse, inverse])


def _adds_nothing(dictionaries: Dictionaries, member: int, members: tuple[int, ...]) -> bool:
    """Whether an actuator's dictionary leaves the others' span by no more than its own error."""
    noise = dictionaries.noise_covariance
    if noise is None or dictionaries.count == 0 or member >= dictionaries.n_inputs:
        return False
    others = np.hstack([dictionaries.bases[other] for other in members if other != member])
    own = dictionaries.matrices[member] * dictionaries.scale[member]
    outside = own - others @ np.linalg.lstsq(others, own, rcond=_SAME_DIRECTION)[0]
    # Each entry errs by noise/√count, and a random matrix has the norm √rows + √columns.
    error = np.sqrt(np.diag(noise).mean() / dictionaries.count) * np.sqrt(own.shape).sum()
    return bool(np.linalg.norm(outside, 2) < 3 * error)
