"""Several faults at once, each of a known shape."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.isolation.glr import ChannelTest
from fidiag._core.isolation.hypothesis import Hypothesis
from fidiag._core.isolation.likelihood import Likelihood
from fidiag._core.isolation.sizes import joint_sizes
from fidiag._core.isolation.stretch import Stretch

# Sets are made of this many channels, those that explain most alone.
_MOST_CHANNELS = 10


class FaultSet(NamedTuple):
    #: By the streams' mean responses.
    cost: float
    errors: dict[int, Floats]


def sets_of(stretch: Stretch, singles: Sequence[Hypothesis], size: int) -> list[FaultSet]:
    """Every set of this size, the likeliest first.

    Each member has the first kind's shape from the likeliest onset, and its own best shape too.
    """
    streams, shapes = list(stretch.streams.values()), {}
    onsets = [each.onset for each in singles if not each.random]
    onset = onsets[0] if onsets else stretch.hints[0]
    for each in [each for each in singles if each.error is not None][:_MOST_CHANNELS]:
        test = ChannelTest(stretch, each.channel, alone=True)
        errors = [x.scaled for x in test.candidates([onset]) if x.fixed is None]
        own = None if each.random or each.partner else each.error
        errors = errors[:1] + ([] if own is None else [own])
        if errors:
            cases = np.array(errors)
            shapes[each.channel] = cases, [x.added_by({each.channel: cases}) for x in streams]
    return sorted(_fitted(streams, shapes, size), key=lambda each: each.cost)


def _fitted(
    streams: list[Likelihood], shapes: dict[int, tuple[Floats, list[Floats]]], size: int
) -> Iterator[FaultSet]:
    targets = [each.coefficients for each in streams]
    for members in combinations(shapes, size):
        stacked = [
            np.concatenate([shapes[c][1][at] for c in members]) for at in range(len(streams))
        ]
        sizes, cost = joint_sizes(streams, targets, stacked)
        own = np.split(sizes, np.cumsum([len(shapes[c][0]) for c in members])[:-1])
        yield FaultSet(cost, {c: a @ shapes[c][0] for c, a in zip(members, own, strict=True)})


def members_of(stretch: Stretch, found: FaultSet) -> list[Hypothesis]:
    """Each member's best kind and onset, with the others undone. The last holds the set's cost."""
    errors, members = dict(found.errors), []
    for channel in errors:
        rest = stretch.without({at: error for at, error in errors.items() if at != channel})
        members.append(best := ChannelTest(rest, channel, alone=True).best())
        assert best.error is not None
        errors[channel] = errors[channel] if best.random else best.error
    return [replace(each, error=errors[each.channel]) for each in members]
