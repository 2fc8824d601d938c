import os

import pytest

from fidiag._archive import planning, writer


@pytest.fixture(params=["store.zarr", "store.zip"])
def path(request, tmp_path):
    return tmp_path / request.param


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(planning, "_CHUNK_LENGTH", 16)
    monkeypatch.setattr(writer, "_BLOCK_BYTES", 1000)
    monkeypatch.setattr(writer, "_DASK_BLOCK_BYTES", 1000)


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
