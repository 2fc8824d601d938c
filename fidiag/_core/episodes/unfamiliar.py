"""Running outside the range of the healthy data."""

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.frames import FRAME, frame_after
from fidiag._core.episodes.history import History
from fidiag._core.episodes.open_episode import OpenEpisode

# It begins once this many of the last so many frames are far outside.
_FAR, _OF = 12, 16
# It ends after this many frames in which nothing was outside at all.
_WITHIN = 48
# A signal excuses evidence only from this many times as far, since the streams allow for less. A
# command must be further out than a measured one, since it may be answering a fault.
_EXCUSING = (4.0, 8.0)
# Nor does a command excuse evidence beyond this.
_PLAIN = 3.0
_REACH, _MOST_TOLD = 128, 3


def _outside(history: History, start: int, stop: int, channels: Flags) -> Floats:
    """frame × channel. Above 1 in size, a channel is far outside."""
    first = max(start, history.first_frame)
    found = history.frames.get("outside", first, max(stop, first)) * channels
    # A plant needs a while to come back from where a fault has driven it.
    recovering = history.clean // FRAME + _OF if history.clean else 0
    found[: max(recovering - first, 0), ~history.setup.exogenous] = 0
    return np.pad(found, ((stop - start - len(found), 0), (0, 0)))


def _counts(flags: Flags, length: int) -> Floats:
    totals = np.cumsum(np.append(0, flags))
    return np.asarray(totals[length:] - totals[:-length])


def changes(history: History, start: int, stop: int, channels: Flags, *, is_open: bool) -> Flags:
    """For each of these frames, whether unfamiliar running begins there, or if open ends."""
    length = _WITHIN if is_open else _OF
    sizes = np.abs(_outside(history, start + 1 - length, stop, channels)).max(axis=1)
    return _counts(sizes > 0, length) == 0 if is_open else _counts(sizes > 1, length) >= _FAR


def excuses(history: History, episode: OpenEpisode, now: int) -> bool:
    """Whether a signal that no fault can move has left its range, and so explains the evidence.

    It must be the farthest out, and explains a sudden change only if it left at the same time.
    """
    stop, onset, free = frame_after(now), episode.hint // FRAME, history.setup.exogenous
    sizes = np.abs(_outside(history, stop - _WITHIN, stop, free | True)).max(axis=0)
    far = (
        free
        & (sizes > np.where(history.setup.measured, *_EXCUSING))
        & (sizes >= sizes[~free].max(initial=0))
    )
    far &= _can_excuse(history, now)
    if episode.sudden:
        far &= np.abs(_outside(history, onset - _OF, onset - 2, free)).max(axis=0) <= 1
    return bool(far.any())


def still_excuses(history: History, running: OpenEpisode, now: int) -> bool:
    return bool(_can_excuse(history, now)[list(running.farthest)].any())


def _can_excuse(history: History, now: int) -> Flags:
    stop, setup = frame_after(now), history.setup
    slight = history.frames.get("healthy", stop - 1, stop)[0] < _PLAIN
    return np.asarray(setup.exogenous & (setup.measured | slight))


def begun(history: History, now: int, channels: Flags) -> OpenEpisode:
    stop = frame_after(now)
    sizes = np.abs(_outside(history, stop - _REACH, stop, channels)).max(axis=1)
    first_far = _REACH - _WITHIN + int((sizes[-_WITHIN:] > 1).argmax())
    onset = FRAME * (stop - _REACH + np.append(-1, np.flatnonzero(sizes[:first_far] == 0))[-1] + 1)
    episode = OpenEpisode(hint=int(onset), opened=now, onset=int(onset), last_seen=now)
    describe(history, episode, now, channels)
    return episode


def last_outside(history: History, now: int, channels: Flags) -> int:
    stop = frame_after(now)
    outside = np.abs(_outside(history, stop - _REACH, stop, channels)).max(axis=1) > 0
    return now - FRAME * int(outside[::-1].argmax())


def describe(history: History, episode: OpenEpisode, now: int, channels: Flags) -> None:
    """Keep the farthest level of each channel so far. Those that no fault can move come first."""
    setup, stop = history.setup, frame_after(now)
    start = max(episode.onset // FRAME, stop - _REACH)
    outside = _outside(history, min(start, stop - 1), stop, channels)
    farthest = np.take_along_axis(outside, np.abs(outside).argmax(axis=0)[None], axis=0)[0]
    for at in np.flatnonzero(np.abs(farthest) > 1).tolist():
        episode.farthest[at] = max(episode.farthest.get(at, 0.0), float(farthest[at]), key=abs)
    ranked = sorted(episode.farthest.items(), key=lambda x: (not setup.exogenous[x[0]], -abs(x[1])))
    found = []
    for at, size in ranked[:_MOST_TOLD]:
        end, centre, spread = (
            setup.extremes[int(size > 0), at],
            setup.reference.centre[at],
            setup.model.scale[at],
        )
        level = end + size * setup.far
        found.append((setup.model.channels[at], centre + spread * level, centre + spread * end))
    episode.outside = tuple(found)
    episode.next_test = now + FRAME * min(max(stop - episode.onset // FRAME, 1), _REACH)
