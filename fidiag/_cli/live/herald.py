"""Announce each event of a watch: on standard output, and to the user's command."""

from dataclasses import replace
from typing import Any

from fidiag._cli import terminal
from fidiag._cli.live.hook import Hook
from fidiag._cli.live.memory import slot_of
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
        #: The episodes that were announced and have not ended, by `slot_of`.
        self.open: dict[str, Episode] = {}
        self.events = self.ended = 0
        # The starts of episodes that are older than the samples which a restart replayed.
        self._starts: dict[str, Any] = {}

    def resume(
        self, told: dict[str, Episode], replayed: list[Episode], first: Any
    ) -> list[Episode]:
        """Go on from what was `told` before a restart. Gives the events that are still owed.

        `replayed` are the events of the samples that were kept, of which `first` is the time.
        """
        self.open = dict(told)
        latest = {slot_of(episode): episode for episode in replayed}
        found = {slot: episode for slot, episode in latest.items() if not episode.ended}
        self._starts = {
            slot: each.start
            for slot, each in told.items()
            if slot in found and type(each.start) is type(first) and each.start < first
        }
        over = [replace(each, ended=True) for slot, each in told.items() if slot not in found]
        return over + [replace(each, revised=False) for at, each in found.items() if at not in told]

    def announce(
        self, episode: Episode, teller: Teller, now: Any, *, stopping: bool = False
    ) -> None:
        """When `stopping`, an episode is summed up though it has not ended."""
        slot = slot_of(episode)
        episode = replace(episode, start=self._starts.get(slot, episode.start))
        self.open[slot] = episode
        if episode.ended:
            del self.open[slot]
            self._starts.pop(slot, None)
        self.events, self.ended = self.events + 1, self.ended + episode.ended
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
