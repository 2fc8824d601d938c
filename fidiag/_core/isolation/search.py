"""A coarse-to-fine grid search for the parameter and the onset of each family of shapes."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from fidiag._core.model.kinds import Family

# A family is followed up only while its best member gains this share of the best that is known.
_PROMISING = 0.25
# A fault that shows only once its channel moves may have begun so many samples earlier.
_LEADS = (32, 96, 224)


class _Scored(Protocol):
    @property
    def gain(self) -> float: ...


Scored = TypeVar("Scored", bound=_Scored)
#: The number of a family, an onset and a parameter.
Point = tuple[int, int, float]


def searched(
    families: Sequence[Family],
    hint: int,
    onsets: Sequence[int],
    tried: Callable[[Sequence[Point]], Sequence[Scored]],
    known: float,
) -> list[Scored]:
    """The best member of each. `tried` scores a batch, and `known` is the gain to beat."""
    scores: list[dict[Point, Scored]] = [{} for _ in families]

    def visit(points: Sequence[Point]) -> None:
        new = [point for point in dict.fromkeys(points) if point not in scores[point[0]]]
        for point, scored in zip(new, tried(new), strict=True):
            scores[point[0]][point] = scored

    def leaders() -> list[Point]:
        best = [max(own, key=lambda x: own[x].gain) for own in scores if own]
        least = _PROMISING * max([known, *(scores[x[0]][x].gain for x in best)])
        return [x for x in best if scores[x[0]][x].gain > max(least, 0)]

    def around(at: int, onset: int, value: float) -> list[Point]:
        """Two more values in the gap on either side."""
        values = np.unique([x[2] for x in scores[at]])
        place = int(np.searchsorted(values, value))
        gaps = values[max(place - 1, 0) : place + 2] - value
        return [(at, onset, float(value + gap * n / 3)) for gap in gaps for n in (1, 2)]

    visit([(at, hint, float(x)) for at, each in enumerate(families) for x in each.values])
    onsets = [*onsets, *(hint - lead for lead in _LEADS if lead < hint)]
    visit([(at, onset, value) for at, _, value in leaders() for onset in onsets])
    for done in range(max((each.rounds for each in families), default=0)):
        visit([x for best in leaders() if done < families[best[0]].rounds for x in around(*best)])
    return [max(own.values(), key=lambda each: each.gain) for own in scores if own]
