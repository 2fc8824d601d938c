import json
import os

import numpy as np
import pytest
import xarray as xr

import fidiag
from fidiag._archive import describe, is_store, reader
from tests.archive.samples import edit, labelled

READERS = [fidiag.load, lambda path: fidiag.load(path, lazy=True).compute(), describe]


@pytest.fixture
def store(tmp_path, small_chunks):
    fidiag.save(labelled(), tmp_path / "s")
    return tmp_path / "s"


def flipped(content, rng):
    changed = bytearray(content)
    changed[rng.integers(len(content))] ^= 1 << int(rng.integers(8))
    return bytes(changed)


@pytest.mark.slow
def test_200_damaged_chunks_are_each_named(store):
    rng = np.random.default_rng(0)
    chunks = sorted(file for file in store.glob("*/c/**/*") if file.is_file())
    for trial in range(200):
        file = chunks[rng.integers(len(chunks))]
        whole = file.read_bytes()
        file.write_bytes(flipped(whole, rng) if trial % 4 else whole[: rng.integers(len(whole))])
        if trial % 8 == 0:
            file.unlink()
        with pytest.raises(fidiag.FidiagError, match=f"chunk {file.relative_to(store).as_posix()}"):
            READERS[trial % 3](store)
        file.write_bytes(whole)


def test_flipped_bits_in_metadata(store):
    rng, files = np.random.default_rng(1), sorted(store.rglob("zarr.json"))
    for file in files * 4 + [store / "zarr.json"] * 60:
        whole = file.read_bytes()
        file.write_bytes(flipped(whole, rng))
        with pytest.raises(fidiag.FidiagError, match=r"damaged|newer"):
            fidiag.load(store)
        file.write_bytes(whole)


def test_a_flipped_bit_in_a_zip_directory_is_refused_or_harmless(tmp_path):
    path, rng, refused = tmp_path / "s.zip", np.random.default_rng(2), 0
    fidiag.save(labelled(), path)
    whole = path.read_bytes()
    start = whole.index(b"PK\1\2")
    for _ in range(60):
        path.write_bytes(whole[:start] + flipped(whole[start:], rng))
        try:
            xr.testing.assert_identical(fidiag.load(path), labelled())
        except fidiag.FidiagError:
            refused += 1
    assert refused > 20


@pytest.mark.parametrize(
    "harm", [os.remove, lambda file: file.write_bytes((file.parents[1] / "0/0").read_bytes())]
)
def test_a_chunk_lost_or_swapped_after_a_lazy_open(store, harm):
    lazy = fidiag.load(store, lazy=True)
    harm(store / "y/c/1/0")
    np.testing.assert_array_equal(lazy["y"][:16].values, labelled()["y"][:16].values)
    for data in [lazy, lazy, lazy.chunk(time=10)]:
        with pytest.raises(fidiag.FidiagError, match="y/c/1/0"):
            data.compute()


def change_y(**fields):
    return lambda entry: entry["variables"]["y"].update(fields)


@pytest.mark.parametrize(
    ("change", "sign", "message"),
    [
        (lambda entry: entry["attrs"].update(dt=2), False, "edited"),
        (lambda entry: entry.update(format_version=7), False, "version 7, which is newer"),
        (lambda entry: entry.update(kind="result"), True, "result.schema.json"),
        (lambda entry: entry["variables"].pop("u"), True, "'u' is a required"),
        (change_y(shape=[10**14, 2]), True, "declares the shape"),
        (change_y(shape=[40, 10**12]), True, "absurd size"),
        (change_y(dtype="V8"), True, "invalid"),
        (change_y(path="../y"), True, "invalid"),
    ],
)
def test_edited_manifest(store, change, sign, message):
    edit(store, change, sign=sign)
    with pytest.raises(fidiag.FidiagError, match=message):
        fidiag.load(store, lazy=True)


@pytest.mark.parametrize("change", [{"codecs": [{"name": "pickle"}]}, {"shape": [10**14, 2]}])
def test_edited_array_metadata(store, change):
    file = store / "y/zarr.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(fidiag.FidiagError, match=f"y/zarr.json was edited .* {next(iter(change))}"):
        fidiag.load(store)


def test_a_store_beyond_memory_opens_only_lazily(store, monkeypatch):
    monkeypatch.setattr(reader, "_memory", lambda: 1000)
    with pytest.raises(fidiag.FidiagError, match="lazy=True"):
        fidiag.load(store)
    assert fidiag.load(store, lazy=True).sizes["time"] == 40


def test_a_zip_store_cut_short_is_not_taken_for_a_log(tmp_path):
    path = tmp_path / "s.zip"
    fidiag.save(labelled(), path)
    path.write_bytes(path.read_bytes()[:900])
    assert is_store(path)
    with pytest.raises(fidiag.FidiagError, match="whole zip file"):
        fidiag.load(path)
