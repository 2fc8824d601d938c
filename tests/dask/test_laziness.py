"""What is read and computed, when, and how often."""

from collections import Counter

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.task_spec import DataNode
from dask.utils import key_split

import fidiag
from fidiag._core.residuals.engine import Engine
from fidiag._dask.checkpoints import checkpointed
from tests.dask.cases import HORIZON, assert_same_result, faulty, healthy, model
from tests.plants import fit_quietly

OF_WINDOWS = ["valid", "statistic", "alarm", "score", "suspect", "faulty", "size"]


def watched(data, length):
    """The data on Dask, and a count of the reads of each chunk of y."""
    reads = Counter()

    def read(values, block_id=None):
        reads[block_id[0]] += 1
        return values

    chunked = data.chunk(time=length)
    y = chunked["y"].data.map_blocks(read, meta=np.empty((0, 0)), name="watched")
    return chunked.assign(y=(("time", "output"), y)), reads


@pytest.mark.parametrize("classifier", ["angle", "total"])
def test_nothing_is_read_until_asked_and_then_each_chunk_once(classifier):
    data, reads = watched(faulty(), 40)
    result = model(classifier=classifier).diagnose(data)
    model().residuals(data)
    assert not reads
    assert all(result[name].chunks for name in result.data_vars if name != "threshold")
    computed = result.compute(scheduler="threads", num_workers=3)
    assert reads == dict.fromkeys(range(6), 1)
    assert_same_result(computed, model(classifier=classifier).diagnose(faulty()))


@pytest.mark.parametrize(("classifier", "needed"), [("angle", {2, 3}), ("total", {0, 1, 2, 3})])
def test_a_slice_reads_only_the_past_that_it_depends_on(classifier, needed):
    data, reads = watched(faulty(), 40)
    result = model(classifier=classifier).diagnose(data)[OF_WINDOWS]
    result.isel(time=slice(125, 135)).compute()
    assert set(reads) == needed


def test_the_model_is_in_the_graph_once_and_only_states_form_a_chain():
    result = model(classifier="total").diagnose(faulty().chunk(time=40))
    graph = dict(result.__dask_graph__())
    constants = [node.value for node in graph.values() if isinstance(node, DataNode)]
    assert sum(isinstance(value, Engine) for value in constants) == 1
    scoring = [node for key, node in graph.items() if key_split(key) == "fidiag_memoryless"]
    assert len(scoring) == 6
    for node in scoring:
        assert set(map(key_split, node.dependencies)) == {"fidiag_engine", "fidiag_block"}


@pytest.mark.slow
def test_a_lazy_archive_keeps_its_time_axis_lazy(tmp_path):
    copies = [faulty()] * 25
    long = fidiag.dataset(*([part[side].values for part in copies] for side in "uy"), dt=1.0)
    fidiag.save(long, tmp_path / "data.zarr")
    data = fidiag.load(tmp_path / "data.zarr", lazy=True).chunk(time=1500)
    computed = []
    with Callback(posttask=lambda key, value, *_: computed.append(value)):
        result, residuals = model().diagnose(data), model().residuals(data)
    # Only the first stamps are looked at, to check the sample time.
    assert all(np.ndim(values) == 1 and np.max(values) < 1500 for values in computed)
    for lazy in (result, residuals):
        assert "time" not in lazy.xindexes
        assert lazy["time"].chunks == ((1500,) * 4,)

    expected = model().diagnose(long)
    assert fidiag.events(result)["start"].tolist() == fidiag.events(expected)["start"].tolist()
    fidiag.save(result, tmp_path / "result.zarr")
    assert_same_result(fidiag.load(tmp_path / "result.zarr"), expected)


def test_a_lazy_archive_is_fitted_as_in_memory(tmp_path):
    fidiag.save(healthy(), tmp_path / "data.zarr")
    data = fidiag.load(tmp_path / "data.zarr", lazy=True).chunk(time=128)
    xr.testing.assert_allclose(fit_quietly(data, horizon=HORIZON).kernel, model().kernel)


def test_two_results_in_one_graph_stay_apart():
    data, models = faulty().chunk(time=100), (model(), model(offset=1.0))
    for found, each in zip(dask.compute(*(m.diagnose(data) for m in models)), models, strict=True):
        assert_same_result(found, each.diagnose(faulty()))


def test_with_checkpoints_a_piece_no_longer_needs_all_the_past():
    data, reads = watched(faulty(), 40)
    diagnoser, rows = model(classifier="total"), {"time": slice(165, 195)}
    result = checkpointed(diagnoser.diagnose(data))
    assert reads == dict.fromkeys(range(5), 1)
    reads.clear()
    expected = diagnoser.diagnose(faulty())
    assert_same_result(result.isel(rows).compute(), expected.isel(rows))
    assert set(reads) == {3, 4}
    assert_same_result(result.compute(), expected)


def test_what_has_no_memory_needs_no_checkpoints():
    data, reads = watched(faulty(), 40)
    for each in (faulty(), data, model().diagnose(data)[OF_WINDOWS]):
        assert checkpointed(each) is each
    assert not reads
