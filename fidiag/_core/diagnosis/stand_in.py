"""What the other signals say of a sensor that is frozen or missing."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.signals import Block
from fidiag._core.episodes.episode import Episode
from fidiag._core.model.model import Model
from fidiag._core.residuals.expected import Expecter

# An estimate whose error is this share of the channel's healthy spread says too little.
_VAGUE = 0.5
# In spreads: how far past the extremes of the healthy data a signal still counts as within them.
_MARGIN = 0.1


@dataclass(frozen=True)
class StandIn:
    value: float
    #: Its typical error while all is healthy.
    uncertainty: float
    #: Whether the other signals lie outside the healthy data, so that the error is larger.
    extrapolated: bool = False


def lost_sensors(model: Model, episode: Episode) -> list[str]:
    lost = (blame.channel for blame in episode.blamed if blame.kind in ("frozen", "missing"))
    return [name for name in lost if name in model.layout.outputs]


def stand_ins(expecter: Expecter, episode: Episode, recent: Block) -> dict[str, StandIn]:
    """At the episode's last sample, with which `recent` ends. Its length is `expecter.lead`."""
    model, values = expecter.model, recent.values.copy()
    lost = {name: model.channels.index(name) for name in lost_sensors(model, episode)}
    if len(lost) > 1:
        # Each would spoil what is expected of the other.
        values[:, list(lost.values())] = np.nan
    latest = model.layout.as_logged(expecter.of_block(Block(values, recent.fresh))[-1])
    errors, outside = expecter.uncertainty, _outside(model, values[-1], list(lost.values()))
    return {
        name: StandIn(float(latest[at]), float(errors[at]), outside)
        for name, at in lost.items()
        if np.isfinite(latest[at]) and errors[at] < _VAGUE * model.scale[at]
    }


def _outside(model: Model, sample: Floats, lost: list[int]) -> bool:
    if model.reference is None or not len(healthy := model.reference.healthy.values):
        return False
    beyond = np.fmax(np.fmin.reduce(healthy) - sample, sample - np.fmax.reduce(healthy))
    return bool(np.delete(beyond > _MARGIN * model.scale, lost).any())
