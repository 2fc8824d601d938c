"""Run independent jobs on the active dask.distributed client, or here if there is none."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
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


def in_order(jobs: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
    """The results. Only a few jobs are made ahead, so memory does not grow with their number."""
    if (client := active_client()) is None:
        yield from (job() for job in jobs)
        return
    ahead, running = _AHEAD * max(sum(client.nthreads().values()), 1), deque[Any]()
    for job in jobs:
        running.append(client.submit(_Opaque(job), pure=False))
        if len(running) > ahead:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


class _Opaque:
    """Dask looks into the arguments of a partial, and would take a plant's name for a key."""

    __name__ = "fidiag-plant"

    def __init__(self, job: Callable[[], Any]) -> None:
        self._job = job

    def __call__(self) -> Any:
        return self._job()
