"""A LocalCluster on the loopback address. Connections that fail are mocks."""

import os
import sys
from importlib.metadata import PackageNotFoundError
from unittest.mock import MagicMock

import distributed
import numpy as np
import pytest
import xarray as xr
from distributed.comm import CommClosedError

import fidiag
from fidiag._cli import main
from fidiag._dask.checkpoints import checkpointed
from fidiag._dask.cluster import connected
from tests.dask.cases import HORIZON, assert_same_result, faulty, healthy, model
from tests.plants import fit_quietly

ADDRESS = "tcp://127.0.0.1:1"


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even without a dashboard, the scheduler would serve HTTP on a fixed port.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as running:
        yield running


@pytest.mark.slow
def test_two_workers_give_the_result_of_one_machine(cluster, tmp_path):
    fidiag.save(faulty(), tmp_path / "data.zarr")
    stored = fidiag.load(tmp_path / "data.zarr", lazy=True).chunk(time=33)
    with connected(cluster.scheduler_address) as client:
        fitted = fit_quietly(healthy().chunk(time=200), horizon=HORIZON)
        xr.testing.assert_allclose(fitted.kernel, model().kernel)
        for options in ({}, {"classifier": "sequential"}, {"max_faults": 2}):
            found = model(**options).diagnose(stored).compute()
            assert_same_result(found, model(**options).diagnose(faulty()))
        expected = model(classifier="total").diagnose(faulty())
        found = checkpointed(model(classifier="total").diagnose(stored)).compute()
        assert_same_result(found, expected)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2
    assert min(executed.values()) > 0


def test_the_command_line_works_on_the_cluster(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fidiag.save(healthy(), "healthy.zarr")
    fidiag.save(faulty(), "today.zarr")
    for command in (
        f"fit healthy.zarr --horizon {HORIZON} --classifier sequential -o model.zarr",
        "diagnose model.zarr today.zarr -o result.zarr",
    ):
        assert main([*command.split(), "--scheduler", cluster.scheduler_address]) == 0
    assert_same_result(
        fidiag.load("result.zarr"), model(classifier="sequential").diagnose(faulty())
    )


@pytest.mark.slow
def test_a_worker_lost_midway_changes_nothing(cluster, tmp_path):
    mark, this_process = tmp_path / "lost", os.getpid()

    def read(values, block_id=None):
        if block_id[0] == 5 and os.getpid() != this_process and not mark.exists():
            mark.touch()
            os._exit(1)
        return values

    data, diagnoser = faulty().chunk(time=30), model(classifier="total")
    data["y"].data = data["y"].data.map_blocks(read, meta=np.empty((0, 0)))
    with connected(cluster.scheduler_address):
        found = diagnoser.diagnose(data).compute()
    assert mark.exists()
    assert_same_result(found, diagnoser.diagnose(faulty()))


@pytest.fixture
def client(monkeypatch):
    mock = MagicMock()
    mock.return_value = mock
    mock.__exit__.return_value = False
    mock.run.return_value = {"worker": fidiag.__version__}
    mock.run_on_scheduler.return_value = fidiag.__version__
    monkeypatch.setattr(distributed, "Client", mock)
    return mock


@pytest.mark.parametrize("error", [OSError("Timed out\nafter 10 s"), ValueError("missing port")])
def test_a_failed_connection_is_one_line(client, error):
    client.side_effect = error
    with pytest.raises(fidiag.FidiagError, match=r"^Could not connect.*tcp://HOST:PORT.$"):
        connected(ADDRESS).__enter__()


def test_an_empty_address_starts_no_cluster(client):
    with pytest.raises(fidiag.FidiagError, match="address is empty"):
        connected(" ").__enter__()
    client.assert_not_called()


def test_without_dask_the_extra_is_named(client, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fidiag.FidiagError, match=r"fidiag\[dask\]"):
        connected(ADDRESS).__enter__()


@pytest.mark.parametrize(
    ("answer", "message"),
    [(PackageNotFoundError("fidiag"), "lacks fidiag"), ([{"worker": "0.0"}], "has fidiag '0.0'")],
)
def test_a_cluster_needs_this_release(client, answer, message):
    client.run.side_effect = answer
    with pytest.raises(fidiag.FidiagError, match=message):
        connected(ADDRESS).__enter__()
    client.__exit__.assert_called_once()


def test_a_cluster_without_workers_is_warned_of(client):
    client.run.return_value = {}
    with pytest.warns(fidiag.FidiagWarning, match="no workers"), connected(ADDRESS):
        pass


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (CommClosedError("Stream is closed"), "was lost"),
        (distributed.KilledWorker("task", MagicMock(), 3), "more memory"),
    ],
)
@pytest.mark.slow
def test_a_cluster_that_fails_later_is_explained(client, error, message):
    with pytest.raises(fidiag.FidiagError, match=message), connected(ADDRESS):
        raise error
