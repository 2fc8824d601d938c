import struct
import zlib
from itertools import count

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import savemat

from fidiag import FidiagError, FidiagWarning, read

Y = np.random.default_rng(0).normal(size=(30, 3))
T = np.arange(30) / 4


def save_5(path, tree):
    """A list of dicts is a struct array, and a list of texts a cell array."""

    def stored(node):
        if isinstance(node, dict):
            return {name: stored(child) for name, child in node.items()}
        if isinstance(node, list) and isinstance(node[0], dict):
            rows = [tuple(stored(item).values()) for item in node]
            return np.array(rows, [(name, object) for name in node[0]])
        return np.array(node, object) if isinstance(node, list) else node

    savemat(path, stored(tree), do_compression=True, oned_as="column")


def save_73(path, tree):
    serial = count()

    def references(group, name, items):
        made = [put(group.file.require_group("#refs#"), str(next(serial)), x) for x in items]
        return group.create_dataset(name, data=[[item.ref] for item in made], dtype=h5py.ref_dtype)

    def put(group, name, node):
        kind = "double"
        if isinstance(node, dict) or (isinstance(node, list) and isinstance(node[0], dict)):
            item, kind = group.create_group(name), "struct"
            fields = list(node if isinstance(node, dict) else node[0])
            order = np.empty(len(fields), h5py.vlen_dtype("S1"))
            for at, field in enumerate(fields):
                order[at] = np.array(list(field), "S1")
                if isinstance(node, dict):
                    put(item, field, node[field])
                else:
                    references(item, field, [element[field] for element in node])
            item.attrs["MATLAB_fields"] = order
        elif isinstance(node, list):
            item, kind = references(group, name, node), "cell"
        elif isinstance(node, str):
            codes = np.array([[ord(letter)] for letter in node] or [0, 0], np.uint16)
            item, kind = group.create_dataset(name, data=codes), "char"
            item.attrs.update({} if node else {"MATLAB_empty": 1})
        elif sparse.issparse(node):
            item = group.create_group(name)
            item.update({"data": node.data, "ir": node.indices, "jc": node.indptr})
            item.attrs["MATLAB_sparse"] = node.shape[0]
        else:
            item = group.create_dataset(name, data=np.atleast_2d(np.transpose(node)))
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, node in tree.items():
            put(file, name, node)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(params=[save_5, save_73])
def mat(request, tmp_path):
    def save(**tree):
        request.param(tmp_path / "log.mat", tree)
        return tmp_path / "log.mat"

    return save


def scope(labels, blocks=("m/Scope",) * 2):
    signals = [
        {"values": values, "dimensions": 1.0, "label": label, "blockName": block}
        for values, label, block in zip((Y[:, 0], Y[:, 1:]), labels, blocks, strict=True)
    ]
    return {"time": T, "signals": signals}


def test_simulink_labels(mat):
    path = mat(h=scope(["<valve>", "level"]))
    data = read(path, inputs="valve")
    assert list(data.output) == ["level1", "level2"]
    assert_array_equal(np.c_[data.time, data.u, data.y], np.c_[T, Y])
    for outputs in ("level", "h.signals2.values", ["h.signals2.values1", "level2"]):
        assert_array_equal(read(path, outputs=outputs).y, Y[:, 1:])


def test_signals_without_labels_take_their_blocks_names(mat):
    data = read(mat(out=scope(["", ""], ["m/pump", "m/tank"])))
    assert list(data.output) == ["pump", "tank1", "tank2"]


def recording(unit="s", names=("Out1", "Out1", "flow")):
    signals = [
        {"Name": name, "Path": f"Model/Block{at}", "Unit": "V", "Data": Y[:, at]}
        for at, name in enumerate(names)
    ]
    return {"X": {"Name": "", "Data": T, "Unit": unit}, "Y": signals}


def test_a_struct_array_with_names_units_and_an_axis(mat):
    path = mat(rec=recording("ms"))
    data = read(path)
    assert list(data.output) == ["Model/Block0/Out1", "Model/Block1/Out1", "flow"]
    assert list(data.output_unit) == ["V"] * 3
    assert_array_equal(np.c_[data.time, data.y], np.c_[T / 1000, Y])
    with pytest.raises(FidiagError, match="ambiguous"):
        read(path, outputs="Out1")


def test_an_axis_that_is_not_time(mat):
    with pytest.warns(FidiagWarning, match="'Hz', which is not time"):
        data = read(mat(rec=recording("Hz")))
    assert (data.attrs["time_unit"], data.sizes["output"]) == ("sample", 3)


