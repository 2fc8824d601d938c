"""What a draft needs before it takes the place of a file: to be on the disk, and as private."""

import errno
import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

from fidiag._archive.files import METADATA


def sync(path: Path, *, drive: bool = True) -> None:
    """Wait until a file, or a folder's list of names, would survive a power cut.

    On macOS fsync stops at the drive's cache. Emptying that is slow and serves every file synced
    before, so all but the last of many can pass `drive=False`.
    """
    folder = path.is_dir()
    if folder and sys.platform == "win32":
        return
    descriptor = os.open(path, os.O_RDONLY if folder else os.O_RDWR)
    try:
        if drive and sys.platform == "darwin":
            import fcntl

            # Network file systems refuse this, and get the plain fsync.
            with suppress(OSError):
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
                return
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
            raise
    finally:
        os.close(descriptor)


def inherit_access(old: Path, draft: Path) -> None:
    """Let a draft be used by those who could use what it replaces, and by nobody else.

    In a store, the folders follow the old store's folder, and the files its manifest.
    """
    if not old.exists() or old.is_dir() != draft.is_dir():
        return
    top = old.stat()
    if draft.is_dir():
        manifest = (old / METADATA).stat() if (old / METADATA).exists() else None
        for path in list(draft.rglob("*")):
            if status := top if path.is_dir() else manifest:
                _copy_access(status, path)
    _copy_access(top, draft)


def _copy_access(old: os.stat_result, draft: Path) -> None:
    """Give a draft the mode of what it replaces, and the group and owner where that is allowed."""
    mode = stat.S_IMODE(old.st_mode)
    if stat.S_ISDIR(old.st_mode):
        mode |= stat.S_IRWXU  # or the draft could be neither moved nor removed
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
        if draft.stat().st_gid != old.st_gid:
            # The old group's rights must not pass to another group, which gets those of anyone.
            mode = mode & ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    # Some file systems, such as FAT, have no modes.
    with suppress(OSError):
        draft.chmod(mode)
