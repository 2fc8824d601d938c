"""What takes the place of a file is on the disk first, and is as private as that file was."""

import errno
import os
import stat
import sys
from types import SimpleNamespace

import pytest

import fidiag
from fidiag._archive import StoreWriter, disk
from tests.archive.samples import labelled

fcntl = pytest.importorskip("fcntl")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_all_is_synced_before_the_rename_and_the_folder_after_it(path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file), path.exists())))
    fidiag.save(labelled(), path)
    before = {status.st_ino for status, placed in synced if not placed}
    assert before == {part.stat().st_ino for part in [path, *path.rglob("*")]}
    assert [status.st_ino for status, placed in synced if placed] == [path.parent.stat().st_ino]


@pytest.mark.parametrize("refused", [False, True])
def test_macos_empties_the_cache_of_the_drive(path, monkeypatch, refused):
    calls = []

    def full_sync(_, command):
        calls.append((command, path.exists()))
        if refused:
            raise OSError(errno.ENOTSUP, "Not supported")

    monkeypatch.setattr(disk, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", "full", raising=False)
    monkeypatch.setattr(fcntl, "fcntl", full_sync)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append(("plain", path.exists())))
    fidiag.save(labelled(), path)
    kinds = ["full", "plain"] if refused else ["full"]
    last = [(kind, placed) for placed in (False, True) for kind in kinds]
    assert calls[-len(last) :] == last
    assert set(calls[: -len(last)]) <= {("plain", False)}


@pytest.mark.parametrize(("files", "folders"), [(0o600, 0o700), (0o664, 0o775)])
def test_a_store_keeps_its_modes(path, files, folders):
    fidiag.save(labelled(), path)
    for part in [path, *path.rglob("*")]:
        part.chmod(folders if part.is_dir() else files)
    fidiag.append(labelled(), path)
    for part in [path, *path.rglob("*")]:
        assert mode(part) == (folders if part.is_dir() else files)


def test_the_draft_of_a_private_store_is_private(path):
    fidiag.save(labelled(), path)
    path.chmod(mode(path) & 0o700)
    with StoreWriter(path, "dataset", overwrite=True) as writer:
        writer.write(labelled())
        (draft,) = path.parent.glob(".*/new")
        assert mode(draft) & 0o077 == 0


@pytest.mark.skipif(sys.platform == "win32" or os.geteuid() != 0, reason="only root can give away")
def test_owner_and_group_are_kept_or_else_the_group_gains_nothing(path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    fidiag.save(labelled(), path)
    os.chown(path, 1234, 5678)
    path.chmod(0o750)
    fidiag.append(labelled(), path)
    assert (path.stat().st_uid, path.stat().st_gid, mode(path)) == (1234, 5678, 0o750)
    monkeypatch.setattr(os, "chown", refuse)
    fidiag.append(labelled(), path)
    assert mode(path) == 0o700
