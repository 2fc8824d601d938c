import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from zarr.storage import ZipStore

import fidiag
from fidiag._archive import StoreWriter, describe
from fidiag._archive.arrays import StoredArray, dtype_name
from tests.archive.samples import labelled

pytestmark = pytest.mark.usefixtures("small_chunks")
NUMBERS = ["?", "i1", "u8", "f2", "f4", "f8", "c16", "M8[s]", "M8[ns]", "m8[ms]", "U3"]
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(st.text(), inner),
    max_leaves=5,
)


def assert_same(found, expected):
    xr.testing.assert_identical(found, expected)
    for name, variable in expected.variables.items():
        assert found[name].dtype == variable.dtype


@given(
    names=st.lists(st.text(min_size=1), min_size=3, max_size=3, unique=True),
    extra=st.sampled_from(NUMBERS).flatmap(lambda dtype: arrays.arrays(dtype, (2, 20))),
    attr=JSON,
    suffix=st.sampled_from([".zarr", ".zip"]),
)
def test_any_names_values_and_attributes(tmp_path_factory, names, extra, attr, suffix):
    data = labelled(20, inputs=names[:1], outputs=names[1:])
    data[f"my {names[0]}"] = (("output", "time"), extra)
    path = tmp_path_factory.mktemp("any") / f"store{suffix}"
    fidiag.save(data.assign_attrs(note=attr), path)
    loaded = fidiag.load(path)
    assert repr(loaded.attrs.pop("note")) == repr(attr)
    assert_same(loaded, data)


def test_additions_that_zarr_or_xarray_would_change(path):
    data = labelled(time=pd.date_range("2024-03-31", periods=40, freq="500ms", tz="Europe/Rome"))
    odd = {"_FillValue": 1.0, "scale_factor": 2, "units": "days since noon", "coordinates": "x"}
    for name in ["a/b", "..", "zarr.json", "Y", "nul", ""]:
        data[name] = ("time", np.ones(40), odd)
    data = data.assign_coords({"site/unit": ["é", "b"], "shift": ("time", ["day"] * 40), "k": 3})
    data["tag"] = ("site/unit", np.array(["x", ""], np.dtypes.StringDType()))
    data["grid"] = (("output", "time"), np.arange(80).astype("U2").reshape(2, 40))
    data.attrs |= {"fidiag": 1, "gain": np.float32(2), "a": np.eye(2), "map": {1: {"$tuple": 2}}}
    fidiag.save(data, path)
    assert_same(fidiag.load(path), data)
    assert type(fidiag.load(path).gain) is np.float32
    store = ZipStore(path) if path.is_file() else path
    plain = xr.open_zarr(store, consolidated=False, chunks=None)
    assert "shift" in plain.coords
    for name in ["time", "y", "fault", "record"]:
        np.testing.assert_array_equal(plain[name].values, data[name].values)
    assert plain["output"].values.tolist() == ["flow kg/s", "θ.1"]


@pytest.mark.parametrize(
    "cut",
    [
        lambda data: data.isel(time=slice(None, None, -3), output=[1]),
        lambda data: data.isel(time=slice(0)),
        lambda data: data.isel(input=[]),
        lambda data: data.transpose(..., "time"),
    ],
)
def test_slices(tmp_path, cut):
    fidiag.save(cut(labelled()), tmp_path / "s")
    assert_same(fidiag.load(tmp_path / "s"), cut(labelled()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.assign_attrs(f=print), "attribute 'f'"),
        (lambda data: data.assign(x=("k", np.array(["a", {}], object))), "'x' holds"),
        (lambda data: data.assign(x=("k", pd.Categorical(["a"]))), "data type category"),
        (lambda data: data.assign({3: 1}), "name 3"),
        (lambda data: data.set_coords("record").set_xindex("record"), "special index"),
        (lambda data: data.isel(output=0), "put it in a list"),
        (lambda data: data[["record"]], "neither"),
        (lambda data: data.y, "not DataArray"),
    ],
)
def test_what_would_change_is_refused(tmp_path, change, message):
    with pytest.raises(fidiag.FidiagError, match=message):
        fidiag.save(change(labelled()), tmp_path / "s")
    assert not list(tmp_path.iterdir())


def test_lazy_reads_equal_indexing_in_memory(path):
    data = labelled(100).transpose("output", "time", ...)
    fidiag.save(data, path)
    lazy = pickle.loads(pickle.dumps(fidiag.load(path, lazy=True)))
    assert "time" not in lazy.xindexes
    for time in [5, -1, slice(15, 33), slice(90, 3, -7), slice(0), [99, 0, 17, 17], [3, 3, 40]]:
        for output in [1, slice(None), [1, 0]]:
            found = lazy.isel(time=time, output=output).compute()
            for name in ["u", "y", "time"]:
                expected = data.isel(time=time, output=output)[name].values
                np.testing.assert_array_equal(found[name].values, expected, strict=True)
    lazy.variables["y"][:, :4].values[:] = 0
    np.testing.assert_array_equal(lazy["y"].values, data["y"].values)


@pytest.mark.parametrize("chunks", [None, 7])
def test_a_lazy_store_saves_over_itself(path, chunks):
    fidiag.save(labelled(), path)
    lazy = fidiag.load(path, lazy=True)
    fidiag.save(lazy.chunk(time=chunks) if chunks else lazy, path, overwrite=True)
    assert_same(fidiag.load(path), labelled())


def test_each_dask_chunk_is_computed_once(tmp_path):
    data, calls = labelled(100), []

    def count(block):
        calls.append(len(block))
        return block

    y = data["y"].chunk(time=9).data.map_blocks(count, meta=np.empty((0, 0)))
    fidiag.save(data.assign(y=(data.y.dims, y), z=(data.y.dims, 2 * y)), tmp_path / "s")
    assert sum(calls) == 100
    assert_same(fidiag.load(tmp_path / "s"), data.assign(z=2 * data.y))


@given(st.lists(st.integers(0, 40), max_size=5))
def test_blocks_of_any_sizes(tmp_path_factory, cuts):
    data, path = labelled(), tmp_path_factory.mktemp("blocks") / "s.zip"
    edges = [0, *sorted(cuts), 40]
    with StoreWriter(path, "dataset") as writer:
        for rows in map(slice, edges, edges[1:]):
            writer.write(data.isel(time=rows))
        writer.attrs["done"] = True
    assert_same(fidiag.load(path), data.assign_attrs(done=True))
    found = describe(path)
    assert (found.kind, found.format_version, found.chunks) == ("dataset", 1, 5 * 3 + 3)


@pytest.mark.parametrize("dtype", ["?", "i2", "f4", "f8", "c16", "O"])
def test_a_chunk_is_byte_for_byte_what_zarr_writes(dtype, tmp_path):
    values = np.arange(6).reshape(2, 3)
    values = (values.astype(str) if dtype == "O" else values).astype(dtype)
    array = StoredArray("x", False, ["side", "time"], dtype_name(values.dtype), [2, 3], 4, {})
    (tmp_path / "zarr.json").write_text(json.dumps(array.metadata()))
    zarr.open_array(tmp_path, mode="r+")[...] = values
    written = (tmp_path / "c/0/0").read_bytes()
    assert array.encode(values.T) == written
    assert array.decode(written)[:3].T.tolist() == values.tolist()
