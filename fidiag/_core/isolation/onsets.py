"""The few onsets that are worth trying for a channel."""

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.frames import FRAME
from fidiag._core.isolation.likelihood import Likelihood
from fidiag._core.isolation.stretch import Stretch


def likely_onsets(stretch: Stretch, channel: int) -> list[int]:
    """The hints, where a jump fits best, and where a step or a ramp does."""
    onsets, jumps = list(stretch.hints), np.zeros(len(stretch))
    fast = [each for each in stretch.streams.values() if each.stream.stride == 1]
    if fast:
        jumps, delay = _jumps(fast[0], channel)
        onsets += [int(jumps.argmax()), onsets[0] - delay]
    slow = stretch.stand_in or next(iter(stretch.streams.values()))
    step, ramp = (len(stretch) - slow.stream.stride * age for age in _ages(slow, channel))
    # A step is dated to a frame by its level, and within that by its jump.
    near = max(step - FRAME, 0)
    onsets += [near + int(jumps[near : near + 2 * FRAME].argmax()) if fast else step, ramp]
    first = max(stretch.baseline - 2 * FRAME, 0)
    return sorted({min(max(onset, first), len(stretch) - 2) for onset in onsets})


def _jumps(stream: Likelihood, channel: int) -> tuple[Floats, int]:
    """How well a jump at each sample matches the rows, and the dead time before it shows."""
    white = stream.whiteners[0]
    step = np.cumsum(stream.stream.response[..., channel], axis=0) @ white
    sizes = np.linalg.norm(step, axis=1)
    delay = int(np.argmax(sizes >= sizes.max() / 3))
    delay *= delay > FRAME // 2
    step, rows = step[delay : delay + FRAME], _deviations(stream) / np.sqrt(stream.rows.variance)
    rows = np.pad(rows @ white, ((0, delay + len(step)), (0, 0)))[delay:]
    match = np.sum([rows[lag : lag - len(step)] @ step[lag] for lag in range(len(step))], axis=0)
    return np.abs(match), delay


def _ages(stream: Likelihood, channel: int) -> tuple[int, int]:
    """How many rows ago a step and a ramp began, by least squares."""
    rows = stream.rows
    if stream.stream.stands_in:
        row = int(np.flatnonzero(stream.stream.channels == channel)[0])
        level, variance = (
            _deviations(stream)[:, row],
            rows.variance[:, row % rows.variance.shape[1]],
        )
    else:
        white = stream.whiteners[min(3, stream.haar.top)]
        direction = white @ (stream.stream.response[..., channel].sum(axis=0) @ white)
        level, variance = _deviations(stream) @ direction, rows.variance.mean(axis=1)
    sums, counts = np.cumsum((level / variance)[::-1]), np.cumsum((rows.sound / variance)[::-1])
    squares = np.cumsum(2 * np.cumsum(counts) - counts)
    step, ramp = sums**2 / (counts + 1e-12), np.cumsum(sums) ** 2 / (squares + 1e-12)
    return 1 + int(step.argmax()), 1 + int(ramp.argmax())


def _deviations(stream: Likelihood) -> Floats:
    return np.asarray((stream.rows.values - stream.offset) * stream.rows.sound[:, None])
