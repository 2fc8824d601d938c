"""Times, numbers and episodes, for people and as JSON."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fidiag._cli import terminal
from fidiag._core.episodes.episode import Episode
from fidiag._core.episodes.table import episode_rows
from fidiag._errors import listing


def percent(share: float, digits: int = 0) -> str:
    """A share short of the whole is never rounded up to 100 %."""
    if math.isnan(share):
        return ""
    return f"{min(100 * share, 100 - 10**-digits) if share < 1 - 1e-9 else 100:.{digits}f} %"


def time_value(stamp: Any, *, utc: bool = False) -> str | float:
    """A date in ISO 8601, or a number."""
    stamp = np.asarray(stamp)
    if stamp.dtype.kind == "M":
        text = str(np.datetime_as_string(stamp, "us"))
        return text.removesuffix("000").removesuffix(".000") + "Z" * utc
    number = float(stamp / np.timedelta64(1, "s") if stamp.dtype.kind == "m" else stamp)
    # Fifteen digits drop the rounding error of 3 × 0.1.
    return int(number) if number.is_integer() else float(f"{number:.15g}")


def time_text(stamp: Any, *, timed: bool = True, utc: bool = False) -> str:
    value = time_value(stamp)
    if isinstance(value, str):
        return value.replace("T", " ") + " UTC" * utc
    return f"{value:.12g} s" if timed else f"sample {value:.12g}"


@dataclass(frozen=True)
class Wording:
    """Words episodes in a model's units. Unless `timed`, the time axis counts samples."""

    units: Mapping[str, str]
    timed: bool
    utc: bool

    def time(self, stamp: Any) -> str:
        return time_text(stamp, timed=self.timed, utc=self.utc)

    def size(self, channel: str, size: float) -> str:
        number = f"{size:+,.0f}" if 1e3 <= abs(round(size, 0)) < 1e6 else f"{size:+.3g}"
        return f"{number} {self.units.get(channel, '')}".strip() if math.isfinite(size) else ""

    def records(self, episode: Episode, *, ongoing: bool) -> Iterator[dict[str, Any]]:
        """The rows of `fidiag.events`: one for each blamed channel."""
        for row in episode_rows(episode, self.units):
            start, end = (time_value(row[name], utc=self.utc) for name in ("start", "end"))
            yield row | {"start": start, "end": end if episode.ended else None, "ongoing": ongoing}

    def print_table(self, episodes: Sequence[Episode], *, with_record: bool) -> None:
        rows, remarks = [], []
        for episode in episodes:
            span = [
                str(episode.record) * with_record,
                *(time_text(stamp, timed=self.timed) for stamp in (episode.start, episode.end)),
            ]
            found = [
                [name, self.size(name, size), percent(confidence)]
                for name, confidence, size in blamed(episode)
            ] or [["(unexplained)", "", ""]]
            rows += [span + cells for cells in found]
            remarks += [""] * (len(found) - 1) + [doubt(episode)]
        times = [name + " (UTC)" * self.utc for name in ("start", "end")]
        terminal.table(["record", *times, "channel", "size", "confidence"], rows, remarks)


def blamed(episode: Episode) -> list[tuple[Any, float, float]]:
    return [(each.channel, each.confidence, each.size) for each in episode.blamed]


def doubt(episode: Episode) -> str:
    others = episode.other_suspects
    return f"cannot rule out {listing(others, limit=len(others))}" if others else ""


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
