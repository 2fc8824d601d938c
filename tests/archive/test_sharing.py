"""Readers and writers at one store at the same time."""

import errno
import itertools
import os
import pickle
import shutil

import psutil
import pytest
import xarray as xr

import fidiag
from fidiag._archive import StoreWriter, appending, check_target, describe, files, is_store, staging
from tests.archive.samples import labelled

OLD, NEW = labelled(40, 0), labelled(25, 1)


def interrupt_reads(monkeypatch, write, when):
    """Call `write` just before each read of a file whose number, from 0, satisfies `when`."""
    read, numbers, writing = files.Source.read, itertools.count(), []

    def interrupted(*arguments):
        if not writing and when(next(numbers)):
            writing.append(True)
            write()
            writing.clear()
        return read(*arguments)

    monkeypatch.setattr(files.Source, "read", interrupted)


@pytest.mark.parametrize("samples", [5, 32, 40])
def test_a_lazy_dataset_reads_on_after_appends(path, small_chunks, samples):
    old = labelled(samples).assign(note=("time", [f"θ{at}" for at in range(samples)]))
    new = NEW.assign(note=("time", ["ab"] * 25))
    fidiag.save(old, path)
    lazy = fidiag.load(path, lazy=True)
    sent = pickle.dumps(lazy)
    fidiag.append(new, path)
    xr.testing.assert_identical(lazy["y"].compute().variable, old["y"].variable)
    fidiag.append(new, path)
    for data in (lazy, pickle.loads(sent), pickle.loads(sent).chunk(time=7)):
        xr.testing.assert_identical(data.compute().set_xindex("time"), old)


@pytest.mark.parametrize("other", [labelled(40, 1), NEW, OLD.isel(output=[0]), None])
def test_a_lazy_dataset_says_that_its_store_was_replaced(path, small_chunks, other):
    fidiag.save(OLD, path)
    lazy = fidiag.load(path, lazy=True)
    if other is None:
        (shutil.rmtree if path.is_dir() else os.remove)(path)
    else:
        fidiag.save(other, path, overwrite=True)
    with pytest.raises(fidiag.FidiagError, match=r"was replaced .* Load it again"):
        lazy["y"].compute()


def test_damage_to_the_next_version_is_still_damage(tmp_path):
    fidiag.save(OLD, tmp_path / "s")
    lazy = fidiag.load(tmp_path / "s", lazy=True)
    fidiag.append(NEW, tmp_path / "s")
    (tmp_path / "s/y/c/0/0").unlink()
    with pytest.raises(fidiag.FidiagError, match="damaged: y/c/0/0 is missing"):
        lazy["y"].compute()


@pytest.mark.parametrize("moment", [0, 1, 5, 9, 11, 14])
def test_a_load_that_a_writer_overtakes_gives_the_new_store(path, monkeypatch, moment):
    fidiag.save(OLD, path)
    interrupt_reads(monkeypatch, lambda: fidiag.save(NEW, path, overwrite=True), moment.__eq__)
    xr.testing.assert_identical(fidiag.load(path), NEW)


@pytest.mark.parametrize(
    ("ask", "moment"),
    [
        (is_store, 0),
        (lambda path: check_target(path, overwrite=True) is None, 2),
        (lambda path: describe(path).data.sizes["time"] == 25, 10),
    ],
)
def test_other_readers_that_a_writer_overtakes(path, monkeypatch, ask, moment):
    fidiag.save(OLD, path)
    interrupt_reads(monkeypatch, lambda: fidiag.save(NEW, path, overwrite=True), moment.__eq__)
    assert ask(path)


def test_a_load_that_always_loses_says_so(path, monkeypatch):
    fidiag.save(OLD, path)
    lengths = itertools.count(1)
    monkeypatch.setattr(files, "_ATTEMPTS", 2)
    interrupt_reads(
        monkeypatch,
        lambda: fidiag.save(labelled(next(lengths)), path, overwrite=True),
        lambda _: True,
    )
    with pytest.raises(fidiag.FidiagError, match="was replaced"):
        fidiag.load(path)


def test_a_lazy_dataset_keeps_no_file_open(path):
    fidiag.save(OLD, path)
    lazy = fidiag.load(path, lazy=True)
    xr.testing.assert_identical(lazy["y"].compute().variable, OLD["y"].variable)
    assert not [file for file in psutil.Process().open_files() if str(path) in file.path]


def test_append_keeps_what_another_writer_added_just_before_the_lock(path, monkeypatch):
    def overtaken(*arguments, **options):
        monkeypatch.setattr(appending, "StoreWriter", StoreWriter)
        fidiag.append(labelled(7, 2), path)
        return StoreWriter(*arguments, **options)

    fidiag.save(OLD, path)
    monkeypatch.setattr(appending, "StoreWriter", overtaken)
    fidiag.append(NEW, path)
    assert fidiag.load(path)["record"].values.tolist() == [0] * 40 + [1] * 7 + [2] * 25


def test_a_lock_on_a_file_that_its_last_holder_removed_is_no_lock(path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    flock, holders = fcntl.flock, [staging.Staging(path, overwrite=False)]

    def late(*arguments):
        # Between this writer's open and its flock, the first writer ends and a third begins.
        monkeypatch.setattr(fcntl, "flock", flock)
        holders.pop().close()
        holders.append(staging.Staging(path, overwrite=False))
        return flock(*arguments)

    monkeypatch.setattr(fcntl, "flock", late)
    with pytest.raises(fidiag.FidiagError, match="Another writer"):
        fidiag.save(NEW, path)
    holders.pop().close()
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "No locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    fidiag.save(OLD, path)
    xr.testing.assert_identical(fidiag.load(path), OLD)
    assert list(path.parent.iterdir()) == [path]
