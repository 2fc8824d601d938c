import csv
import stat
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st

from fidiag import Fault, FidiagError, dataset, paper, read, simulate, to_csv

NAMES = ["=T-101", "-x", "flow kg/s", "θ.1", 'a,"b"', "Tf [degC]", "@a;b", "7", "time", "T (in)"]
NAMES += ["x;=1+1;", "'=a", "b\t-c"]


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@given(
    st.permutations(NAMES),
    st.sampled_from(["samples", "seconds", "dates", "UTC"]),
    st.integers(0, 99),
)
def test_a_dataset_reads_back(tmp_path_factory, names, axis, seed):
    values = np.random.default_rng(seed).normal(size=(2, 6, 4)) * [1e-9, 1, 1e3, 1e20]
    values[0, seed % 6, 1] = np.nan
    dates = np.datetime64("2024-03-01", "ns") + np.arange(6) * np.timedelta64(250, "ms")
    timing = {
        "samples": {},
        "seconds": {"dt": 0.1},
    }.get(axis, {"time": [dates, dates]})
    sides = {"inputs": names[:1], "outputs": names[1:4]}
    units = {name: "degC" for name in names[:4] if name in ("Tf [degC]", "θ.1", "T (in)")}
    data = dataset(list(values[..., :1]), list(values[..., 1:]), units=units, **sides, **timing)
    data.attrs |= {"timezone": "UTC"} if axis == "UTC" else {}
    to_csv(data, path := tmp_path_factory.mktemp("export") / "data.csv")
    xr.testing.assert_identical(read(path, **sides), data)


@pytest.mark.parametrize("rows", [np.r_[:9], np.r_[:9:2], np.r_[4:9, :4], np.r_[0, 1, 5]])
def test_the_sample_column_is_never_an_output(tmp_path, rows):
    to_csv(dataset(*np.random.default_rng(0).random((2, 9))).isel(time=rows), tmp_path / "a.csv")
    assert rows_of(tmp_path / "a.csv")[1][0] == str(rows[0])
    assert list(read(tmp_path / "a.csv", inputs="u1").output) == ["y1"]


def test_a_lazy_result(tmp_path, monkeypatch):
    monkeypatch.setattr("fidiag._api.export._CELLS_PER_BLOCK", 12)
    result = xr.Dataset(
        {
            "alarm": ("time", [False, True, True]),
            "score": (("channel", "time"), [[np.nan, -0.5, 1], [0.25, 0, 2]]),
            "threshold": 3.5,
        },
        {"time": [0.0, 1, 2], "channel": ["=a", "b"]},
    )
    to_csv(result.chunk(time=2), tmp_path / "a.csv")
    assert rows_of(tmp_path / "a.csv") == [
        ["time [s]", "alarm", "score: =a", "score: b", "threshold"],
        ["0.0", "0", "", "0.25", "3.5"],
        ["1.0", "1", "-0.5", "0.0", "3.5"],
        ["2.0", "1", "1.0", "2.0", "3.5"],
    ]


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    episodes = pd.DataFrame(
        {
            "start": pd.to_datetime(["2024-03-01 10:00", None]),
            "channel": ["=SUM(A1)", "\tx"],
            "+others": [("-a", "b"), ()],
            "size": [-1.5, np.nan],
        }
    )
    to_csv(episodes, tmp_path / "a.csv")
    assert rows_of(tmp_path / "a.csv") == [
        ["start", "channel", "'+others", "size"],
        ["2024-03-01 10:00:00", "'=SUM(A1)", "'-a, b", "-1.5"],
        ["", "'\tx", "", ""],
    ]
    to_csv(episodes[:0], tmp_path / "a.csv", overwrite=True)
    assert len(rows_of(tmp_path / "a.csv")) == 1


@given(st.lists(st.text("x1;,=+-@'\" \t\r\n", max_size=6), min_size=1, max_size=3))
@example(["x;=1+1;"])
def test_no_separator_makes_a_formula_of_a_text(tmp_path_factory, texts):
    path = tmp_path_factory.mktemp("export") / "a.csv"
    to_csv(pd.DataFrame([["a", *texts]], columns=["a", *texts]), path)
    for separator in ",;\t":
        with path.open(newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]


@pytest.mark.skipif(sys.platform == "win32", reason="needs modes")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_keeps_its_mode_and_its_draft_is_private(tmp_path, monkeypatch, mode):
    path, drafts = tmp_path / "a.csv", []
    path.touch()
    usual = path.stat().st_mode
    path.chmod(mode)
    monkeypatch.setattr("os.fsync", lambda _: drafts.extend(map(Path.stat, tmp_path.glob(".*"))))
    to_csv(dataset(None, [1.0, 2.0]), path, overwrite=True)
    assert [stat.S_IMODE(file.st_mode) for file in (*drafts, path.stat())] == [0o600, mode]
    to_csv(dataset(None, [1.0, 2.0]), tmp_path / "new.csv")
    assert (tmp_path / "new.csv").stat().st_mode == usual


def test_nothing_is_lost(tmp_path, monkeypatch):
    data, path = dataset(None, [1.0, 2.0]), tmp_path / "a.csv"
    path.write_text("old")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    for thing, target, overwrite, message in [
        (data, path, False, "overwrite=True"),
        (data, path, True, "No space left"),
        (data, tmp_path, True, "not a plain file"),
        (data, tmp_path / "no" / "a.csv", False, "cannot be written"),
        ([1], path, True, "takes a dataset"),
    ]:
        with pytest.raises(FidiagError, match=message):
            to_csv(thing, target, overwrite=overwrite)
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]


def test_the_known_faults_of_a_simulation_are_not_read_back_as_sensors(tmp_path):
    data = simulate(paper.printed_plant(), 50, faults=Fault("y2", "bias", start=20), seed=0)
    to_csv(data, tmp_path / "simulated.csv")
    assert "fault_signal: y2" in rows_of(tmp_path / "simulated.csv")[0]
    found = read(tmp_path / "simulated.csv", inputs="u1")
    assert found["output"].values.tolist() == ["y1", "y2", "y3"]
