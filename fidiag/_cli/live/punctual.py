"""Mend a single late stamp of a live log, as `fidiag.read` does."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fidiag._core.data.layout import time_steps
from fidiag._core.data.signals import GAP
from fidiag._readers.lines import Sample
from fidiag._readers.time.sampling import is_late, moved


class Punctual:
    """A row that may be late waits for the next, which tells it from one after a gap."""

    def __init__(self, dt: float | None) -> None:
        self._dt = dt or 1.0
        self._before: Any = None
        self._held: tuple[Sample, float] | None = None

    def mark(self) -> dict[str, Any]:
        held = self._held and (self._held[0]._asdict(), self._held[1])
        return {"before": self._before, "held": held}

    def resume(self, mark: dict[str, Any]) -> None:
        self._before, held = mark.get("before"), mark.get("held")
        self._held = held and (Sample(**held[0]), held[1])

    def mended(self, samples: Iterable[Sample | None]) -> Iterator[Sample | None]:
        for sample in samples:
            stamp = sample.time if sample else None
            comparable = stamp is not None and type(stamp) is type(self._before)
            step = time_steps(np.array([self._before, stamp]))[0] if comparable else np.nan
            self._before = stamp
            if self._held and is_late(self._held[1], step, self._dt):
                late, wait = self._held
                time = moved(late.time, np.array((step - wait) / 2))[()]
                self._held = late._replace(time=time), wait
            yield from self.rest()
            if sample and GAP * self._dt <= step < (GAP + 1) * self._dt:
                self._held = sample, step
            else:
                yield sample

    def rest(self) -> Iterator[Sample]:
        held, self._held = self._held, None
        if held:
            yield held[0]
