"""How each taught fault, and each process fault of a known plant, shows in the streams."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.data.frames import FRAME, in_frames, run_lengths
from fidiag._core.isolation.haar import level_covariances
from fidiag._core.model.lesson import Lesson
from fidiag._core.model.model import Model
from fidiag._core.model.reference import Stream
from fidiag._core.residuals.bank import Bank
from fidiag._core.residuals.learning import kernel_mix

# An example must hold this many samples that a stream can judge.
_LEAST_SAMPLES = 16
# A course is averaged over spans of ages, each this many times as old as the one before.
_AGEING = 1.5


@dataclass(frozen=True, eq=False)
class Pattern:
    """What a fault does to one stream's rows."""

    #: age × row: how it shifts them. The last age lasts.
    course: Floats
    #: As `level_covariances` gives it, their scatter about that. None if it adds none.
    scatter: Floats | None = None

    @classmethod
    def of_rows(cls, rows: Floats) -> "Pattern":
        shift = rows.mean(axis=0)
        return cls(shift[None], level_covariances(rows - shift, 6))

    @classmethod
    def from_onset(cls, rows: Floats, ages: Indices, stride: int) -> "Pattern":
        """The shift at each age, for rows of these ages."""
        spans = (np.log1p(ages * stride / (2 * FRAME)) / np.log(_AGEING)).astype(np.intp)
        members = spans == np.unique(spans)[:, None]
        means = members / members.sum(axis=1, keepdims=True)
        every = np.arange(ages.max() + 1)
        course = np.array([np.interp(every, means @ ages, each) for each in (means @ rows).T]).T
        return cls(course, level_covariances(rows - course[ages], 6))

    def swings(self, healthy: Floats) -> bool:
        """Whether its scatter beyond the `healthy` one is more than a small part of it."""
        if self.scatter is None:
            return False
        noise = healthy[1, 0].diagonal()
        excess = np.sum(self.scatter[1, 0].diagonal() / noise - 2)
        return bool(excess > np.sum(self.course[-1] ** 2 / noise) / 2)


@dataclass(frozen=True, eq=False)
class Signature:
    #: Its number among the model's channels.
    channel: int
    #: By stream, where the example was long enough for it.
    patterns: dict[int, Pattern]
    #: Whether the same with the opposite sign is another fault, as for a leak.
    signed: bool = False
    #: Its size in the units that are reported, or NaN if those are not known.
    unit: float = 1.0
    lesson: Lesson | None = None
    #: Whether its stream's generator can run with it, so that the pattern is only its mean.
    runs: bool = False
    #: For a lesson, the same with the shift that its example had at each age.
    from_onset: dict[int, Pattern] = field(default_factory=dict)


def signatures_of(model: Model, bank: Bank) -> list[Signature]:
    return [*_given(model, bank), *_taught(model, bank)]


def shifts_of(signatures: Sequence[Signature], bank: Bank) -> list[Floats]:
    """For each stream, signature × row: where each leaves the rows in the end."""
    shifts = [np.zeros((len(signatures), len(stream.offset))) for stream in bank.streams]
    for number, each in enumerate(signatures):
        for at, pattern in each.patterns.items():
            shifts[at][number] = pattern.course[-1]
    return shifts


def _given(model: Model, bank: Bank) -> Iterator[Signature]:
    for name, dictionary in model.untaught().process_faults.items():
        own = next((at for at, x in enumerate(bank.streams) if name in x.process_faults), None)
        if own is not None:
            yield _of_filter(model, name, bank.streams[own], own)
            continue
        courses = {
            at: np.cumsum((kernel_mix(stream, model).T @ dictionary).T[::-1], axis=0)
            for at, stream in enumerate(bank.streams)
            if stream.extrapolates and stream.filter is None
        }
        yield Signature(model.channels.index(name), {at: Pattern(x) for at, x in courses.items()})


def _of_filter(model: Model, name: str, stream: Stream, at: int) -> Signature:
    assert stream.filter is not None
    unit = stream.process_faults[name]
    course = np.cumsum(model.process_faults[name][: stream.filter.width].T[::-1], axis=0) * unit
    pattern = Pattern(course if stream.projection is None else course @ stream.projection)
    signed = name in stream.filter.fitted.get("one_way", ())
    return Signature(model.channels.index(name), {at: pattern}, signed, unit, runs=True)


def _taught(model: Model, bank: Bank) -> Iterator[Signature]:
    firsts: dict[str, float] = {}
    for lesson in model.lessons.each:
        places = in_frames(lesson.example)
        values = (lesson.example.values[places] - bank.excerpt.centre) / model.scale
        values[places < 0] = np.nan
        shown, energy = lesson.shown[places] & (places >= 0), 1e-300
        ages = run_lengths(shown[:, None], ~shown[:, None], np.zeros(1, np.intp))[:, 0] - 1
        patterns, from_onset = {}, {}
        for at, rows in enumerate(bank.run(*bank.led_in(values))[0]):
            stream = bank.streams[at]
            last = slice(stream.stride - 1, None, stream.stride)
            own = rows.values[taken := rows.sound & shown[last]]
            if len(own) >= max(_LEAST_SAMPLES / stream.stride, 4):
                patterns[at] = Pattern.of_rows(own)
                own_ages = ages[last][taken] // stream.stride
                from_onset[at] = Pattern.from_onset(own, own_ages, stream.stride)
                energy += np.mean(
                    np.maximum((own**2).mean(axis=0) / bank.noise[at].diagonal() - 1, 0)
                )
        unit = (energy / firsts.setdefault(lesson.name, energy)) ** 0.5 if lesson.novel else np.nan
        if patterns:
            channel = model.channels.index(lesson.name)
            yield Signature(channel, patterns, lesson.novel, unit, lesson, from_onset=from_onset)
