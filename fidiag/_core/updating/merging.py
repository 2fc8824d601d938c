"""Join old and new healthy samples. Where they disagree, the new win."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.frames import FRAME, frame_means
from fidiag._core.data.signals import Block, joined
from fidiag._core.episodes.episode import Episode
from fidiag._core.fitting.reference import KEPT_SAMPLES
from fidiag._core.model.model import Model
from fidiag._core.residuals.expected import Expecter
from fidiag._core.updating.thinning import PART, kept, thinned, without_stops

# A change is for good if it has lasted this many samples, up to so near the end of the data.
_LASTING, _NEAR_END = 192, 128
# A recalibration must leave less than this share of the channel's slow error.
_LEFT = 0.5
# A scale has moved if by this share, and readings follow their expected values this closely.
_RESCALED, _CLOSELY = 0.1, 0.9
# In spreads: conditions that differ by less in each input are the same.
_SAME = 0.5
# So many samples stay, for the fit's sake, even if they are outdated.
_LEAST_KEPT = 2048


@dataclass(frozen=True)
class Recalibration:
    """A channel now logs factor·v + offset, where it logged v."""

    channel: int
    factor: float
    offset: float

    def applied(self, block: Block, stop: int | None = None) -> Block:
        values = block.values.copy()
        values[:stop, self.channel] = self.factor * values[:stop, self.channel] + self.offset
        return Block(values, block.fresh)


@dataclass(frozen=True, eq=False)
class Merge:
    healthy: Block
    recalibrations: list[Recalibration]
    #: The other lasting changes, and how many older samples gave way to them.
    changes: list[Episode]
    outdated: int


def merged(model: Model, new: Block, episodes: Sequence[Episode], *, current: bool) -> Merge:
    """`episodes` are those of `new`. Unless it is `current`, it shows nothing that has lasted."""
    assert model.reference is not None
    old, recalibrations, changes = model.reference.healthy, [], []
    for each in episodes:
        lasts = each.end - each.start >= _LASTING and each.end >= len(new) - _NEAR_END
        if not (current and lasts and each.is_fault):
            continue
        if found := _recalibration(model, new[each.start :], each):
            old, new = found.applied(old), found.applied(new, each.start)
            recalibrations.append(found)
        else:
            changes.append(each)
    healthy, outdated = joined([old, new]), 0
    if changes:
        onset = len(old) + min(each.start for each in changes)
        stays = ~_outdated(model, healthy, onset)
        stays[-_LEAST_KEPT:] |= stays.sum() < _LEAST_KEPT
        healthy, outdated = kept(healthy, stays), int((~stays).sum())
    healthy = thinned(without_stops(healthy), model.scale, KEPT_SAMPLES)
    return Merge(healthy, recalibrations, changes, outdated)


def _recalibration(model: Model, since: Block, episode: Episode) -> Recalibration | None:
    """The line from what the others say to what one channel logs, if that is all that changed.

    The old samples can then be moved along with it, and so old seasons stay known.
    """
    if episode.verdict != "isolated" or episode.channels[0] not in model.layout.channels:
        return None
    channel, expecter = model.channels.index(episode.channels[0]), Expecter(model)
    pairs = np.column_stack([expecter.of_block(since)[:, channel], since.values[:, channel]])
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < _LASTING / 2 or not np.ptp(pairs, axis=0).all():
        return None
    (expected, logged), factor = pairs.T, 1.0
    if np.corrcoef(expected, logged)[0, 1] > _CLOSELY:
        ratio = float(logged.std() / expected.std())
        factor = ratio if abs(ratio - 1) > _RESCALED and episode.blamed[0].kind != "bias" else 1.0
    offset = float(np.mean(logged - factor * expected))
    errors = np.column_stack([logged - expected, logged - factor * expected - offset])
    before, after = np.linalg.norm(frame_means(errors[: len(errors) // FRAME * FRAME]), axis=0)
    return Recalibration(channel, factor, offset) if after < _LEFT * before else None


def _outdated(model: Model, healthy: Block, onset: int) -> Flags:
    """The parts before the onset whose conditions mostly come again after it."""
    from scipy.spatial import KDTree

    inputs = len(model.layout.inputs)
    free = ~model.among(model.driven)[:inputs]
    values = (healthy.values / model.scale)[
        :, np.flatnonzero(free) if free.any() else slice(inputs)
    ]
    later, outdated = _levels(values[onset:]), np.zeros(len(healthy), bool)
    tree = KDTree(later) if later.size else None
    for start in range(0, onset, PART):
        rows = slice(start, min(start + PART, onset))
        own = _levels(values[rows])
        near = tree.query(own, p=np.inf)[0] < _SAME if tree and own.size else not inputs
        outdated[rows] = np.mean(near) > 0.5
    return outdated


def _levels(values: Floats) -> Floats:
    levels = frame_means(values[: len(values) // FRAME * FRAME])
    return np.asarray(levels[np.isfinite(levels).all(axis=1)])
