"""The result variables that hold the running verdicts, and from which episodes are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.frames import FRAME
from fidiag._core.episodes.episode import KINDS, WAYS, Rows
from fidiag._core.episodes.history import History
from fidiag._core.episodes.open_episode import OpenEpisode
from fidiag._core.isolation.verdict import Blame
from fidiag._core.model.model import Model

_LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class Bulletins:
    """One row a sample. Zero means none. Each tells of one episode, and open ones take turns."""

    sustained: Floats
    judged: Flags
    episode: NDArray[np.int64]
    episode_id: NDArray[np.int64]
    episode_ended: Flags
    episode_heard: Flags
    episode_age: NDArray[np.int64]
    episode_silence: NDArray[np.int32]
    episode_confidence: NDArray[np.float32]
    episode_confirmed: Flags
    episode_rank: NDArray[np.int8]
    episode_kind: NDArray[np.int8]
    episode_size: NDArray[np.float32]
    episode_amount: NDArray[np.float32]
    episode_symptom: NDArray[np.int8]
    episode_other_kind: NDArray[np.int8]

    @classmethod
    def blank(cls, samples: int, channels: int) -> "Bulletins":
        wide = (samples, channels)
        return cls(
            sustained=np.zeros(samples),
            judged=np.zeros(samples, bool),
            episode=np.zeros(samples, np.int64),
            episode_id=np.zeros(samples, np.int64),
            episode_ended=np.zeros(samples, bool),
            episode_heard=np.zeros(samples, bool),
            episode_age=np.zeros(samples, np.int64),
            episode_silence=np.zeros(samples, np.int32),
            episode_confidence=np.zeros(samples, np.float32),
            episode_confirmed=np.zeros(samples, bool),
            episode_rank=np.zeros(wide, np.int8),
            episode_kind=np.zeros(wide, np.int8),
            episode_size=np.zeros(wide, np.float32),
            episode_amount=np.zeros(wide, np.float32),
            episode_symptom=np.zeros(wide, np.int8),
            episode_other_kind=np.zeros(wide, np.int8),
        )

    def __getitem__(self, rows: slice) -> "Bulletins":
        return Bulletins(**{name: values[rows] for name, values in vars(self).items()})


def kind_names(model: Model) -> tuple[str, ...]:
    """A result holds a kind as its place among these."""
    proved = (getattr(each.component, "kind", "") or "" for each in model.detectors)
    return tuple(dict.fromkeys([*KINDS, *(each.recipe.name for each in model.kinds), *proved]))


def write_evidence(history: History, into: Bulletins, samples: Indices) -> None:
    """Each sample gets that of the last frame that is whole by then."""
    decided = (samples + 1) // FRAME
    if decided[-1] > history.first_frame:
        frames = np.maximum(decided - 1, history.first_frame)
        span, rows = (int(frames[0]), int(frames[-1]) + 1), frames - frames[0]
        evidence = np.maximum(*(history.frames.get(x, *span) for x in ("healthy", "recent")))
        into.sustained[:] = evidence[rows] * (decided > 0)
        judged = np.asarray(history.frames.get("weights", *span).any(axis=1))
        into.judged[:] = judged[rows] & (decided > 0)


def write_episodes(
    model: Model,
    closed: Sequence[OpenEpisode],
    told: Mapping[OpenEpisode, Indices | int],
    into: Bulletins,
    samples: Indices,
) -> None:
    """`told` gives for each open episode when it had last been seen, at each sample."""
    into.episode[:] = [0, *(each.number for each in told if each.is_fault)][-1]
    turns, decided = samples % max(len(told), 1), (samples + 1) // FRAME * FRAME - 1
    for at, each in enumerate(closed):
        turns[at] = -1
        _write_verdict(model, each, into, np.array([at]), samples[[at]], each.last_seen)
    for at, (each, last) in enumerate(told.items()):
        # What showed in the last frame is taken to go on.
        goes_on, rows = (
            (last >= decided) | bool(each.run or each.outside),
            np.flatnonzero(turns == at),
        )
        _write_verdict(
            model, each, into, rows, samples[rows], np.where(goes_on, samples, last)[rows]
        )


def _write_verdict(
    model: Model,
    episode: OpenEpisode,
    into: Bulletins,
    rows: Indices,
    samples: Indices,
    last_seen: Indices | int,
) -> None:
    verdict, place, kinds = episode.verdict, model.channels.index, kind_names(model)
    into.episode_id[rows], into.episode_ended[rows] = episode.number, episode.ended
    into.episode_age[rows] = samples - episode.onset
    into.episode_silence[rows] = silence = np.minimum(samples - last_seen, 2**30)
    into.episode_heard[rows], into.episode_confirmed[rows] = silence == 0, verdict.confirmed
    into.episode_confidence[rows] = min((each.confidence for each in verdict.blamed), default=0)
    for rank, name in enumerate(verdict.others, 2):
        into.episode_rank[rows, place(name)] = min(rank, 127)
    for rank, (name, way) in enumerate(verdict.symptoms, 1):
        into.episode_symptom[rows, place(name)] = 10 * rank + WAYS.index(way)
    for blame in verdict.blamed:
        at, size = place(blame.channel), np.asarray(blame.size)
        if blame.kind in model.growing_kinds:
            size = blame.amount * np.asarray(last_seen - episode.onset + 1) * model.layout.step / 2
        into.episode_rank[rows, at], into.episode_kind[rows, at] = 1, kinds.index(blame.kind)
        into.episode_other_kind[rows, at] = kinds.index(blame.other_kind)
        into.episode_size[rows, at] = np.clip(size, -_LARGEST, _LARGEST)
        into.episode_amount[rows, at] = np.clip(blame.amount, -_LARGEST, _LARGEST)
    for name, value, bound in episode.outside:
        into.episode_kind[rows, place(name)] = kinds.index("unfamiliar")
        into.episode_amount[rows, place(name)] = np.clip(value, -_LARGEST, _LARGEST)
        into.episode_size[rows, place(name)] = np.clip(bound, -_LARGEST, _LARGEST)


def verdict_of(row: Rows, names: Sequence[str], kinds: Sequence[str] = KINDS) -> dict[str, Any]:
    """The fields of an `Episode` that one row of bulletins gives."""
    ranks, symptoms = row["episode_rank"], row["episode_symptom"]
    size, amount, kind = (row[f"episode_{name}"] for name in ("size", "amount", "kind"))
    confidence = _short(row["episode_confidence"])
    other = row.get("episode_other_kind", np.zeros_like(kind))
    blamed = tuple(
        Blame(
            names[at],
            confidence,
            _short(size[at]),
            kinds[kind[at]],
            _short(amount[at]),
            kinds[other[at]],
        )
        for at in np.flatnonzero(ranks == 1).tolist()
    )
    return {
        "blamed": blamed,
        "confirmed": bool(row["episode_confirmed"]) or not blamed,
        "other_suspects": tuple(
            names[at] for at in np.argsort(ranks, kind="stable") if ranks[at] > 1
        ),
        "symptoms": tuple(
            (names[at], WAYS[symptoms[at] % 10]) for at in np.argsort(symptoms) if symptoms[at]
        ),
        "outside": tuple(
            (names[at], _short(amount[at]), _short(size[at]))
            for at in np.flatnonzero(kind == KINDS.index("unfamiliar")).tolist()
        ),
    }


def _short(number: Any) -> float:
    """A single-precision number, without the digits that widening would make up."""
    return float(str(np.float32(number)))
