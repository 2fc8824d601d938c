"""Long data, made small here by lowering the sizes at which they stay on disk."""

import signal
import sys
import tempfile

import pandas as pd
import pytest
import xarray as xr

import fidiag
from fidiag._api import long_data, reading
from fidiag._cli import terminal
from fidiag._core.data import signals
from fidiag._core.diagnosis import result
from fidiag._readers.formats import text
from fidiag._readers.time import sampling

FIT = ("--inputs", "valve", "--horizon", 6, "--classifier", "sequential")


@pytest.fixture
def scratch(folder, monkeypatch):
    (folder / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder / "scratch"))
    return folder / "scratch"


@pytest.fixture
def stream(monkeypatch):
    def stream():
        monkeypatch.setattr(long_data, "MOST_BYTES_IN_MEMORY", 5000)
        monkeypatch.setattr(reading, "_BYTES_PER_TASK", 20_000)
        monkeypatch.setattr(signals, "_VALUES_PER_BLOCK", 1)
        monkeypatch.setattr(text, "BLOCK_CHARACTERS", 5000)
        monkeypatch.setattr(sampling, "_STAMPS_FOR_DT", 100)

    return stream


@pytest.fixture
def long(healthy):
    """A fault that lies across the end of the first piece, at sample 1024, with a hole in it."""
    log = healthy.copy()
    log.loc[1000:1200, "flow"] += 2
    log.loc[1022, "level"] = None
    log.to_csv("long.csv", index=False)
    fidiag.save(fidiag.read(log, inputs="valve"), "long.zarr")
    fidiag.save(fidiag.read(healthy, inputs="valve"), "healthy.zarr")


def assert_same(found, expected):
    assert expected.episodes
    pd.testing.assert_frame_equal(pd.DataFrame(found.episodes), pd.DataFrame(expected.episodes))
    xr.testing.assert_allclose(fidiag.load("b.zarr"), fidiag.load("a.zarr"), atol=1e-9)


@pytest.mark.parametrize("kind", ["csv", "zarr"])
@pytest.mark.slow
def test_long_data_give_what_short_data_do(run, long, stream, scratch, monkeypatch, kind):
    options = FIT if kind == "csv" else FIT[2:]
    run("fit", f"healthy.{kind}", *options, "-o", "whole.zarr")
    expected = run("diagnose", "whole.zarr", f"long.{kind}", "-o", "a.zarr", "--json")
    stream()
    monkeypatch.delattr(fidiag.Diagnoser, "diagnose")
    monkeypatch.setattr(fidiag, "fit", None)
    run("fit", f"healthy.{kind}", *options, "-o", "pieces.zarr")
    assert_same(run("diagnose", "pieces.zarr", f"long.{kind}", "-o", "b.zarr", "--json"), expected)
    run("diagnose", "pieces.zarr", f"long.{kind}", "-o", "b.csv")
    assert pd.read_csv("b.csv")["alarm"].tolist() == fidiag.load("a.zarr")["alarm"].values.tolist()
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("fault", ["frozen", "spike"])
def test_a_long_log_is_told_alike_without_a_scratch_archive(
    run, model, healthy, stream, monkeypatch, fault
):
    log = healthy.copy()
    if fault == "frozen":
        log.loc[500:800, "flow"] = log["flow"][500]
    else:
        log.loc[700, "flow"] += 30
    log.to_csv("long.csv", index=False)
    expected = run("diagnose", model, "long.csv").text
    stream()
    monkeypatch.delattr(long_data, "on_disk")
    assert run("diagnose", model, "long.csv").text == expected
    assert {"frozen": "other signals put flow near", "spike": "flow"}[fault] in expected


@pytest.mark.parametrize("out", ["r.zarr", "r.zip", "r.csv"])
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_an_interrupted_diagnosis_leaves_nothing(
    run, model, long, stream, folder, scratch, monkeypatch, out, name
):
    whole, number = result.Run.over, getattr(signal, name)

    def interrupted(self, signals, start, stop):
        if len(done) == 2:
            signal.raise_signal(number)
        done.append(start)
        return whole(self, signals, start, stop)

    stream()
    done = []
    monkeypatch.setattr(result.Run, "over", interrupted)
    before = sorted(folder.rglob("*"))
    try:
        status = run("diagnose", model, "long.csv", "-o", out).status
    except SystemExit as stop:
        status = stop.code
    assert status == 128 + number
    assert sorted(folder.rglob("*")) == before


def test_a_terminal_gets_a_progress_bar_beside_the_output(run, model, long, stream, monkeypatch):
    stream()
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    terminal._console_on.cache_clear()
    done = run("diagnose", model, "long.csv", "--json")
    assert all(word in done.err for word in ("Diagnosing", "100%"))
    assert len(done.episodes) == 1


@pytest.mark.slow
def test_a_cluster_gives_the_same_result(run, long, stream):
    distributed = pytest.importorskip("distributed")
    run("fit", "healthy.csv", *FIT, "-o", "here.zarr")
    expected = run("diagnose", "here.zarr", "long.csv", "-o", "a.zarr", "--json")
    stream()
    with distributed.LocalCluster(
        n_workers=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        # Even without a dashboard, the scheduler would take port 8787 for its health check.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        remote, counts = ("--scheduler", cluster.scheduler_address), [0]
        run("fit", "healthy.csv", *FIT, "-o", "there.zarr", *remote)
        counts.append(cluster.scheduler.n_tasks)
        found = run("diagnose", "there.zarr", "long.zarr", "-o", "b.zarr", "--json", *remote)
        counts.append(cluster.scheduler.n_tasks)
    assert counts[0] < counts[1] < counts[2]
    assert_same(found, expected)


def test_without_dask_the_scheduler_says_what_to_install(run, model, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "fidiag[dask]" in run("diagnose", model, "today.csv", "--scheduler", "").error
