"""One confirmed example of a fault."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fidiag._core.checks import Flags
from fidiag._core.data.signals import Block

#: Fewer samples than this say nothing of a fault's scatter.
LEAST_SAMPLES = 24


@dataclass(frozen=True, eq=False, kw_only=True)
class Lesson:
    """The samples themselves are kept, so that a later version can learn more from them."""

    name: str
    #: In the user's units.
    example: Block
    #: The samples that show the fault. The others only lead up to them.
    shown: Flags
    #: False under a name that the model had before any lesson, such as a channel's.
    novel: bool
    #: The channels and earlier lessons that the example could not be told from.
    alike: tuple[str, ...] = ()
    #: JSON values that say where the example came from.
    origin: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Lessons:
    """All that a model was taught, in order."""

    each: tuple[Lesson, ...] = ()

    @property
    def novel(self) -> tuple[str, ...]:
        """The hypotheses that lessons have added."""
        return tuple(dict.fromkeys(lesson.name for lesson in self.each if lesson.novel))
