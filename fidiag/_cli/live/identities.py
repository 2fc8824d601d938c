"""Keep the ids and the past of open episodes where a diagnosis had to begin anew."""

from dataclasses import asdict, fields, replace
from typing import Any

from fidiag._core.episodes.episode import Episode
from fidiag._core.isolation.verdict import Blame

_MOST_LAPSED = 16


class Identities:
    """Leads from the episodes of the running diagnosis to those that the user is told."""

    def __init__(self) -> None:
        #: The highest id so far.
        self.count = 0
        #: By the diagnosis's own number. None as long as that is the id.
        self._ids: dict[int, int] | None = None
        #: By id, how episodes were told whose onset this diagnosis has not seen.
        self.older: dict[int, Episode] = {}
        #: Open episodes that it did not find at once. A faint one may yet be heard again.
        self.lapsed: list[Episode] = []

    def mark(self) -> dict[str, Any]:
        older, lapsed = (list(map(asdict, each)) for each in (self.older.values(), self.lapsed))
        return {"count": self.count, "ids": self._ids, "older": older, "lapsed": lapsed}

    def resume(self, mark: dict[str, Any]) -> None:
        self.count, self._ids = mark["count"], mark.get("ids")
        self.older = {each["id"]: episode_from(each) for each in mark.get("older", ())}
        self.lapsed = list(map(episode_from, mark.get("lapsed", ())))

    def begin_anew(self, told: list[Episode], found: list[Episode], first: Any) -> list[Episode]:
        """Pair the open episodes with those `found` since the time `first`. Gives the unpaired."""
        self._ids, self.older, left = {}, {}, list(told)
        pairs = [(old, new) for old in told for new in found if _sort(old) == _sort(new)]
        for old, new in sorted(pairs, key=lambda pair: _likeness(*pair), reverse=True):
            if old in left and new.id not in self._ids and _likeness(old, new)[-1]:
                left.remove(old)
                self._ids[new.id] = old.id
                if _is_before(old.start, first):
                    self.older[old.id] = old
        self.lapsed = [*self.lapsed, *left][-_MOST_LAPSED:]
        return left

    def id_of(self, episode: Episode) -> int | None:
        return episode.id if self._ids is None else self._ids.get(episode.id)

    def as_told(self, episode: Episode) -> Episode:
        if self._ids is not None:
            if episode.id not in self._ids:
                self._ids[episode.id] = self._id_for(episode)
            episode = replace(episode, id=self._ids[episode.id])
        self.count = max(self.count, episode.id)
        if (old := self.older.get(episode.id)) is None:
            return episode
        episode = replace(
            episode, start=old.start, record=old.record, last_record=episode.end_record
        )
        if not old.blamed or not {*old.channels} <= _suspects(episode) or old.gist == episode.gist:
            return episode
        # Without its onset a drift looks like a bias, so the verdict that saw the onset stands.
        kept = ("blamed", "other_suspects", "confirmed")
        return replace(episode, **{name: getattr(old, name) for name in kept})

    def _id_for(self, new: Episode) -> int:
        for old in self.lapsed:
            alike = _sort(old) == _sort(new) and old.channels == new.channels
            if alike and not _is_before(old.end, new.start):
                self.lapsed.remove(old)
                self.older[old.id] = old
                return old.id
        return self.count + 1


def episode_from(stored: dict[str, Any]) -> Episode:
    """The reverse of `asdict`. Another release may have stored other fields."""

    def known(kind: Any, given: dict[str, Any]) -> Any:
        return kind(**{x.name: given[x.name] for x in fields(kind) if x.name in given})

    episode: Episode = known(Episode, stored)
    return replace(episode, blamed=tuple(known(Blame, each) for each in stored["blamed"]))


def _sort(episode: Episode) -> tuple[bool, tuple[str, ...]]:
    """What an episode keeps, however its verdict is revised."""
    return episode.is_fault, episode.channels * episode.is_missing


def _suspects(episode: Episode) -> set[str]:
    return {*episode.channels, *episode.other_suspects}


def _likeness(old: Episode, new: Episode) -> tuple[bool, bool, bool]:
    """The last says whether they can be one at all."""
    related = bool(_suspects(old) & _suspects(new)) or not (old.blamed and new.blamed)
    return old.channels == new.channels, str(old.start) == str(new.start), related


def _is_before(time: Any, other: Any) -> bool:
    return isinstance(time, float) == isinstance(other, float) and bool(time < other)
