"""Foresee long work, and tell a watcher how far it is, without a callback in every signature."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

_Item = TypeVar("_Item")
_TRIAL_SIZE = 500


@dataclass
class _Watcher:
    show: Callable[[float, float], object]
    done: float = 0
    total: float = 0


_watcher: ContextVar[_Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched(show: Callable[[float, float], object]) -> Iterator[None]:
    """`show` is called with the work done and the whole, once some is foreseen."""
    token = _watcher.set(_Watcher(show))
    try:
        yield
    finally:
        _watcher.reset(token)


def foresee(total: float) -> None:
    if watcher := _watcher.get():
        watcher.done, watcher.total = 0, total
        spend(0)


def spend(work: float) -> None:
    if (watcher := _watcher.get()) and watcher.total:
        watcher.done += work
        watcher.show(min(watcher.done, watcher.total), watcher.total)


def in_steps(items: Sequence[_Item]) -> Iterator[_Item]:
    """For work that is about the same for each item."""
    watcher = _watcher.get()
    for done, item in enumerate(items, 1):
        yield item
        if watcher:
            watcher.show(done, len(items))


# Work is counted in the operations that a matrix product would do in the same time. The factors
# are measured, with the default generator. `width` is horizon × channels.


def of_design(width: int) -> float:
    return 7 * width**3


def of_windows(count: int, width: int) -> float:
    return 1.5 * count * width**2


def of_fault_set(size: int, horizon: int, outputs: int) -> float:
    return 30 * size**2 * outputs * horizon**3


def of_fit(
    *, designs: int, windows: int, horizon: int, channels: int, outputs: int, max_faults: int
) -> float:
    """What follows the pass over the data. The checks of the inputs cost about three designs."""
    width = horizon * channels
    sets = sum(
        math.comb(channels, size) * of_fault_set(size, horizon, outputs)
        for size in range(2, min(max_faults, outputs - 1) + 1)
    )
    return (designs + 3) * of_design(width) + of_windows(windows, width) + sets


def seconds_for(work: float) -> float:
    """On this machine, as busy as it is now."""
    matrix, start = np.ones((_TRIAL_SIZE, _TRIAL_SIZE)), time.perf_counter()
    for _ in range(trials := 20):
        matrix @ matrix.T.copy()
    return work * (time.perf_counter() - start) / (trials * 2 * _TRIAL_SIZE**3)