def test_a_list_of_names_beside_a_matrix(mat):
    data = read(mat(data=np.c_[T, Y], names=["time", "a", "b", "c"], units=["s", "V", "A", "K"]))
    assert list(zip(data.output.values, data.output_unit.values, strict=True))[1] == ("b", "A")
    assert_array_equal(np.c_[data.time, data.y], np.c_[T, Y])


def test_a_struct_for_each_sample(mat):
    data = read(mat(log=[{"time": t, "y": y} for t, y in zip(T, Y[:, 0], strict=True)]))
    assert_array_equal(np.c_[data.time, data.y], np.c_[T, Y[:, 0]])


def test_each_struct_keeps_its_own_time(mat):
    path = mat(fast={"time": T, "a": Y[:, 0]}, slow={"time": 2 * T, "b": Y[:, 1]})
    assert read(path, outputs="b").attrs["dt"] == 0.5
    data = read(path, outputs=["a", "b"], resample=0.5, hold=0.1, end=7)
    assert_array_equal(data.y, np.c_[Y[::2, 0], Y[:15, 1]])


def test_a_sparse_matrix_offers_no_internals(mat):
    path = mat(time=T, y=Y[:, 0], A=sparse.csc_matrix(np.eye(30)))
    with pytest.warns(FidiagWarning, match=r"'A' \(sparse\).*full\(A\)"):
        assert list(read(path).output) == ["y"]
    with pytest.raises(FidiagError, match=r"no column 'A.data'.*sparse"):
        read(path, outputs="A.data")


def test_version_73_loads_only_what_is_asked(tmp_path):
    save_73(path := tmp_path / "log.mat", {"run": {"time": T, "y": Y}})
    with h5py.File(path, "r+") as file:
        # Eight terabytes, which take no room as they were never written.
        file["run"].create_dataset("huge", (1, 10**12), float, chunks=(1, 1024))
        file["table"] = np.arange(6, dtype=np.uint32)[:, None]
        file["table"].attrs["MATLAB_class"] = np.bytes_("timetable")
    assert_array_equal(read(path, outputs="y").y, Y)
    with pytest.raises(FidiagError, match=r"'table' \(timetable\).*writetimetable"):
        read(path, outputs="speed")


def test_version_73_that_refers_to_itself(tmp_path):
    save_73(path := tmp_path / "log.mat", {"run": {"y": Y}})
    with h5py.File(path, "r+") as file:
        file["run/again"] = file["run"]
    with pytest.raises(FidiagError, match="nested"):
        read(path)


@pytest.mark.parametrize("packed", [False, True])
def test_cells_nested_50000_deep(saved, packed):
    cell = struct.pack("<4I4I", 6, 8, 1, 0, 5, 8, 1, 1) + struct.pack("<HH4s", 1, 1, b"c")
    levels = [struct.pack("<II", 14, 48 * left) + cell for left in range(50_000, 0, -1)]
    body = b"".join(levels) + struct.pack("<II", 14, 0)
    if packed:
        body = struct.pack("<II", 15, len(body := zlib.compress(body))) + body
    with pytest.raises(FidiagError, match="nested over 64 deep"):
        read(saved(b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + body))


@pytest.mark.parametrize("layout", ["binTrans", "binNormal"])
def test_a_modelica_result(tmp_path, layout):
    def letters(lines):
        return np.array([list(line.ljust(24)) for line in lines])

    # Events at 1 s, on the grid, and at 2.1 s, off it. The last row is written twice.
    table = np.c_[T, Y[:, :2]]
    table = np.insert(table, [4, 9, 9, 30], [[1, 9, 9], [2.1, 8, 8], [2.1, 7, 7], table[-1]], 0)
    matrices = {
        "name": letters(["time", "a.T", "b.Q_flow", "a.Q_flow", "a.C"]),
        "description": letters(["Time [s]", "Temperature [K|degC]", "Heat [W]", "Heat [W]", ""]),
        "dataInfo": np.array(
            [[0, 1, 0, -1], [2, 2, 0, 0], [2, 3, 0, 0], [2, -3, 0, 0], [1, 2, 0, 0]]
        ),
        "data_1": np.array([[0, 4.5], [T[-1], 4.5]]),
        "data_2": table,
    }
    stored = {name: m.T if layout == "binTrans" else m for name, m in matrices.items()}
    stored["Aclass"] = letters(["Atrajectory", "1.1", "", layout])
    stored = {
        name: np.array(["".join(row) for row in m]) if m.dtype.kind == "U" else m
        for name, m in stored.items()
    }
    savemat(path := tmp_path / "result.mat", stored, format="4")
    data = read(path)
    assert list(data.output_unit) == ["K", "W", "W"]
    assert_array_equal(np.c_[data.time, data.y], np.c_[T, Y[:, :2], -Y[:, 1]])
    assert (read(path, outputs="a.C").y == 4.5).all()
