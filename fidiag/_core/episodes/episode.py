"""An episode, as it is told."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from numpy.typing import NDArray

from fidiag._core.isolation.verdict import Blame

#: A result holds a kind as its place here, and a way likewise. Stored results fix both orders.
KINDS = ("", "bias", "drift", "gain", "noise", "frozen", "stuck", "missing", "other", "unfamiliar")
WAYS = ("", "high", "low", "erratic")
#: An episode is dated back by less than this many samples.
MOST_AGE = 8192

Rows: TypeAlias = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, kw_only=True)
class Episode:
    #: The same from its beginning to its end.
    id: int = 0
    start: Any
    end: Any
    #: The best explanation. Empty when nothing explains the residual.
    blamed: tuple[Blame, ...]
    other_suspects: tuple[str, ...]
    #: Pairs of a channel and a way, the largest departure first.
    symptoms: tuple[tuple[str, str], ...] = ()
    #: False if a blamed sensor has no other to confirm it: a change in the process looks the same.
    confirmed: bool = True
    #: For unfamiliar running: each channel that is out of range, its value and the range's end.
    outside: tuple[tuple[str, float, float], ...] = ()
    #: The number of alarmed samples.
    samples: int
    record: int
    #: That of its end, if it has come back in a later one.
    last_record: int | None = None
    #: False while the episode is still going on.
    ended: bool
    #: Whether this is a new verdict on an episode that was announced before.
    revised: bool = False

    @property
    def end_record(self) -> int:
        return self.record if self.last_record is None else self.last_record

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(blame.channel for blame in self.blamed)

    @property
    def verdict(self) -> str:
        if not self.blamed:
            return "unfamiliar" if self.outside else "unexplained"
        return "ambiguous" if self.other_suspects else "isolated"

    @property
    def is_missing(self) -> bool:
        return any(blame.kind == "missing" for blame in self.blamed)

    @property
    def is_fault(self) -> bool:
        """Neither a missing channel nor unfamiliar running."""
        return not self.is_missing and self.verdict != "unfamiliar"

    @property
    def gist(self) -> Any:
        """What a revision of its verdict must change, to be worth telling."""
        return [(blame.channel, blame.kind) for blame in self.blamed], self.verdict


def patience_with_blanks(horizon: int) -> int:
    """A channel is missing once it has had no value for this many samples."""
    return max(3 * horizon, 60)
