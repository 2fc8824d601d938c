"""Use a dask.distributed cluster that is already running."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import TYPE_CHECKING

from fidiag._errors import FidiagError, listing, warn
from fidiag._version import __version__

if TYPE_CHECKING:
    from distributed import Client

_SECONDS_TO_CONNECT = 10


@contextmanager
def connected(address: str) -> Iterator["Client"]:
    """Within this context, Dask computes on the cluster whose scheduler is at `address`."""
    try:
        from distributed import Client, KilledWorker
        from distributed.client import FutureCancelledError
        from distributed.comm.core import CommClosedError
    except ImportError as error:
        raise FidiagError(
            "A cluster needs Dask, which is not installed. Run: pip install 'fidiag[dask]'"
        ) from error
    remedy = "Give the address of a running scheduler, as tcp://HOST:PORT."
    # Without an address, Dask would quietly start a cluster of its own.
    if not address.strip():
        raise FidiagError(f"The scheduler's address is empty. {remedy}")
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError, TypeError, RuntimeError, ImportError) as error:
        raise FidiagError(
            f"Could not connect to the scheduler {address!r} ({_reason(error)}). {remedy}"
        ) from error
    with client:
        try:
            _require_fidiag(client, address)
            yield client
        except KilledWorker as error:
            raise FidiagError(
                f"Workers of {address!r} kept dying on one task. Give each more memory, and see "
                "their logs."
            ) from error
        except (CommClosedError, FutureCancelledError) as error:
            raise FidiagError(
                f"The scheduler {address!r} was lost ({_reason(error)}). Start it, and try again."
            ) from error


def _require_fidiag(client: "Client", address: str) -> None:
    """Tasks are pickled by name, so the scheduler and every worker need this very release."""
    remedy = f"Install fidiag {__version__} on its scheduler and on every worker."
    try:
        on_workers = client.run(version, "fidiag")
        found = {client.run_on_scheduler(version, "fidiag"), *on_workers.values()}
    except ImportError as error:
        raise FidiagError(f"The cluster at {address!r} lacks fidiag. {remedy}") from error
    if others := found - {version("fidiag")}:
        raise FidiagError(
            f"The cluster at {address!r} has fidiag {listing(sorted(others))}. {remedy}"
        )
    if not on_workers:
        warn(f"The cluster at {address!r} has no workers yet. The work waits until one joins.")


def _reason(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__
