"""One pass over the healthy data, which gathers all that fitting and calibration need."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.signals import Block, Signals
from fidiag._core.model.moments import Gram, Moments, Triangle, merge

# Data up to this length are looked at first, so that holes cannot leave a fold empty.
_BALANCED_UP_TO = 2**16
_STRETCH = 256


@dataclass(frozen=True)
class Task:
    """The windows that end at samples `start` to `stop`. They all belong to one fold."""

    fold: int
    start: int
    stop: int


@dataclass(frozen=True)
class Survey:
    """The moments of each fold, stretches of it to calibrate on, and a digest of each task."""

    moments: dict[int, Moments]
    stretches: tuple[tuple[Task, Block], ...]
    digests: tuple[bytes, ...]

    def join(self, later: "Survey") -> "Survey":
        moments = dict(self.moments)
        for fold, part in later.moments.items():
            moments[fold] = merge([moments[fold], part]) if fold in moments else part
        return Survey(moments, self.stretches + later.stretches, self.digests + later.digests)

    @property
    def digest(self) -> str:
        return "sha256:" + hashlib.sha256(b"".join(self.digests)).hexdigest()


@dataclass(frozen=True)
class Plan:
    """How the pass is cut up. It depends on the data alone, never on how they are chunked."""

    horizon: int
    tasks: tuple[Task, ...]
    # One stretch in this many is kept for calibration.
    thinning: int
    precise: bool = False

    @classmethod
    def of(cls, signals: Signals, horizon: int, false_alarm_rate: float) -> "Plan":
        length = len(signals)
        folds = _fold_count(length, horizon * len(signals.layout.channels))
        bounds = np.linspace(0, length, folds + 1).astype(int)
        if length <= _BALANCED_UP_TO:
            seen = np.cumsum(signals.block(1 - horizon, length).whole_windows(horizon))
            bounds[1:-1] = np.searchsorted(seen, seen[-1] * np.arange(1, folds) / folds)
        tasks = tuple(
            Task(fold, start, stop)
            for fold, (first, last) in enumerate(pairwise(bounds.tolist()))
            for start, stop in signals.spans(first, last)
        )
        wanted = min(max(10 / false_alarm_rate, 10_000), 100_000)
        return cls(horizon, tasks, 1 if length <= 2 * wanted else round(length / wanted))

    def block(self, signals: Signals, task: Task) -> Block:
        return signals.block(task.start - self.horizon + 1, task.stop)

    def survey(self, task: Task, block: Block) -> Survey:
        """Survey one task, given its `block`."""
        horizon = self.horizon
        # The samples before the record's first are padding, which would force the slow masked path.
        real = block[max(horizon - 1 - task.start, 0) :]
        whole = real.whole_windows(horizon)
        kind = Triangle if self.precise else Gram
        moments = {task.fold: kind.of(real.values, whole, horizon)} if whole.any() else {}
        digest = hashlib.sha256(np.ascontiguousarray(block.values[horizon - 1 :], "<f8").data)
        digest.update(np.packbits(block.fresh[horizon - 1 :]).data)
        return Survey(moments, tuple(self._kept(task, block)), (digest.digest(),))

    def _kept(self, task: Task, block: Block) -> Iterator[tuple[Task, Block]]:
        if self.thinning == 1:
            yield task, block
            return
        period = self.thinning * _STRETCH
        for first in range(task.start // period * period, task.stop, period):
            start, stop = max(first, task.start), min(first + _STRETCH, task.stop)
            if start < stop:
                part = block[start - task.start : stop - task.start + self.horizon - 1]
                yield Task(task.fold, start, stop), Block(part.values.copy(), part.fresh.copy())

    def records(self, signals: Signals, without: int | None) -> Iterator[Floats]:
        """The unbroken stretches of all folds but one."""
        for task in self.tasks:
            if task.fold != without:
                block = self.block(signals, task)
                whole = block.whole_windows(self.horizon)
                edges = np.flatnonzero(np.diff(whole, prepend=False, append=False))
                for first, last in edges.reshape(-1, 2):
                    yield block.values[first : last + self.horizon - 1]


Surveyor = Callable[[Signals, Plan], Survey]


def survey_in_turn(
    signals: Signals, plan: Plan, *, track: Callable[[Iterable[Task]], Iterable[Task]] = iter
) -> Survey:
    """Run the tasks one after another. `track` can wrap them in a progress bar."""
    surveys = (plan.survey(task, plan.block(signals, task)) for task in track(plan.tasks))
    return reduce(Survey.join, surveys)


def _fold_count(length: int, width: int) -> int:
    """Leaving a fold out weakens a kernel only while data are scarce, and each fold costs a fit."""
    if length >= 200 * width:
        return 3
    return 10 if length < 50 * width and width <= 500 else 5
