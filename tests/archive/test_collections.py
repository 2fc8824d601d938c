"""Each record keeps its labels and attributes, however it is cut, joined, stored or picked."""

import json
import subprocess
import sys
from pathlib import Path

import control
import jsonschema
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fidiag
from fidiag._archive import arrays, files
from fidiag._core.data import signals

FAULTS = [("y1", "bias", 2.0), None, ("u1", "drift", -1.0), ("y2", "gain", 0.25)]


def run(at, samples=20, dt=0.5):
    rng = np.random.default_rng(at)
    data = fidiag.dataset(rng.random(samples), rng.random((samples, 2)), dt=dt)
    faults = [fidiag.Fault(*each, start=5, stop=15) for each in [FAULTS[at % 4]] if each]
    return fidiag.inject(data, faults).assign_attrs(operator="AB"[at % 2], seed=at, site="north")


def expected(count, step):
    """`step` is the time from one record's start to the next's."""
    rows = [
        (at, *fault, at * step + 2.5, at * step + 7) if fault else (at, None, None, *[np.nan] * 3)
        for at in range(count)
        for fault in [FAULTS[at % 4]]
    ]
    table = pd.DataFrame(rows, columns=["record", "channel", "kind", "size", "start", "end"])
    table = table.assign(site="north", operator=["A", "B"] * (count // 2), seed=range(count))
    return table.fillna(np.nan)


def assert_lists(source, table):
    found = fidiag.catalog(source).fillna(np.nan)
    pd.testing.assert_frame_equal(found, table, check_dtype=False, check_like=True)


@pytest.fixture
def store(path, small_chunks):
    fidiag.save(run(0), path)
    for at in range(1, 4):
        fidiag.append(run(at), path)
    return path


def test_appended_records_are_listed_and_picked_without_reading_the_rest(store, monkeypatch):
    read, keys = files.Source.read, []
    monkeypatch.setattr(files.Source, "read", lambda *x: keys.append(x[1]) or read(*x))
    assert_lists(store, expected(4, 10))
    assert not [key for key in keys if key.startswith(("u/c", "y/c", "fault_signal/c"))]
    keys.clear()
    one = fidiag.load(store, records=2)
    # Samples 40 to 59 lie in chunks 2 and 3 of 16.
    assert {key.split("/")[2] for key in keys if key.startswith(("y/c", "record/c"))} == {"2", "3"}
    np.testing.assert_array_equal(one["y"], run(2)["y"])
    assert (one.operator, one.seed, one.site) == ("A", 2, "north")
    assert one.sel(time=22.5)["fault"].any()
    two = fidiag.load(store, records=fidiag.catalog(store).query("operator == 'B'")["record"])
    assert_lists(two, expected(4, 10).iloc[[1, 3]].reset_index(drop=True))
    assert "seed" not in two.attrs
    for records, message in [(4, "no record 4"), ([], "empty"), ("1", "whole number")]:
        with pytest.raises(fidiag.FidiagError, match=message):
            fidiag.load(store, records=records)


def test_plain_xarray_opens_a_collection_that_meets_the_schemas(store):
    from zarr.storage import ZipStore

    plain = xr.open_zarr(ZipStore(store) if store.is_file() else store, consolidated=False)
    np.testing.assert_array_equal(plain["y"], np.concatenate([run(at)["y"] for at in range(4)]))
    schema = json.loads((Path(__file__).parents[2] / "schemas/dataset.schema.json").read_text())
    for name in ("fault_labels", "record_attrs"):
        inner = schema["properties"]["attributes"]["properties"][name]["contentSchema"]
        jsonschema.validate(json.loads(plain.attrs[name]), inner | {"$defs": schema["$defs"]})


def test_an_append_encodes_only_the_last_chunks(store, monkeypatch):
    encode, lengths = arrays.StoredArray.encode, []

    def counted(array, rows):
        lengths.extend([len(rows)] * (array.path == "y"))
        return encode(array, rows)

    monkeypatch.setattr(arrays.StoredArray, "encode", counted)
    fidiag.append(run(4), store)
    assert lengths == [16, 4]


@pytest.mark.slow
def test_a_killed_append_loses_nothing(tmp_path, small_chunks):
    fidiag.save(old := fidiag.read([run(0), run(1)]), path := tmp_path / "s")
    script = """
import sys, fidiag
from fidiag._archive import staging
staging.Staging.commit = lambda _: (print(flush=True), input())
fidiag.append(fidiag.load(sys.argv[1], records=0), sys.argv[1])
"""
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", script, path], stdin=pipe, stdout=pipe) as child:
        try:
            assert child.stdout.readline()
        finally:
            child.kill()
    xr.testing.assert_identical(fidiag.load(path), old)
    fidiag.append(run(2), path)
    assert fidiag.catalog(path)["seed"].tolist() == [0, 1, 2]


def test_a_record_does_not_inherit_what_it_lacks(tmp_path):
    fidiag.save(run(0).assign(label="bias").assign_attrs(gains=(1, 2)), path := tmp_path / "s")
    fidiag.append(run(2).assign(label="drift").assign_attrs(kind="test"), path)
    table = fidiag.catalog(path)
    assert table["label"].tolist() == ["bias", "drift"]
    assert table["gains"].tolist() == [(1, 2), None]
    assert table["record_kind"].fillna("").tolist() == ["", "test"]
    assert "gains" not in fidiag.load(path, records=1).attrs


def test_longer_texts_and_new_process_faults_are_appended(path, small_chunks):
    fidiag.save(run(0, 40).assign(word=("time", ["bias"] * 40)), path)
    leak = [{"channel": "leak", "start": 1, "end": 2}]
    new = fidiag.label(
        fidiag.dataset(np.ones(8), np.ones((8, 2)), dt=0.5), leak, process_faults="leak"
    )
    fidiag.append(new.assign(word=("time", ["drift"] * 8)), path)
    whole = fidiag.load(path)
    assert whole["word"].values.tolist() == ["bias"] * 40 + ["drift"] * 8
    assert fidiag.catalog(path)["channel"].tolist() == ["y1", "leak"]
    assert np.isnan(whole["fault_signal"]).sum() == 3


@pytest.mark.parametrize("block", [7, 1024])
def test_read_joins_labels_attributes_and_variables(block, monkeypatch, tmp_path):
    monkeypatch.setattr(signals, "_LEAST_BLOCK", block)
    monkeypatch.setattr(signals, "_VALUES_PER_BLOCK", 1)
    parts = [
        run(at).assign(note=("time", ["x" * (at + 1)] * 20), scale=("output", [1, 2]))
        for at in range(4)
    ]
    joined = fidiag.read(parts)
    assert_lists(joined, expected(4, 0))
    for name in ("fault_signal", "note"):
        np.testing.assert_array_equal(joined[name], np.concatenate([x[name] for x in parts]))
    fidiag.save(fidiag.Source(parts).pieces(), tmp_path / "s")
    xr.testing.assert_identical(fidiag.load(tmp_path / "s"), joined)
    cut = fidiag.read(parts, inputs="u1", outputs={"level": "y2"}, start=5)
    assert cut["scale"].values.tolist() == [2]
    assert fidiag.catalog(cut).dropna()[["channel", "start"]].values.tolist() == [
        ["u1", 5],
        ["level", 5],
    ]


def test_read_says_what_it_leaves_out():
    with pytest.warns(fidiag.FidiagWarning, match="'note'"):
        assert "note" not in fidiag.read([run(0), run(1).assign(note=("time", np.ones(20)))])


@given(st.integers(0, 79), st.integers(1, 80), st.integers(1, 3))
def test_the_labels_of_any_cut_are_those_of_its_samples(start, length, step):
    cut = _four().isel(time=slice(start, start + length, step))
    marks = xr.zeros_like(cut["fault"])
    for row in fidiag.catalog(cut).dropna().itertuples():
        assert (row.channel, row.kind, row.size) == FAULTS[row.record]
        marks.loc[row.start : row.end, row.channel] = True
    xr.testing.assert_equal(marks, cut["fault"])


def _four():
    runs = [np.arange(20.0)] * 4
    data = fidiag.dataset(runs, [np.ones((20, 2))] * 4, dt=0.1)
    faults = [fidiag.Fault(*x, start=5, stop=15, record=at) for at, x in enumerate(FAULTS) if x]
    return fidiag.inject(data, iter(faults))


def test_a_catalog_labels_the_same_faults_again():
    table = fidiag.catalog(data := _four())
    again = fidiag.label(data[["u", "y", "record"]], table)
    pd.testing.assert_frame_equal(fidiag.catalog(again), table)


def test_runs_that_xarray_joined_do_not_get_the_first_ones_kind():
    drift = fidiag.inject(run(1), fidiag.Fault("y1", "drift", start=5, stop=15))
    assert fidiag.catalog(xr.concat([run(0), drift], "time"))["kind"].tolist() == ["bias", None]


def test_a_released_store_lists_its_bare_labels():
    path = Path(__file__).parent / "fixtures/v1/dataset.zarr"
    table, data = fidiag.catalog(path), fidiag.load(path)
    assert table["kind"].isna().all()
    assert set(table["channel"].dropna()) == set(data["channel"][data["fault"].any("time")].values)
    first = data.isel(time=data["record"] == 0)
    xr.testing.assert_identical(fidiag.load(path, records=0), first)


def stored(runs, path):
    fidiag.save(runs[0], path)
    for each in runs[1:]:
        fidiag.append(each, path)
    return fidiag.catalog(path)


def test_a_swap_is_kept_as_a_label_for_each_sensor_and_scored(tmp_path):
    def simulated(seed, *faults, samples=400):
        plant = fidiag.paper.repaired_plant()
        return fidiag.simulate(plant, samples, noise=0.01, faults=faults, seed=seed)

    swap = fidiag.Fault("y1", "swapped", other="y3", start=200)
    runs = [simulated(1), simulated(2, swap), fidiag.inject(simulated(3), swap)]
    table = stored(runs, tmp_path / "runs.zarr").dropna(subset="channel")
    assert table[["record", "channel", "kind", "other"]].values.tolist() == [
        [record, channel, "swapped", other]
        for record in (1, 2)
        for channel, other in (("y1", "y3"), ("y3", "y1"))
    ]
    assert table["size"].isna().all()
    model = fidiag.fit(simulated(0, samples=1500), horizon=8)
    picked = fidiag.load(tmp_path / "runs.zarr", records=2)
    marks = fidiag.score(model.diagnose(picked), picked)
    assert marks["verdict_counts"].sel(outcome="named").values.tolist() == [0, 1, 0, 1]
    assert (marks["right_kind"], marks["false_episodes"]) == (1, 0)


def test_a_parameters_fault_is_kept_beside_a_sensors_and_scored(tmp_path):
    def update(t, x, u, params):
        flows = 0.4 * np.sqrt(x)
        return np.add(x, [u[0] - flows[0], flows[0] - flows[1] - params["leak"] * np.sqrt(x[1])])

    def simulated(seed, *faults, steps=50):
        pump = np.random.default_rng(seed).uniform(0.35, 0.45, steps)
        options = {"hold": 10, "noise": 1e-5, "initial_state": 1, "seed": seed}
        return fidiag.simulate(pair, u=pump, faults=faults, **options)

    names = {"inputs": "pump", "outputs": ["top", "low"]}
    pair = control.nlsys(update, **names, states=2, dt=1, params={"leak": 0})
    faults = [fidiag.Fault(name, "bias", 0.02, start=300) for name in ("top", "leak")]
    table = stored([simulated(1, each) for each in faults], tmp_path / "runs.zarr")
    assert table[["record", "channel", "kind", "size", "start", "end"]].values.tolist() == [
        [0, "top", "bias", 0.02, 300, 499],
        [1, "leak", "bias", 0.02, 800, 999],
    ]
    observer = fidiag.generator("observer", plant=pair, process_faults="leak")
    healthy, picked = simulated(0, steps=120), fidiag.load(tmp_path / "runs.zarr", records=1)
    marks = fidiag.score(fidiag.fit(healthy, generator=observer).diagnose(picked), picked)
    assert marks["verdict_counts"].sel(channel="leak", outcome="named") == 1
    assert (marks["right_kind"], marks["false_episodes"]) == (1, 0)
    # To a model that knows no such parameter, it is a fault of the process.
    row = fidiag.compare({"learnt": {}}, healthy, tmp_path / "runs.zarr").iloc[0]
    assert (row["faults"], row["process_faults"], row["process_detected"]) == (1, 1, 1)
