import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fidiag import FidiagError, FidiagWarning, Source, read, testing

TOP = "LabVIEW Measurement\nSeparator\tTab\nMulti_Headings\tYes\n***End_of_Header***\n\n"


def segment(rows, names="X_Value\ta\tb\tComment", **fields):
    fields = {"X_Dimension": "Time\tTime", "X0": "0\t0", "Delta_X": "0.5\t0.5"} | fields
    lines = [f"{key}\t{value}" for key, value in fields.items()]
    return "\n".join([*lines, "***End_of_Header***", names, *rows, "", ""])


ROWS = ["\t1.5\t7", "\t2.5\t8", "\t0.5\t9"]


@pytest.mark.parametrize(("label", "dt"), [("ms", 0.0005), ("Time (min)", 30), ("Time", 0.5)])
def test_the_unit_of_the_axis(saved, label, dt):
    assert read(saved(TOP + segment(ROWS, X_Unit_Label=label))).attrs["dt"] == dt


@pytest.mark.parametrize("fields", [{"X_Unit_Label": "Hz"}, {"X_Dimension": "Frequency"}])
@pytest.mark.parametrize("rows", [ROWS, [f"{k / 2}{row}" for k, row in enumerate(ROWS)]])
def test_a_spectrum_has_no_time(saved, fields, rows):
    with pytest.warns(FidiagWarning, match="which is not time"):
        data = read(saved(TOP + segment(rows, **fields)))
    assert (data.attrs["time_unit"], list(data.output)) == ("sample", ["a", "b"])


def test_escapes_in_names(saved):
    text = TOP + segment(ROWS, "X_Value\tflow\\2C inlet\tDev\\20\tComment", Y_Unit_Label="l\\2Cs")
    data = read(saved(text.replace("Tab", "Comma").replace("\t", ",")))
    assert list(data.output) == ["flow, inlet", "Dev\\20"]
    assert data.output_unit[0] == "l,s"


def test_channels_of_two_sample_times(saved):
    path = saved(TOP + segment(ROWS, Delta_X="0.5\t2"))
    assert [read(path, outputs=name).attrs["dt"] for name in "ab"] == [0.5, 2]
    assert [x.kind for x in Source(path).describe()[0].columns] == [
        "time",
        "number",
        "number",
    ]
    with pytest.raises(FidiagError, match="differ in Delta_X"):
        read(path)


def test_segments_are_cut_anywhere_by_the_blocks(saved, monkeypatch):
    special = "***Start_Special***\nPacket_Notes\n\t99\t99\n***End_Special***"
    rows = [f"\t{k}\t1" for k in range(40)]
    parts = [segment([*rows[:9], special, *rows[9:]], X0=20 * k) for k in range(5)]
    path = saved(TOP + "".join(parts))
    for size in (2**20, 333, 190):
        monkeypatch.setattr("fidiag._readers.formats.text.BLOCK_CHARACTERS", size)
        data = read(path, outputs="a")
        assert_allclose(data.time, np.arange(200) / 2)
        assert_array_equal(data.y[:, 0], np.tile(range(40), 5))
    with pytest.raises(FidiagError, match="channels change"):
        read(saved(TOP + parts[0] + parts[1].replace("\ta\tb", "\tb\ta")))


def test_conformance(saved):
    testing.check_reader("labview", saved(TOP + segment(ROWS * 9)), expected={"b": [7, 8, 9] * 9})


def test_files_side_by_side_go_by_the_dates_in_their_headers(saved):
    paths = [
        saved(TOP + segment(ROWS, f"X_Value\t{name}", Date="2025/05/14", Time=clock), name)
        for name, clock in (("a", "08:00:00"), ("b", "08:00:00.5"))
    ]
    data = read(paths, side_by_side=True)
    assert_array_equal(data.y.T, [[1.5, 2.5, 0.5, np.nan], [np.nan, 1.5, 2.5, 0.5]])
