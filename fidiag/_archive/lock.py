"""Keep a second writer away from a store."""

import errno
import sys
from contextlib import suppress
from pathlib import Path

from fidiag._archive.files import workspace
from fidiag._errors import FidiagError

# Some network file systems have no locks. Saving there must still work.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


class WriterLock:
    """Makes a store's workspace and holds it. The system drops the lock if this process dies."""

    def __init__(self, target: Path) -> None:
        import filelock

        self._file = workspace(target) / "lock"
        self._lock = filelock.FileLock(self._file, thread_local=False, fallback_to_soft=False)
        try:
            with suppress(FileExistsError):
                self._file.parent.mkdir(parents=True)
            self._lock.acquire(blocking=False)
        except (filelock.Timeout, FileNotFoundError):
            # The folder vanishes when another writer ends at this very moment.
            raise FidiagError(
                f"Another writer is saving to {str(target)!r}. Try again when it ends."
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise

    def release(self) -> None:
        """Let go, and remove the workspace unless the next writer is in it already."""
        # The file must go while it is held: filelock then rejects it for anyone who had opened it.
        # On Windows, filelock removes it.
        if sys.platform != "win32":
            with suppress(OSError):
                self._file.unlink()
        self._lock.release()
        with suppress(OSError):
            self._file.parent.rmdir()
