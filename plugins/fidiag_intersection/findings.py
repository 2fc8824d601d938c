"""What one channel hides, and what two channels share."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from fidiag_intersection.dynamics import (
    Dynamics,
    Zero,
    blind_probes,
    modal_basis,
    without,
    zero_dynamics,
)
from fidiag_intersection.noise import Array
from fidiag_intersection.resolution import Resolution, Subsystem

# Two faults are known to share a shape only if each shows this many times above the doubt.
_PLAINLY_SEEN = 3
# A shape that needs a state this many times its healthy spread lies where the data say little.
# It counts only once a miss by this angle, in radians, would have shown.
_FAR_OUT, _NEAREST_MISS = 50, 1e-3


@dataclass(frozen=True)
class Finding:
    #: Fault windows in each channel's typical size, as member × lag × direction.
    windows: Array
    zeros: list[Zero] = field(default_factory=list)
    infinite_zeros: int = 0
    #: Whether it holds for faults of every shape.
    always: bool = False
    #: How many times the weakest direction that counts as seen is above the doubt.
    clearance: float = np.inf
    #: Zeros that the data neither show nor rule out. They are no part of the rest.
    unsettled: list[Zero] = field(default_factory=list)

    @property
    def count(self) -> int:
        return int(self.windows.shape[2])

    @property
    def unexplained(self) -> int:
        """Directions that no zero accounts for."""
        return 0 if self.always else max(self.count - len(self.zeros) - self.infinite_zeros, 0)


class Channel:
    def __init__(self, resolution: Resolution, index: int, *, with_zeros: bool) -> None:
        self.index = index
        system = resolution.of([index])
        windows, ratios = system.directions()
        unseen = windows[:, ratios <= 1]
        self.rank = int((ratios > 1).sum())
        self.basis = np.linalg.qr(resolution.seen[index] @ windows[:, ratios > 1])[0]
        self._system = system if unseen.size else None
        if not self.rank:
            self.hidden = Finding(np.eye(system.horizon)[None], always=True)
            return
        if not (with_zeros and unseen.size):
            self.hidden = Finding(unseen[None], clearance=_clear(ratios))
            return
        found = zero_dynamics(system, unseen)
        basis = modal_basis(found, found.zeros, unseen[:, :0], unseen.shape[1])
        self.hidden = Finding(
            basis[None], found.zeros, found.newest.shape[1], False, _clear(ratios)
        )

    @cached_property
    def blind(self) -> Array:
        return blind_probes(self._system) if self._system else np.array(False)


@cache
def _nothing_shared(horizon: int) -> Finding:
    """Nearly every pair of a wide plant gets this one."""
    return Finding(np.empty((2, horizon, 0)))


def shared(
    resolution: Resolution, one: Channel, other: Channel, near: int, *, with_zeros: bool
) -> Finding:
    """The intersection, from dim = dim N([D₁ D₂]) − dim N(D₁) − dim N(D₂).

    It has at most the `near` directions in which the two come close.
    """
    horizon = resolution.seen.shape[2]
    nothing = _nothing_shared(horizon)
    if not near:
        return nothing
    system = resolution.of([one.index, other.index])
    windows, ratios = system.directions()
    unseen = windows[:, ratios <= 1]
    joint = unseen.shape[1] - one.hidden.count - other.hidden.count
    count = min(joint, near)
    if count <= 0:
        return replace(nothing, clearance=_clear(ratios))

    both_seen = ~(one.blind | other.blind)
    cancelling = blind_probes(system)
    endless = bool(np.any(both_seen) and np.all(cancelling | ~both_seen))
    always = endless or count >= min(one.rank, other.rank)
    if not with_zeros:
        windows = unseen[:, :count].reshape(2, horizon, count)
        return Finding(windows, always=always, clearance=_clear(ratios))
    found = Dynamics(unseen, unseen[:, :0], []) if endless else zero_dynamics(system, unseen)
    infinite = found.newest.shape[1] - one.hidden.infinite_zeros - other.hidden.infinite_zeros
    infinite = int(np.clip(infinite, 0, count))
    zeros = without(found.zeros, one.hidden.zeros + other.hidden.zeros)[: joint - infinite]
    unsettled: list[Zero] = []
    if resolution.estimated:
        zeros, unsettled = _weighed(resolution, system, zeros, keep_all=always)
        count = min(joint - len(unsettled), near)
    zeros = zeros[: count - infinite]
    own = np.block(
        [
            [one.hidden.windows[0], np.zeros((horizon, other.hidden.count))],
            [np.zeros((horizon, one.hidden.count)), other.hidden.windows[0]],
        ]
    )
    # Two faults that cancel look alike once one of them changes sign.
    windows = modal_basis(found, zeros, own, count).reshape(2, horizon, count) * [[[1]], [[-1]]]
    return Finding(windows, zeros, infinite, always, _clear(ratios), unsettled)


def _weighed(
    resolution: Resolution, system: Subsystem, zeros: list[Zero], *, keep_all: bool
) -> tuple[list[Zero], list[Zero]]:
    """The zeros of a pair that noisy data support, the doubtful ones last, and those left open."""
    supported, unsettled = [], []
    for zero in zeros:
        # How plainly the first fault shows alone. A miss by 1 / gain would go unnoticed.
        gain = np.linalg.norm(system.seen[:, : system.horizon] @ zero.window[: system.horizon])
        far_out = resolution.extrapolation(zero.window) > _FAR_OUT
        if far_out and _PLAINLY_SEEN <= gain < 1 / _NEAREST_MISS and not keep_all:
            unsettled.append(zero)
        else:
            supported.append(replace(zero, doubtful=zero.doubtful or bool(gain < _PLAINLY_SEEN)))
    return sorted(supported, key=lambda zero: zero.doubtful), unsettled


def _clear(ratios: Array) -> float:
    return float(ratios[ratios > 1].min(initial=np.inf))
