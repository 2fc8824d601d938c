"""Run independent jobs on the active dask.distributed client, or here if there is none."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

_Result = TypeVar("_Result")
# Jobs that wait for each thread. More would hold more data, and fewer would leave threads idle.
_AHEAD = 3


def active_client() -> Any:
    # Whoever holds a client has imported distributed already.
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    try:
        return distributed.default_client()
    except ValueError:
        return None


def in_order(
    jobs: Iterable[Callable[[], _Result]], *, lost: Callable[[str], _Result]
) -> Iterator[_Result]:
    """The results. Only a few jobs are made ahead, so memory does not grow with their number.

    For a job that kills its workers, `lost` makes the result from a sentence that says so.
    """
    if (client := active_client()) is None:
        yield from (job() for job in jobs)
        return
    from distributed import KilledWorker, wait

    ahead, running = _AHEAD * max(sum(client.nthreads().values()), 1), deque[tuple[Any, Any]]()

    def oldest() -> Any:
        job, future = running.popleft()
        with suppress(KilledWorker):
            return future.result()
        # Dask blames every job that a dying worker held, so this one is tried again alone.
        wait([other for _, other in running])
        with suppress(KilledWorker):
            return client.submit(job, pure=False).result()
        return lost("Dask's workers kept dying on it. Give each more memory, and see their logs.")

    for job in map(_Opaque, jobs):
        running.append((job, client.submit(job, pure=False)))
        if len(running) > ahead:
            yield oldest()
    while running:
        yield oldest()


class _Opaque:
    """Dask looks into the arguments of a partial, and would take a plant's name for a key."""

    __name__ = "fidiag-plant"

    def __init__(self, job: Callable[[], Any]) -> None:
        self._job = job

    def __call__(self) -> Any:
        return self._job()
