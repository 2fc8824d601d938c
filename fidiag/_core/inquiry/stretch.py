"""The samples that one review looks at."""

from dataclasses import dataclass

from fidiag._core.baseline.baseline import Baseline
from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.episodes.episode import Episode


@dataclass(frozen=True, eq=False)
class Stretch:
    """Whole frames. Its samples are numbered from the end of the reader's context."""

    baseline: Baseline
    #: The model's number for each of the baseline's channels. Missing ones are left out.
    used: Indices
    values: Floats
    holes: Flags
    #: How often each channel had repeated its reading at the last sample.
    repeats: Indices
    #: Likely onsets, the likeliest first.
    hints: list[int]
    #: What the loud alarms say, if there are enough of them.
    votes: Episode | None
