"""A fault that returns soon, the next day or at the next start goes on as the same episode."""

from collections.abc import Sequence

from fidiag._core.episodes.open_episode import RECENT, OpenEpisode

# It may pause for as many samples as it has lasted, within these bounds.
_PAUSE = (64, 512)
# In seconds. A daily fault is back at about the same hour, or as the same kind after a night.
_DAY, _PUNCTUAL, _NIGHT = 24 * 3600, 2 * 3600, (6 * 3600, 30 * 3600)
# A fault is there from the start of a record if it begins within this many samples.
_START = 160
_MOST_REMEMBERED = 16
# The share of the best explanation that an established fault must reach, if another fits or none.
_ALIKE, _LEADING = 0.5, 0.8
#: A fault is established once it has lasted so many samples.
BRIEF = 128


def is_established(episode: OpenEpisode) -> bool:
    return episode.last_seen - episode.onset >= BRIEF or episode.stands


class Ended:
    """The latest episodes that have ended, and the count of all."""

    def __init__(self, dt: float | None) -> None:
        self._dt, self._count = dt or 0.0, 0
        #: Each with the number of samples from the start of its record to that of this one.
        self._episodes: dict[OpenEpisode, int] = {}
        #: Those that were on at either end of the last record, and so may return at a start.
        self._at_starts: set[OpenEpisode] = set()

    def next_number(self) -> int:
        self._count += 1
        return self._count

    def add(self, episode: OpenEpisode) -> None:
        self._episodes = dict([*self._episodes.items(), (episode, 0)][-_MOST_REMEMBERED:])

    def break_record(self, still_open: Sequence[OpenEpisode], samples: int) -> None:
        for each in (x for x in still_open if x.number):
            each.ended = True
            self.add(each)
        self._at_starts = {
            x
            for x, since in self._episodes.items()
            # A record too short to show a fault again says nothing of it.
            if (x in self._at_starts and samples < 2 * _START)
            or x in still_open
            or (not since and (x.onset < _START or x.last_seen > samples - _START))
        }
        self._episodes = {x: since + samples for x, since in self._episodes.items()}

    def just_before(self, onset: int) -> list[OpenEpisode]:
        """Those that showed until shortly before this sample."""
        own = (x for x, since in self._episodes.items() if not since)
        return [x for x in own if onset - x.last_seen <= _PAUSE[0]]

    def take(self, episode: OpenEpisode) -> OpenEpisode | None:
        """The ended episode that this one goes on with, if any."""
        for earlier in reversed(self._episodes):
            alike = (earlier.is_fault and episode.is_fault) or earlier.run == episode.run
            if alike and self._is_soon(earlier, episode) and self.goes_on(earlier, episode):
                del self._episodes[earlier]
                self._at_starts.discard(earlier)
                earlier.resumes = None
                return earlier
        return None

    @staticmethod
    def goes_on(earlier: OpenEpisode, later: OpenEpisode) -> bool:
        """Unless the evidence points elsewhere."""
        before, now = earlier.verdict, later.verdict if later.run else later.found or later.verdict
        if earlier.outside or later.outside:
            return bool(earlier.outside and later.outside)
        if earlier.run or later.run:
            # The channel's own log proves when a run begins and ends, and whose it is.
            return before.channels == now.channels
        if now.clears(before):
            return False
        brief = earlier.last_seen - earlier.onset < RECENT
        at_once = 0 <= later.onset - earlier.last_seen <= _PAUSE[0]
        doubtful = before.blamed and not (before.fits or earlier.on_top)
        if doubtful and brief and at_once:
            # A brief verdict that never fitted well may have been the start of this fault.
            return True
        if not is_established(earlier) and (before.blamed or now.firm):
            return [(x.channel, x.kind) for x in before.blamed] == [
                (x.channel, x.kind) for x in now.blamed
            ]
        if not before.blamed:
            return not now.blamed or now.channels[0] in before.others[:3]
        if not before.firm and now.blamed and now.channels[0] in before.others:
            return True
        # In another part of its range, a nonlinear plant makes one fault look like another.
        least = 1 if now.fits else _ALIKE if now.blamed else _LEADING
        listed = now.suspects if now.blamed else ()
        return all(x in listed or now.explained.get(x, 0) > least for x in before.channels)

    def _is_soon(self, earlier: OpenEpisode, later: OpenEpisode) -> bool:
        """How long a gap between records lasted is not known, so it counts for nothing."""
        since, lasted = self._episodes[earlier], earlier.last_seen - earlier.onset
        pause = since + later.onset - earlier.last_seen
        if abs((pause + lasted) * self._dt - _DAY) <= _PUNCTUAL:
            return True
        if since:
            return earlier in self._at_starts and later.onset < _START
        kinds = [[x.kind for x in each.verdict.blamed] for each in (earlier, later)]
        if _NIGHT[0] <= pause * self._dt <= _NIGHT[1] and kinds[0] == kinds[1]:
            return True
        return pause <= min(max(lasted, _PAUSE[0]), _PAUSE[1])
