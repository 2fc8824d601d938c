"""Notice that nothing is being checked, so that silence cannot pass for health."""

import time
from typing import Any, NamedTuple

from fidiag._api.history import BLIND, RECOVERED
from fidiag._core.data.frames import FRAME
from fidiag._core.episodes.episode import patience_with_blanks
from fidiag._words.episodes import Teller

# It is blind after this many horizons without a checked sample, or without a row by the clock.
_HORIZONS = 5
_LEAST_SECONDS = 10.0


class Spell(NamedTuple):
    """The news that a blind spell has begun, or has ended."""

    event: str
    #: The log's time of the last sample that was checked, or else of the first. None without any.
    start: Any
    end: Any
    cause: str
    text: str


class Blindness:
    def __init__(self, horizon: int, dt: float, hold: float, seconds: float | None) -> None:
        self._most = _HORIZONS * horizon
        # A lost channel becomes an episode of its own, and then the others are checked again.
        self._most_partial = max(self._most, patience_with_blanks(horizon) + horizon + 2 * FRAME)
        self._patience = seconds or max(self._most * dt + hold, _LEAST_SECONDS)
        #: The samples that were not checked, since when, and the cause if that has been told.
        self._count, self._cause = 0, ""
        self._since: Any = None
        self.hear()

    def mark(self) -> tuple[int, Any, str, float]:
        return self._count, self._since, self._cause, self._heard

    def resume(self, mark: tuple[int, Any, str, float]) -> None:
        self._count, self._since, self._cause, self._heard = mark

    def hear(self) -> None:
        """A new row has come."""
        self._heard = time.time()

    def on_silence(self, teller: Teller) -> Spell | None:
        if self._cause or (seconds := time.time() - self._heard) < self._patience:
            return None
        last = "" if self._since is None else f" after {teller.time(self._since)}"
        text = f"Nothing was checked{last}: no row has come for {seconds:,.0f} s. Check the logger."
        return self._begun("no rows", text)

    def on_sample(self, now: Any, *, checked: bool, empty: bool) -> bool:
        """Whether it begins or ends a spell, which `news` then gives."""
        self._count = 0 if checked else self._count + 1
        if not self._cause and (checked or self._since is None):
            self._since = now
        most = self._most if empty else self._most_partial
        return checked if self._cause else self._count >= most

    @property
    def is_worth_a_warning(self) -> bool:
        return self._count == self._most

    def complaint(self, now: Any, reason: str, teller: Teller) -> str:
        samples = f"{self._count} samples up to {teller.time(now)}"
        return f"Nothing could be checked in the {samples}: {reason}."

    def news(self, now: Any, reason: str, teller: Teller) -> Spell:
        if not self._cause:
            return self._begun("no valid rows", self.complaint(now, reason, teller))
        start, cause, self._since, self._cause = self._since, self._cause, now, ""
        since = "" if start is None else f" from {teller.time(start)}"
        text = f"There were {cause}{since} until {teller.time(now)}, when checking began again."
        return Spell(RECOVERED, start, now, cause, text)

    def _begun(self, cause: str, text: str) -> Spell:
        self._cause = cause
        return Spell(BLIND, self._since, None, cause, text)
