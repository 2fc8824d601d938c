"""An episode, and the running verdict in a result from which it is read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fidiag._core.checks import Flags, Floats

#: A result holds a kind as its place here, and a way likewise. Stored results fix both orders.
KINDS = ("", "bias", "drift", "gain", "noise", "frozen", "stuck", "missing", "other")
WAYS = ("", "high", "low", "erratic")
#: An episode is dated back by less than this many samples.
MOST_AGE = 8192

Rows: TypeAlias = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Blame:
    channel: str
    confidence: float
    #: Typical of the episode, in the channel's units.
    size: float
    kind: str = "other"
    #: What suits the kind: a drift's rate, a gain's factor, a noise's deviation or a stuck value.
    amount: float = math.nan


@dataclass(frozen=True, kw_only=True)
class Episode:
    start: Any
    end: Any
    #: The best explanation. Empty when nothing explains the residual.
    blamed: tuple[Blame, ...]
    other_suspects: tuple[str, ...]
    #: Pairs of a channel and a way, the largest departure first.
    symptoms: tuple[tuple[str, str], ...] = ()
    #: False if a blamed sensor has no other to confirm it: a change in the process looks the same.
    confirmed: bool = True
    #: The number of alarmed samples.
    samples: int
    record: int
    #: False while the episode is still going on.
    ended: bool
    #: Whether this is a new verdict on an episode that was announced before.
    revised: bool = False

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(blame.channel for blame in self.blamed)

    @property
    def verdict(self) -> str:
        if not self.blamed:
            return "unexplained"
        return "ambiguous" if self.other_suspects else "isolated"


@dataclass(frozen=True)
class Bulletins:
    """The result variables that hold the running verdict, one row a sample. Zero means none."""

    sustained: Floats
    episode: NDArray[np.int64]
    episode_heard: Flags
    episode_age: NDArray[np.int64]
    episode_confidence: NDArray[np.float32]
    episode_confirmed: Flags
    episode_rank: NDArray[np.int8]
    episode_kind: NDArray[np.int8]
    episode_size: NDArray[np.float32]
    episode_amount: NDArray[np.float32]
    episode_symptom: NDArray[np.int8]

    @classmethod
    def blank(cls, samples: int, channels: int) -> "Bulletins":
        wide = (samples, channels)
        return cls(
            sustained=np.zeros(samples),
            episode=np.zeros(samples, np.int64),
            episode_heard=np.zeros(samples, bool),
            episode_age=np.zeros(samples, np.int64),
            episode_confidence=np.zeros(samples, np.float32),
            episode_confirmed=np.zeros(samples, bool),
            episode_rank=np.zeros(wide, np.int8),
            episode_kind=np.zeros(wide, np.int8),
            episode_size=np.zeros(wide, np.float32),
            episode_amount=np.zeros(wide, np.float32),
            episode_symptom=np.zeros(wide, np.int8),
        )

    def __getitem__(self, rows: slice) -> "Bulletins":
        return Bulletins(**{name: values[rows] for name, values in vars(self).items()})


def symptom_code(rank: int, way: str) -> int:
    return 10 * rank + WAYS.index(way)


def verdict_of(row: Rows, names: Sequence[str]) -> dict[str, Any]:
    """The fields of an `Episode` that one row of bulletins gives."""
    ranks, symptoms = row["episode_rank"], row["episode_symptom"]
    blamed = [
        Blame(
            names[at],
            _short(row["episode_confidence"]),
            _short(row["episode_size"][at]),
            KINDS[row["episode_kind"][at]],
            _short(row["episode_amount"][at]),
        )
        for at in np.flatnonzero(ranks == 1).tolist()
    ]
    return {
        "blamed": tuple(blamed),
        "confirmed": bool(row["episode_confirmed"]) or not blamed,
        "other_suspects": tuple(
            names[at] for at in np.argsort(ranks, kind="stable") if ranks[at] > 1
        ),
        "symptoms": tuple(
            (names[at], WAYS[symptoms[at] % 10]) for at in np.argsort(symptoms) if symptoms[at]
        ),
    }


def patience_with_blanks(horizon: int) -> int:
    """A channel is missing once it has had no value for this many samples."""
    return max(3 * horizon, 60)


def _short(number: Any) -> float:
    """A single-precision number, without the digits that widening would make up."""
    return float(str(np.float32(number)))
