"""Episodes as JSON, and tables over channels."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from fidiag._cli import terminal
from fidiag._core.episodes.episode import Episode
from fidiag._core.episodes.table import episode_rows
from fidiag._words.episodes import Teller
from fidiag._words.quantities import percent, time_text, time_value

__all__ = ["percent", "print_matrix", "records", "time_text"]


def records(episode: Episode, teller: Teller, *, ongoing: bool) -> Iterator[dict[str, Any]]:
    """The rows of `fidiag.events`: one for each blamed channel."""
    for row in episode_rows(episode, teller.units):
        start, end = (time_value(row[name], utc=teller.utc) for name in ("start", "end"))
        yield row | {"start": start, "end": end if episode.ended else None, "ongoing": ongoing}


def print_matrix(title: str, names: Iterable[str], cells: Sequence[Sequence[str]]) -> bool:
    """A table over two sets of channels, headed by name or else by number, if either fits."""
    named = [[name, *row] for name, row in zip(names, cells, strict=True)]
    numbered = [[f"{at} {name}", *row] for at, (name, *row) in enumerate(named)]
    for headings, rows in (
        (["", *(row[0] for row in named)], named),
        (["", *map(str, range(len(named)))], numbered),
    ):
        if terminal.fits([headings, *rows]):
            terminal.say(title)
            terminal.table(headings, rows)
            return True
    return False
