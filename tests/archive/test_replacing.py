import errno
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import fidiag
from fidiag._archive import StoreWriter, check_target, is_store, staging
from tests.archive.samples import labelled

OLD, NEW = (labelled(5, seed, fault=None) for seed in (0, 1))


@pytest.mark.parametrize(("name", "swap"), [("s", True), ("s", False), ("s.zip", True)])
@pytest.mark.slow
def test_a_full_disk_at_each_step_keeps_the_old_store(tmp_path, monkeypatch, name, swap):
    path = tmp_path / name
    fidiag.save(OLD, path)
    if not swap:
        monkeypatch.setattr(staging, "_exchange", lambda *_: False)
    steps = [(Path, "write_bytes"), (Path, "rename"), (Path, "replace"), (staging, "sync")]

    def failing(function):
        def step(*arguments, **options):
            if next(calls) == failure:
                raise OSError(errno.ENOSPC, "No space left")
            return function(*arguments, **options)

        return step

    for owner, function in [*steps, (staging.zipfile.ZipFile, "writestr")]:
        monkeypatch.setattr(owner, function, failing(getattr(owner, function)))
    for failure in itertools.count():  # noqa: B007
        calls = itertools.count()
        try:
            fidiag.save(NEW, path, overwrite=True)
            break
        except fidiag.FidiagError as error:
            message = str(error)
        assert "No space left" in message
        assert os.listdir(tmp_path) == [name]  # noqa: PTH208
        xr.testing.assert_identical(fidiag.load(path), OLD)
    assert failure > 13
    xr.testing.assert_identical(fidiag.load(path), NEW)


def test_a_writer_killed_between_two_renames(tmp_path):
    path = tmp_path / "s"
    fidiag.save(OLD, path)
    script = """
import pathlib, sys, fidiag
from fidiag._archive import staging
staging._exchange = lambda *_: False
rename = pathlib.Path.rename
pathlib.Path.rename = lambda *names: (rename(*names), print(flush=True), input())
fidiag.save(fidiag.dataset(None, [1.0, 2.0]), sys.argv[1], overwrite=True)
"""
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", script, path], stdin=pipe, stdout=pipe) as child:
        try:
            assert child.stdout.readline()
            with pytest.raises(fidiag.FidiagError, match="Another writer"):
                fidiag.save(NEW, path, overwrite=True)
        finally:
            child.kill()
    assert not path.exists()
    xr.testing.assert_identical(fidiag.load(path), OLD)
    fidiag.append(NEW, path)
    assert fidiag.load(path).sizes["time"] == 10
    assert list(tmp_path.iterdir()) == [path]


def test_an_interrupted_writer_leaves_nothing(path, small_chunks):
    def run():
        with StoreWriter(path, "dataset") as writer:
            writer.write(labelled())
            assert not is_store(path)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run()
    assert not list(path.parent.iterdir())


def test_only_our_stores_are_overwritten_and_only_on_request(tmp_path):
    fidiag.save(OLD, tmp_path / "s")
    with pytest.raises(fidiag.FidiagError, match="overwrite=True"):
        fidiag.save(NEW, tmp_path / "s")
    OLD[["y"]].to_zarr(tmp_path / "theirs", consolidated=False)
    (tmp_path / "s/notes.txt").write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    for name in ["s", "theirs", "s/notes.txt", "s/notes.txt/below", ".", "x" * 250]:
        with pytest.raises(fidiag.FidiagError):
            check_target(tmp_path / name, overwrite=True)
        with pytest.raises(fidiag.FidiagError):
            fidiag.save(NEW, tmp_path / name, overwrite=True)
    assert sorted(tmp_path.rglob("*")) == before


def test_links_new_folders_and_zipped_folders(tmp_path):
    fidiag.save(OLD, tmp_path / "a/s")
    (tmp_path / "link").symlink_to(tmp_path / "a/s")
    fidiag.save(NEW, tmp_path / "link", overwrite=True)
    zipped = shutil.make_archive(tmp_path / "sent", "zip", tmp_path / "a", "s")
    xr.testing.assert_identical(fidiag.load(zipped), NEW)


@pytest.mark.parametrize("path", [Path("memory://a"), "", None])
def test_what_is_neither_a_path_nor_a_url(path):
    assert not is_store(path)
    with pytest.raises(fidiag.FidiagError, match=r"URL|must be text"):
        fidiag.load(path)
