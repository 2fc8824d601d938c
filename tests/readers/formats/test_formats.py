import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import fidiag
from fidiag import FidiagError, FidiagWarning, read

U, Y = np.split(np.random.default_rng(0).normal(size=(30, 3)), [1], axis=1)
T = np.arange(30) / 4
DATES = pd.date_range("2024-03-01", periods=30, freq="250ms")
FRAME = pd.DataFrame({"when": DATES, "u": U[:, 0], "y1": Y[:, 0], "y2": Y[:, 1], "note": "x"})


def save_hdf5(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(np.transpose(value))
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "a.mat": savemat,
    "four.mat": lambda path, variables: savemat(path, variables, format="4"),
    "struct.mat": lambda path, variables: savemat(path, {"run": variables}),
    "wide.mat": lambda path, variables: savemat(path, {k: v.T for k, v in variables.items()}),
    "big-endian.npz": lambda path, variables: np.savez(
        path, **{k: v.astype(">f8") for k, v in variables.items()}
    ),
    "hdf5.mat": save_hdf5,
    "a.npz": lambda path, variables: np.savez(path, **variables, pickled=np.array([{}, {}])),
}


@pytest.mark.parametrize("name", WRITERS)
def test_matrices_expand_and_are_found_again(tmp_path, name):
    WRITERS[name](tmp_path / name, {"gains": np.ones(4), "t": T, "u": U, "y": Y})
    data = read(tmp_path / name, inputs="u", outputs="y")
    assert_array_equal(np.c_[data.time, data.u, data.y], np.c_[T, U, Y])
    assert [label.removeprefix("run.") for label in data.output.values] == ["y1", "y2"]
    assert read(tmp_path / name, inputs="u", outputs=data.output.values).identical(data)
    with pytest.raises(FidiagError, match="differ in length"):
        read(tmp_path / name, outputs=["u", "gains"])


def test_npy(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, np.c_[T, U, Y].astype(">f8"))
    data = read(path, inputs=1, outputs=[2, 3])
    assert_array_equal(np.c_[data.time, data.u, data.y], np.c_[T, U, Y])
    np.save(path, Y.T)
    assert_array_equal(read(path, transpose=True).y, Y)
    for array, message in [(np.zeros((2, 2, 2)), "shape"), (np.array([{}]), "plain numbers")]:
        np.save(path, array)
        with pytest.raises(FidiagError, match=message):
            read(path)
    with pytest.raises(FidiagError, match="real numbers"):
        read(Y * 1j, outputs=0)


@pytest.mark.parametrize("kind", ["frame", "index", "zoned", "objects", "parquet", "excel"])
def test_tables_with_types(tmp_path, kind):
    source = {
        "index": FRAME.set_index("when").rename_axis(None),
        "zoned": FRAME.assign(when=DATES.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        "objects": FRAME.astype(object),
    }.get(kind, FRAME)
    if kind in ("parquet", "excel"):
        source = tmp_path / "a.xlsx"
        getattr(FRAME, f"to_{kind}")(source)
    data = read(source, inputs="u", outputs=["y1", "y2"])
    assert_array_equal(data.time, DATES)
    # A workbook stores 16 digits.
    assert_allclose(np.c_[data.u, data.y], np.c_[U, Y], rtol=1e-15 * (kind == "excel"))


def test_a_frame_keeps_its_holes_and_is_not_changed():
    frame = pd.DataFrame({"a": pd.array([1, None, 3]), "b": [1, np.inf, 0]})
    frame.index = pd.to_timedelta([0, 2, 4], "min")
    with pytest.warns(FidiagWarning, match="'inf' × 1"):
        data = read(frame)
    assert_array_equal(data.y, [[1, 1], [np.nan, np.nan], [3, 0]])
    assert data.attrs["dt"] == 120
    assert frame.b.iloc[1] == np.inf


def test_sheets(tmp_path):
    path = tmp_path / "a.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"note": ["rig", "rate"], "value": [4, 2]}).to_excel(book, sheet_name="Notes")
        FRAME.to_excel(book, sheet_name="Monday", index=False, startrow=2, startcol=1)
        FRAME.assign(u=7.0).drop(columns="y2").to_excel(book, sheet_name="Tuesday")
    assert_allclose(read(path, outputs="y2").y[:, 0], Y[:, 1])
    with pytest.raises(FidiagError, match=r"'Monday', 'Tuesday'.*sheet="):
        read(path, outputs="u")
    assert read(path, outputs="u", sheet="tuesday").y[0, 0] == 7
    assert list(read(path, outputs=1, sheet=1).output) == ["u"]


def test_labview_segments_keep_their_own_clocks(saved):
    segment = (
        "Channels\t1\nDate\t2024/03/01\t2024/03/01\nTime\t10:00:{0}\t10:00:{0}\n"
        "Y_Unit_Label\tV\nX0\t0.0\nDelta_X\t0.5\n***End_of_Header***\nX_Value\ta\tComment\n"
        "\t1.5\tbegun\n\t2.5\n\n"
    )
    text = "LabVIEW Measurement\nSeparator\tTab\n***End_of_Header***\n\n"
    data = read(saved(text + "".join(map(segment.format, ["00", "01", "30"]))), outputs="a")
    assert_array_equal(data.time, [0, 0.5, 1, 1.5, 30, 30.5])
    assert_array_equal(data.record, [0, 0, 0, 0, 1, 1])
    assert_array_equal(data.y[:, 0], [1.5, 2.5] * 3)


def test_several_logs_are_several_records(saved):
    first = saved("t,a,b\n0,1,2\n1,3,4\n", "1.csv")
    data = read([first, saved("b;t;a\n6;0;5\n8;1,004;7\n", "2.csv")], outputs=["a", "b"])
    assert_array_equal(data.y, [[1, 2], [3, 4], [5, 6], [7, 8]])
    assert_array_equal(data.record, [0, 0, 1, 1])
    for text, message in [
        ("t,a,b\n0,1,2\n2,3,4\n", "sample time is 2 s"),
        ("t,b,a\n0,1,2\n1,3,4\n", "Its channels are"),
        ("t,a,b\n2024-01-01,1,2\n2024-01-02,3,4\n", "dates"),
    ]:
        with pytest.raises(FidiagError, match=f"2.csv: .*{message}"):
            read([first, saved(text, "2.csv")], outputs=[1, 2])


@pytest.mark.parametrize("name", ["a.zarr", "a.zip"])
def test_archives(tmp_path, name):
    truth = np.c_[U, Y] > 1
    data = fidiag.dataset(U, Y, dt=0.25, fault=truth, units={"y2": "K"})
    fidiag.save(data, path := tmp_path / name)
    assert read(path).identical(data)
    part = read(path, inputs="y2", outputs="u1", start=1, end=2)
    assert_array_equal(np.c_[part.time, part.u, part.y], np.c_[T, Y[:, 1], U][4:9])
    assert_array_equal(part.fault, truth[4:9, [2, 0]])
    assert list(part.input_unit) == ["K"]
    both = read([path, data])
    assert_array_equal(both.record, np.repeat([0, 1], 30))
    assert_array_equal(both.fault, np.r_[truth, truth])
