"""Announce each event of a watch: on standard output, and to the user's command."""

from dataclasses import replace
from typing import Any

from fidiag._cli import terminal
from fidiag._cli.live.hook import Hook
from fidiag._cli.live.recent import Recent
from fidiag._cli.wording import records
from fidiag._core.episodes.episode import Episode
from fidiag._words.episodes import Teller

_HEADS = {
    "begin": ("begins", "bold red"),
    "update": ("update", "bold"),
    "end": ("ends", ""),
    "stop": ("still on", ""),
}


class Herald:
    def __init__(self, hook: Hook | None, recent: Recent, *, as_json: bool) -> None:
        self._hook, self._recent, self._as_json = hook, recent, as_json
        #: By id, the episodes that were announced and have not ended. And the highest id so far.
        self.open: dict[int, Episode] = {}
        self.count = self.events = self.ended = 0
        # A restart numbers the episodes afresh, so this leads back to the ids that were told.
        self._ids: dict[int, int] = {}
        self._offset = 0
        # The starts of episodes that are older than the samples which a restart replayed.
        self._starts: dict[int, Any] = {}
        self._counted: set[int] = set()

    def resume(
        self, told: list[Episode], count: int, replayed: list[Episode], first: Any
    ) -> list[Episode]:
        """Go on from what was `told` before a restart. Gives the events that are still owed.

        `replayed` are the events of the samples that were kept, of which `first` is the time.
        """
        latest = {episode.id: episode for episode in replayed}
        found, over = [episode for episode in latest.values() if not episode.ended], []
        self.open, self.count = {each.id: each for each in told}, count
        self._offset = count - max(latest, default=0)
        for each in told:
            alike = [x for x in found if _sort(x) == _sort(each)]
            same = max(
                alike,
                key=lambda x: (x.channels == each.channels, x.start == each.start),
                default=None,
            )
            if same is None:
                # No episode of this run has that number.
                number = max([0, *latest]) - 2**32 - each.id
                over.append(replace(each, id=number, ended=True))
            else:
                number = found.pop(found.index(same)).id
                if type(each.start) is type(first) and each.start < first:
                    self._starts[each.id] = each.start
            self._ids[number] = each.id
        for each in found:
            self._offset, self.count = self._offset + 1, self.count + 1
            self._ids[each.id] = self.count
        return over + [replace(each, revised=False) for each in found]

    def announce(
        self, episode: Episode, teller: Teller, now: Any, *, stopping: bool = False
    ) -> None:
        """When `stopping`, an episode is summed up though it has not ended."""
        number = self._ids.get(episode.id, episode.id + self._offset * (episode.id > 0))
        episode = replace(episode, id=number, start=self._starts.get(number, episode.start))
        self.open[number], self.count = episode, max(self.count, number)
        if episode.ended:
            del self.open[number]
            self.ended += number not in self._counted and episode.verdict != "unfamiliar"
            self._counted.add(number)
        self.events += 1
        event = "end" if episode.ended else "update" if episode.revised else "begin"
        ongoing = stopping or not episode.ended
        rows = [{"event": event} | row for row in records(episode, teller, ongoing=ongoing)]
        stand_ins = self._recent.stand_ins(episode)
        account = teller.tell(episode, open_at=now if ongoing else None, stand_ins=stand_ins)
        if self._as_json:
            for row in rows:
                terminal.print_json(row)
        else:
            word, style = _HEADS["stop" if stopping else event]
            terminal.entry(f"{word:<10}", f"({episode.verdict}) {account}", style)
        if self._hook and event != "update" and not stopping:
            for row in rows:
                self._hook.run(row | {"text": str(account)})


def _sort(episode: Episode) -> tuple[bool, tuple[str, ...]]:
    """What an episode keeps, however its verdict is revised."""
    return episode.is_fault, episode.channels * episode.is_missing
