"""Stores at fsspec URLs, and stores that plain xarray wrote."""

import json
import pickle

import fsspec
import numpy as np
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem

import fidiag
from fidiag._cli import main
from tests.archive.samples import labelled

OLD, NEW = labelled(40, 0), labelled(25, 1)
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture
def memory():
    files = fsspec.filesystem("memory")
    yield files
    files.store.clear()
    files.pseudo_dirs[:] = [""]


@pytest.mark.parametrize("protocol", ["memory", "file", "local"])
def test_a_zip_goes_to_a_url_and_back(protocol, memory, tmp_path):
    url = f"{protocol}://{tmp_path.as_posix()}/runs.zip"
    fidiag.save(OLD, url)
    with pytest.raises(fidiag.FidiagError, match="overwrite=True"):
        fidiag.save(NEW, url)
    lazy = pickle.loads(pickle.dumps(fidiag.load(url, lazy=True)))
    np.testing.assert_array_equal(lazy["y"], OLD["y"])
    fidiag.save(NEW, url, overwrite=True)
    for found in (fidiag.load(url), fidiag.read(url), fidiag.load(url, records=0)):
        xr.testing.assert_identical(found, NEW)
        assert found.encoding["source"] == "runs.zip"
    with pytest.raises(fidiag.FidiagError, match="was replaced"):
        lazy["u"].compute()
    assert len(fsspec.filesystem(protocol).find(tmp_path.as_posix())) == 1


def test_a_folder_at_a_url_is_read_and_checked(memory, tmp_path):
    fidiag.save(OLD, tmp_path / "s")
    memory.put(str(tmp_path / "s"), "/lab/s", recursive=True)
    xr.testing.assert_identical(fidiag.read("memory://lab/s"), OLD)
    memory.pipe("/lab/s/y/c/0/0", memory.cat("/lab/s/y/c/0/0")[::-1])
    with pytest.raises(fidiag.FidiagError, match=r"damaged: chunk y/c/0/0"):
        fidiag.load("memory://lab/s")


@pytest.mark.parametrize("raises", [False, True])
def test_a_broken_transfer_replaces_nothing(memory, monkeypatch, raises):
    def broken(files, _, path):
        files.pipe(path, b"PK")
        if raises:
            raise RuntimeError("connection lost")

    fidiag.save(OLD, "memory://s.zip")
    monkeypatch.setattr(MemoryFileSystem, "put_file", broken)
    with pytest.raises(fidiag.FidiagError, match="Nothing there was changed"):
        fidiag.save(NEW, "memory://s.zip", overwrite=True)
    xr.testing.assert_identical(fidiag.load("memory://s.zip"), OLD)
    assert memory.find("/") == ["/s.zip"]


def test_what_cannot_be_safe_at_a_url_is_refused(memory):
    memory.pipe("/theirs.zip", b"mine")
    for call, message in [
        (lambda: fidiag.save(OLD, "memory://s.zarr"), r"ends in \.zip"),
        (lambda: fidiag.append(OLD, "memory://s.zip"), "no lock"),
        (lambda: fidiag.save(OLD, "memory://theirs.zip", overwrite=True), "never overwritten"),
        (lambda: fidiag.load("memory://me:secret@lab/s.zip"), "no store at 'memory://lab/s.zip'"),
        (lambda: fidiag.read("nonesuch://s.zip"), "cannot be opened"),
    ]:
        with pytest.raises(fidiag.FidiagError, match=message):
            call()
    assert memory.find("/") == ["/theirs.zip"]


def unchecked(path, **options):
    with pytest.warns(fidiag.FidiagWarning, match="no checksums"):
        return fidiag.read(path, **options)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_dataset_that_xarray_wrote(tmp_path, zarr_format, memory):
    data = fidiag.inject(OLD, fidiag.Fault("θ.1", "drift", 2, start=9)).assign_attrs(seed=3)
    data.to_zarr(path := tmp_path / "s.zarr", zarr_format=zarr_format)
    xr.testing.assert_identical(unchecked(path), data)
    memory.put(str(path), "/s.zarr", recursive=True)
    xr.testing.assert_identical(unchecked("memory://s.zarr"), data)
    with pytest.raises(fidiag.FidiagError, match=r"no checksums\. fidiag\.read takes it"):
        fidiag.load(path)


def test_a_part_of_our_store_that_xarray_wrote(tmp_path, capsys):
    fidiag.save(OLD, tmp_path / "s")
    plain = xr.open_zarr(tmp_path / "s", consolidated=False)
    plain.isel(time=slice(5, 30)).to_zarr(tmp_path / "part")
    xr.testing.assert_identical(unchecked(tmp_path / "part"), OLD.isel(time=slice(5, 30)))
    plain[["y"]].sel(output="θ.1").drop_encoding().to_zarr(tmp_path / "one")
    np.testing.assert_array_equal(unchecked(tmp_path / "one")["y"], OLD["y"][:, 1:])
    assert main(["inspect", str(tmp_path / "part")]) == 0
    assert fidiag.digest(OLD.isel(time=slice(5, 30))) in capsys.readouterr().out


def test_plain_variables_along_time_are_a_log(tmp_path):
    columns = {"valve": ("time", [1.0, 2, 3]), "level": ("time", [4.0, 5, 6])}
    xr.Dataset(columns, {"time": [0, 2, 4]}).to_zarr(tmp_path / "s")
    data = unchecked(tmp_path / "s", inputs="valve")
    assert (data.dt, data["y"].values.ravel().tolist()) == (2, [4, 5, 6])


def test_nothing_in_a_foreign_store_is_unpickled(tmp_path):
    OLD.to_zarr(tmp_path / "s", zarr_format=2)
    file = tmp_path / "s/y/.zarray"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"filters": [{"id": "pickle"}]}))
    with pytest.raises(fidiag.FidiagError, match="asks for pickle"):
        fidiag.read(tmp_path / "s")
