"""What a diagnosis did not look at, and the alarms that came to nothing."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fidiag._core.checks import Flags
from fidiag._core.episodes.episode import KINDS, Rows
from fidiag._errors import counted
from fidiag._words.episodes import Teller
from fidiag._words.quantities import amount, named, percent, seconds_between, series

_MOST_STRETCHES = 5
#: Chance lifts the statistic a little over the threshold, not this many times.
SPIKE = 10


class Unjudged:
    """The longest stretches without a verdict, each between the samples that had one."""

    def __init__(self) -> None:
        #: The number of each, and the time and record of its two ends.
        self._longest: list[tuple[int, Any, Any]] = []
        self._count = 0
        self._open: Any = None
        self._last: Any = None

    def add(self, valid: Flags, times: Any, records: Any) -> None:
        """The next samples."""
        for at in np.flatnonzero(np.diff(valid, prepend=self._open is None)).tolist():
            before = (times[at - 1], records[at - 1]) if at else self._last
            if valid[at]:
                self._close((times[at], records[at]))
            else:
                self._open = before or (times[0], records[0])
        self._last = times[-1], records[-1]

    def sentence(self, teller: Teller) -> str:
        if self._open is not None:
            self._close(self._last)
        told = [
            f"between {teller.moment(*first)} and {teller.moment(*last)}"
            for _, first, last in sorted(self._longest)
        ]
        if (more := self._count - len(told)) > 0:
            told.append(f"in {more:,} more places, none longer")
        return f"Nothing was judged {'; '.join(told)}." if told else ""

    def _close(self, end: Any) -> None:
        self._longest.append((self._count, self._open, end))
        self._longest.sort(key=lambda each: -abs(seconds_between(each[1][0], each[2][0])))
        del self._longest[_MOST_STRETCHES:]
        self._count, self._open = self._count + 1, None


def nothing_found(valid: int, samples: int) -> str:
    return f"No fault was found. Of {counted(samples, 'sample')}, {valid:,} could be judged."


def mostly_unjudged(samples: int, judged: int, paused: int, horizon: int) -> str:
    """A sentence, or nothing. Stops and the first window are no loss."""
    if judged and 2 * judged >= samples - paused - horizon:
        return ""
    return (
        f"Most of the log was not judged: only {judged:,} of {counted(samples, 'sample')} could "
        "be, so a fault cannot be ruled out."
    )


def spike(moment: str, channel: str) -> str:
    return f"A brief alarm at {moment} is far beyond noise, and points to {named(channel)}."


def partly_checked(rows: Rows) -> Flags:
    """The samples that are neither valid nor paused, but were judged despite missing values."""
    spoilt = ~(rows["valid"] | rows.get("paused", False))
    if "judged" in rows:
        return np.asarray(rows["judged"] & spoilt)
    if "episode_kind" not in rows:
        return np.zeros(len(rows["valid"]), bool)
    missing = (rows["episode_kind"] == KINDS.index("missing")).any(axis=1)
    return np.asarray(missing & spoilt & (rows["sustained"] > 0))


def unchecked(
    samples: int, valid: int, partly: int, horizon: int, paused: int = 0
) -> Iterator[str]:
    if paused:
        yield (
            f"{counted(paused, 'sample')} ({percent(paused / samples, 1)}) fell outside the "
            "running condition, or while the plant settled. A fault there would not be seen."
        )
    if partly:
        yield (
            f"{counted(partly, 'sample')} ({percent(partly / samples, 1)}) "
            f"{'was' if partly == 1 else 'were'} checked without some missing values, so a fault "
            "there had to be larger to show."
        )
    # The first window of the first record always has to fill.
    if (blind := samples - valid - partly - paused - (horizon - 1)) > 0:
        yield (
            f"{counted(blind, 'sample')} ({percent(blind / samples, 1)}) could not be checked, "
            "because of missing values, gaps or the start of a record."
        )


def unseen_biases(faintest: Mapping[str, float], units: Mapping[str, str]) -> Iterator[str]:
    """`faintest` is the smallest bias that would be heard on each channel."""
    if hidden := [named(name) for name, size in faintest.items() if np.isinf(size)]:
        yield f"A bias on {series(hidden, 'or')} cannot be seen, except as it begins."
    sizes = [
        f"{amount(size, units.get(name, ''), digits=2)} on {named(name)}"
        for name, size in faintest.items()
        if np.isfinite(size)
    ]
    if sizes:
        yield f"A steady bias can go unseen below about {series(sizes)}."


def stray_alarms(count: int, valid: int, false_alarm_rate: float) -> str:
    share = float(f"{100 * count / valid:.2g}")
    return (
        f"Too short to be an episode: {counted(count, 'alarm')}, or {share:g} % of the samples, "
        f"where the model was set for {100 * false_alarm_rate:g} %."
    )
