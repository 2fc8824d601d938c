"""One pass over the healthy data, which gathers all that fitting and calibration need."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.folds import Shaking
from fidiag._core.data.moments import Gram, Moments, Triangle, merge
from fidiag._core.data.origin import partial_digest, spelled
from fidiag._core.data.signals import Block, Signals
from fidiag._core.fitting.outliers import BadValues
from fidiag._core.fitting.screen import CONTEXT, Screen
from fidiag._core.threads import cores

# Data up to this length are looked at first, so that holes cannot leave a fold empty.
BALANCED_UP_TO = 2**16
_STRETCH = 256
# Wider windows make matrices on which BLAS's own threads do better than jobs side by side.
_WIDEST_SHARED = 600


@dataclass(frozen=True)
class Task:
    """The windows that end at samples `start` to `stop`. They all belong to one fold."""

    fold: int
    start: int
    stop: int


@dataclass(frozen=True)
class Survey:
    """The moments of each fold, stretches of it to calibrate on, and a sum for the digest."""

    moments: dict[int, Moments]
    stretches: tuple[tuple[Task, Block], ...]
    hashes: int
    #: By channel, the values that the screen took out.
    bad: dict[int, BadValues]

    def join(self, later: "Survey") -> "Survey":
        moments = dict(self.moments)
        for fold, part in later.moments.items():
            moments[fold] = merge([moments[fold], part]) if fold in moments else part
        bad = dict(self.bad)
        for channel, values in later.bad.items():
            bad[channel] = bad[channel].join(values) if channel in bad else values
        return Survey(moments, self.stretches + later.stretches, self.hashes + later.hashes, bad)

    @property
    def digest(self) -> str:
        return spelled(self.hashes)


@dataclass(frozen=True)
class Plan:
    """How the pass is cut up. It depends on the data alone, never on how they are chunked."""

    horizon: int
    tasks: tuple[Task, ...]
    # One stretch in this many is kept for calibration.
    thinning: int
    #: For each input, whether it carries a test signal in a part of the data.
    tested: Flags
    screen: Screen | None = None
    precise: bool = False

    @classmethod
    def of(
        cls,
        signals: Signals,
        horizon: int,
        false_alarm_rate: float,
        screen: Screen | None = None,
        *,
        shares_test: bool = True,
    ) -> "Plan":
        length, tested = len(signals), np.zeros(len(signals.layout.inputs), bool)
        folds = _fold_count(length, horizon * len(signals.layout.channels))
        bounds = np.linspace(0, length, folds + 1).astype(int)
        owners = np.arange(folds)
        if length <= BALANCED_UP_TO:
            block = signals.block(1 - horizon, length)
            whole = block.whole_windows(horizon)
            seen = np.cumsum(whole)
            bounds[1:-1] = np.searchsorted(seen, seen[-1] * np.arange(1, folds) / folds)
            shaking = Shaking.of(block.values[horizon - 1 :], len(tested))
            if shares_test and shaking.inputs.any():
                tested, fold = shaking.inputs, shaking.folds(whole, folds)
                bounds = np.flatnonzero(np.diff(fold, prepend=-1, append=-1))
                owners = fold[bounds[:-1]]
        tasks = tuple(
            Task(owner, start, stop)
            for owner, (first, last) in zip(owners.tolist(), pairwise(bounds.tolist()), strict=True)
            for start, stop in signals.spans(first, last)
        )
        wanted = min(max(10 / false_alarm_rate, 10_000), 100_000)
        thinning = 1 if length <= 2 * wanted else round(length / wanted)
        return cls(horizon, tasks, thinning, tested, screen)

    def block(self, signals: Signals, task: Task) -> Block:
        """The task's windows, and on both sides the context that the screen judges them by."""
        return signals.block(task.start - CONTEXT - self.horizon + 1, task.stop + CONTEXT)

    def _cleaned(self, task: Task, block: Block) -> tuple[Block, dict[int, BadValues]]:
        """The task's windows alone, with holes for their bad values."""
        first = CONTEXT + self.horizon - 1
        last = first + task.stop - task.start
        clean = block if self.screen is None else self.screen.clean(block)
        if clean is block:
            return block[CONTEXT:last], {}
        bad = np.isnan(clean.values) & ~np.isnan(block.values)
        return clean[CONTEXT:last], {
            channel: BadValues.of(bad[first:last, channel], bad[first - 1, channel], task.start)
            for channel in np.flatnonzero(bad[first:last].any(axis=0)).tolist()
        }

    def survey(self, task: Task, block: Block) -> Survey:
        """Survey one task, given its `block`."""
        horizon = self.horizon
        hashes = partial_digest(block[CONTEXT + horizon - 1 :], task.start, task.stop)
        block, bad = self._cleaned(task, block)
        # The samples before the record's first are padding, which would force the slow masked path.
        real = block[max(horizon - 1 - task.start, 0) :]
        whole = real.whole_windows(horizon)
        kind = Triangle if self.precise else Gram
        moments = {task.fold: kind.of(real.values, whole, horizon)} if whole.any() else {}
        return Survey(moments, tuple(self._kept(task, block)), hashes, bad)

    def released_digest(self, signals: Signals) -> str:
        """What models of formats 1 and 2 hold. It depends on the plan."""
        return _joint(_digest_of(signals.block(task.start, task.stop)) for task in self.tasks)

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
                block, _ = self._cleaned(task, self.block(signals, task))
                whole = block.whole_windows(self.horizon)
                edges = np.flatnonzero(np.diff(whole, prepend=False, append=False))
                for first, last in edges.reshape(-1, 2):
                    yield block.values[first : last + self.horizon - 1]


def _digest_of(logged: Block) -> bytes:
    digest = hashlib.sha256(np.ascontiguousarray(logged.values, "<f8").data)
    digest.update(np.packbits(logged.fresh).data)
    return digest.digest()


def _joint(digests: Iterable[bytes]) -> str:
    return "sha256:" + hashlib.sha256(b"".join(digests)).hexdigest()


Surveyor = Callable[[Signals, Plan], Survey]


def shared_values(signals: Signals, horizon: int) -> int:
    """How much of a fit's work is worth sharing among threads, for `threads.cores`."""
    channels = len(signals.layout.channels)
    return len(signals) * channels if horizon * channels <= _WIDEST_SHARED else 0


def survey_in_turn(
    signals: Signals, plan: Plan, *, track: Callable[[Iterable[Task]], Iterable[Task]] = iter
) -> Survey:
    """Read the tasks one after another. `track` can wrap them in a progress bar."""
    read = ((task, plan.block(signals, task)) for task in track(plan.tasks))
    with cores(shared_values(signals, plan.horizon)) as mapper:
        surveys: Iterator[Survey] = mapper(lambda each: plan.survey(*each), read)
        return reduce(Survey.join, surveys)


def _fold_count(length: int, width: int) -> int:
    """Leaving a fold out weakens a kernel only while data are scarce, and each fold costs a fit."""
    if length >= 200 * width:
        return 3
    return 10 if length < 50 * width and width <= 500 else 5
