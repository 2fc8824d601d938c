"""Share long work among the cores that BLAS would have used.

On an idle machine, batches side by side are as quick as one threaded product at a time. On a busy
one they are several times quicker, since no thread spins while another program holds its core.
"""

import math
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import lru_cache
from operator import call
from threading import Lock, local
from typing import Any, TypeVar

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
_Item = TypeVar("_Item")
#: It starts a job, and gives what waits for the job's result.
Starter = Callable[[Callable[[], Any]], Callable[[], Any]]

# With fewer samples × channels than this, starting threads costs more than it saves.
_LEAST_VALUES = 2**18
# Each thread holds a batch in memory, and the caller's thread cannot keep up with many more.
_MOST_THREADS = 8
# Jobs that wait for their thread hold their data in memory.
_MOST_WAITING = 4
# The number of BLAS threads is global, so only one caller at a time may change it.
_in_use = Lock()
# The holder's own inner calls share its threads.
_holder = local()


class _Team:
    """A `Mapper` on threads, which runs only a little ahead."""

    def __init__(self, pool: ThreadPoolExecutor, threads: int) -> None:
        self.pool, self._threads = pool, threads

    def __call__(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        running: deque[Future[Any]] = deque()
        for item in items:
            running.append(self.pool.submit(function, item))
            if len(running) > self._threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


@contextmanager
def cores(values: int) -> Iterator[Mapper]:
    """An ordered `map` for work on this many values."""
    if values < _LEAST_VALUES or not _in_use.acquire(blocking=False):
        yield getattr(_holder, "mapper", map) if values >= _LEAST_VALUES else map
        return
    try:
        blas = _blas(len(sys.modules))
        threads = min(min((pool["num_threads"] for pool in blas.info()), default=1), _MOST_THREADS)
        if threads == 1:
            yield map
            return
        with blas.limit(limits=1), ThreadPoolExecutor(threads) as pool:
            _holder.mapper = _Team(pool, threads)
            yield _holder.mapper
    finally:
        _holder.mapper = map
        _in_use.release()


@lru_cache(maxsize=1)
def _blas(modules: int) -> Any:
    """The search takes 10 ms, and only an import of more `modules` can change what it finds."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def begun(
    mapper: Mapper, function: Callable[[Any], _Item], items: Iterable[Any]
) -> Iterator[_Item]:
    """A `map` whose threads, if it has any, start on all the items before any is asked for."""
    return (mapper.pool.map if isinstance(mapper, _Team) else mapper)(function, items)


def all_at_once(
    mapper: Mapper, jobs: Iterable[Callable[[], _Item]]
) -> Generator[_Item, None, None]:
    """The jobs' results in order. A long job holds up no later one, so results must be small.

    Closing it drops the jobs that have not begun.
    """
    yield from begun(mapper, call, jobs)


def at_once(job: Callable[[], _Item]) -> Callable[[], _Item]:
    """The `Starter` that needs no thread."""
    result = job()
    return lambda: result


@contextmanager
def alongside(mapper: Mapper) -> Iterator[Starter]:
    """Jobs run in turn on the threads that `cores` gave, if any. All have ended on leaving.

    They take a whole thread while they run, so they do not fall behind the work that is mapped.
    """
    if not isinstance(mapper, _Team):
        yield at_once
        return
    pool, started = ThreadPoolExecutor(1), deque[Future[Any]]()

    def start(job: Callable[[], Any]) -> Callable[[], Any]:
        if len(started) > _MOST_WAITING:
            started.popleft().result()
        started.append(pool.submit(lambda: mapper.pool.submit(job).result()))
        return started[-1].result

    try:
        yield start
        for future in started:
            future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def one_ahead(items: Iterator[_Item]) -> Generator[_Item, None, None]:
    """The same items, none of them None. Another thread makes the next while one is in use."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


class Backlog:
    """Jobs that run in turn. With a finite `patience`, in seconds, they have their own thread."""

    def __init__(self, patience: float) -> None:
        self._patience, self._jobs = patience, deque[Future[None]]()
        self._pool = ThreadPoolExecutor(1) if patience < math.inf else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Backlog, (self._patience,)

    def add(self, job: Callable[[], None]) -> None:
        if self._pool:
            self._jobs.append(self._pool.submit(job))
        else:
            job()

    def attend(self, *, finish: bool = False) -> None:
        """Wait for the jobs as long as patience lasts, and raise what any of them raised."""
        if self._jobs:
            wait([self._jobs[-1]], None if finish else self._patience)
        while self._jobs and self._jobs[0].done():
            self._jobs.popleft().result()
