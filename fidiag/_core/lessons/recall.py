"""Match a stretch against the lessons.

The yardstick is a law that is learnt from the stretch itself. A lesson fits if it gains nearly as
much over health as that does, so a fault that was never taught fits none, however loud it is. The
stretch's law must explain the example too, or a varied example would cover any steady fault.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fidiag._core.baseline.hearing import Hearing
from fidiag._core.checks import Floats
from fidiag._core.data.signals import Block
from fidiag._core.lessons.law import Law
from fidiag._core.lessons.lesson import Lesson
from fidiag._core.lessons.traits import Traits

#: Fewer samples than this say nothing of a fault's scatter.
LEAST_SAMPLES = 24
#: The multiples of an example's size that are tried.
SIZES = 2 ** np.linspace(-3, 3, 49)
# A short stretch shows only a part of what its example did, so the way back counts less.
_BACKWARD = 0.25
# A fault that only swings fits about as well with either sign.
_SIGN_LEAD = 0.02
_MOST_REMEMBERED, _MOST_TESTED, _SHORTEST_START = 16, 512, 96


@dataclass(frozen=True, eq=False)
class Sample:
    """Traits of one fault, and their own law."""

    #: No more than suffice to test another law on.
    rows: Floats
    count: int
    law: Law
    #: In nats a sample: what mere loudness gains, and what its own law gains beyond that.
    loudness: float
    yardstick: float

    def explained_by(self, law: Law, sizes: Floats) -> tuple[float, float]:
        """The share of the yardstick that the law gains at the best size, and that size."""
        shares = (law.gains(self.rows, sizes) - self.loudness) / self.yardstick
        return float(shares.max()), float(sizes[shares.argmax()])


@dataclass(frozen=True, eq=False)
class Match:
    lesson: Lesson
    law: Law
    #: From 0 to about 1.
    fit: float
    #: As a multiple of this example, and of the first one of its name.
    multiple: float
    size: float
    #: Whether the stretch is about as long as the example, which says nothing of what comes next.
    outlasted: bool


class Recall:
    """The laws of the lessons, in the traits of one baseline."""

    def __init__(self, traits: Traits, lessons: Sequence[Lesson], used: list[int]) -> None:
        self.traits = traits
        #: Each with its whole example first, and then the first half, quarter and so on.
        self._examples: list[tuple[Lesson, list[Sample]]] = []
        for lesson in lessons:
            example = Block(lesson.example.values[:, used], lesson.example.fresh)
            rows = traits.of_block(example, lesson.shown)
            if len(rows) >= LEAST_SAMPLES:
                halvings = range(max((len(rows) // _SHORTEST_START).bit_length(), 1))
                starts = [self._sample(rows[: len(rows) >> times]) for times in halvings]
                self._examples.append((lesson, starts))

    def matches(self, rows: Floats) -> list[Match]:
        """The best for each name, and the best of them first."""
        if len(rows) < LEAST_SAMPLES:
            return []
        stretch, found = self._sample(rows), []
        firsts: dict[str, Law] = {}
        for lesson, starts in self._examples:
            whole = starts[0]
            first = firsts.setdefault(lesson.name, whole.law)
            scale = (whole.law.energy / max(first.energy, 1e-300)) ** 0.5
            # A fault changes its look as it unfolds, so the example is also tried at the same age.
            peer = min(starts, key=lambda each: abs(np.log(each.count / len(rows))))
            for example in {whole: None, peer: None}:
                fit, multiple = _fit(stretch, example, signed=lesson.novel)
                size, outlasted = multiple * scale, 2 * len(rows) >= whole.count
                found.append(Match(lesson, example.law, fit, multiple, size, outlasted))
        best: dict[str, Match] = {}
        for match in sorted(found, key=lambda match: -match.fit):
            best.setdefault(match.lesson.name, match)
        return list(best.values())

    def _sample(self, rows: Floats) -> Sample:
        law, some = Law.learnt(rows), rows[:: -(-len(rows) // _MOST_TESTED)]
        loudness = law.gain_by_loudness(some)
        gain = law.gain(some) - loudness
        yardstick = max(gain - self.traits.chance(len(rows)), gain / 2, 1e-9)
        return Sample(some, len(rows), law, loudness, yardstick)


def _fit(stretch: Sample, example: Sample, *, signed: bool) -> tuple[float, float]:
    """How well each explains the other, and at what multiple of the example."""
    forward, multiple = stretch.explained_by(example.law, SIZES)
    mirrored = stretch.explained_by(example.law, -SIZES)
    if mirrored[0] > forward + _SIGN_LEAD:
        # A leak has a sign. A channel is at fault whichever way it errs.
        if signed:
            return 0.0, mirrored[1]
        forward, multiple = mirrored
    backward, _ = example.explained_by(stretch.law, np.copysign(SIZES, multiple))
    return min(forward, 1) * (1 - _BACKWARD) + min(backward, 1) * _BACKWARD, multiple


@dataclass(frozen=True, eq=False)
class Lessons:
    """All that a model was taught, in order."""

    each: tuple[Lesson, ...] = ()
    _recalls: dict[tuple[int, ...], Recall] = field(default_factory=dict, init=False)

    @property
    def novel(self) -> tuple[str, ...]:
        """The hypotheses that lessons have added."""
        return tuple(dict.fromkeys(lesson.name for lesson in self.each if lesson.novel))

    def recall(self, hearing: Hearing, channels: tuple[int, ...], horizon: int) -> Recall:
        """By these channels alone, which must have a baseline."""
        if channels not in self._recalls:
            if len(self._recalls) >= _MOST_REMEMBERED:
                self._recalls.clear()
            baseline, used = hearing.among(channels, horizon), list(channels)
            assert baseline is not None
            traits = Traits.fit(baseline, Block(hearing.healthy[:, used], hearing.fresh))
            self._recalls[channels] = Recall(traits, self.each, used)
        return self._recalls[channels]
