"""Announce each event of a watch: on standard output, in the history, and to the user's command."""

from dataclasses import asdict, replace
from typing import Any

from fidiag._cli import terminal
from fidiag._cli.live.blindness import Spell
from fidiag._cli.live.hook import Hook
from fidiag._cli.live.identities import Identities, episode_from
from fidiag._cli.live.journal import Journal
from fidiag._cli.live.recent import Recent
from fidiag._cli.live.troubles import Troubles
from fidiag._cli.wording import records
from fidiag._core.episodes.episode import Episode
from fidiag._words.episodes import Teller
from fidiag._words.quantities import time_value

_HEADS = {
    "begin": ("begins", "bold red"),
    "update": ("update", "bold"),
    "end": ("ends", ""),
    "stop": ("still on", ""),
    "blind": ("blind", "bold yellow"),
    "recovered": ("recovered", ""),
}
_NO_EPISODE = Episode(
    start=0, end=0, blamed=(), other_suspects=(), samples=0, record=0, ended=False
)


class Herald:
    def __init__(
        self,
        hook: Hook | None,
        journal: Journal | None,
        recent: Recent,
        troubles: Troubles,
        *,
        as_json: bool,
    ) -> None:
        self._hook, self._journal, self._recent = hook, journal, recent
        self._troubles, self._as_json = troubles, as_json
        #: By id, the episodes that were announced and have not ended.
        self._open: dict[int, Episode] = {}
        self._identities = Identities()
        #: The events of this run, and the ids of the faults that ended or were summed up in it.
        self.events = 0
        self.faults: set[int] = set()

    def mark(self, so_far: list[Episode]) -> dict[str, Any]:
        """`so_far` gives the open episodes as they stand now, long after their last news."""
        known = [each for each in so_far if self._identities.id_of(each) in self._open]
        latest = {each.id: each for each in map(self._identities.as_told, known)}
        opened = [asdict(replace(x, ended=False)) for x in (self._open | latest).values()]
        unwritten = list(self._journal.unwritten) if self._journal else []
        return self._identities.mark() | {"open": opened, "unwritten": unwritten}

    def resume(self, mark: dict[str, Any]) -> None:
        self._identities.resume(mark)
        self._open = {each["id"]: episode_from(each) for each in mark["open"]}
        if self._journal:
            self._journal.unwritten += mark.get("unwritten", ())

    def begin_anew(self, replayed: list[Episode], first: Any, teller: Teller, now: Any) -> None:
        """Go on with a diagnosis that has seen only the samples since `first`, with this news."""
        found = [each for each in {x.id: x for x in replayed}.values() if not each.ended]
        for each in self._identities.begin_anew(list(self._open.values()), found, first):
            self._tell(replace(each, ended=True), teller, now)
        for each in found:
            revised = self._identities.id_of(each) in self._open
            self.announce(replace(each, revised=revised), teller, now)

    def announce(
        self, episode: Episode, teller: Teller, now: Any, *, stopping: bool = False
    ) -> None:
        """When `stopping`, an episode is summed up though it has not ended."""
        episode = self._identities.as_told(episode)
        before = self._open.get(episode.id)
        if episode.ended or not (episode.revised and before and before.gist == episode.gist):
            self._tell(episode, teller, now, stopping=stopping)

    def announce_spell(self, spell: Spell, teller: Teller) -> None:
        """It has the keys of an episode, so that a program can treat all events alike."""
        row = dict.fromkeys(next(records(_NO_EPISODE, teller, ongoing=True)))
        for name in ("start", "end"):
            stamp = getattr(spell, name)
            row[name] = None if stamp is None else time_value(stamp, utc=teller.utc)
        row |= {"other_suspects": (), "symptoms": (), "ongoing": spell.end is None}
        rows = [{"event": spell.event} | row | {"cause": spell.cause}]
        self._print(rows, spell.event, spell.text)
        self._pass_on(rows, spell.text, hook=True)

    def _tell(self, episode: Episode, teller: Teller, now: Any, *, stopping: bool = False) -> None:
        announced, self._open[episode.id] = episode.id in self._open, episode
        if episode.ended:
            del self._open[episode.id]
            self.faults.update([episode.id] * (episode.verdict != "unfamiliar"))
        event = "end" if episode.ended else "update" if episode.revised else "begin"
        ongoing = stopping or not episode.ended
        rows = [{"event": event} | row for row in records(episode, teller, ongoing=ongoing)]
        stand_ins = self._recent.stand_ins(episode)
        account = teller.tell(episode, open_at=now if ongoing else None, stand_ins=stand_ins)
        self._print(rows, "stop" if stopping else event, f"({episode.verdict}) {account}")
        if announced or not stopping:
            self._pass_on(rows, str(account), hook=event != "update" and not stopping)

    def _print(self, rows: list[dict[str, Any]], head: str, text: str) -> None:
        self.events += 1
        word, style = _HEADS[head]
        try:
            if self._as_json:
                for row in rows:
                    terminal.print_json(row)
            else:
                terminal.entry(f"{word:<10}", text, style)
        except BrokenPipeError:
            raise
        except OSError as error:
            terminal.forget_unwritten()
            self._troubles.note("failed write", f"An event cannot be printed: {error.strerror}.")

    def _pass_on(self, rows: list[dict[str, Any]], text: str, *, hook: bool) -> None:
        rows = [row | {"text": text} for row in rows]
        if self._journal:
            self._journal.add(rows)
        for row in rows if self._hook and hook else ():
            assert self._hook
            self._hook.run(row)
