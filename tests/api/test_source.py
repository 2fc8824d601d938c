"""What the commands do with a log, done by a program."""

import tempfile

import numpy as np
import pytest
import xarray as xr

import fidiag
from fidiag._api import long_data
from fidiag._core.data import signals
from fidiag._readers.formats import text
from tests.archive.make_fixtures import plant_log

NAMES = {"inputs": {"pump": 2}, "outputs": {"a": 1, "b": 0}}


@pytest.fixture
def headless(tmp_path):
    """The path of a log without a header, whose first column is faulty from row 2500."""
    data = plant_log(3000, 2500)
    np.savetxt(tmp_path / "log.txt", np.c_[data.u, data.y][:, ::-1])
    return tmp_path / "log.txt"


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The temporary folder, with sizes so low that any data are long."""
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    monkeypatch.setattr(long_data, "MOST_BYTES_IN_MEMORY", 5000)
    monkeypatch.setattr(signals, "_VALUES_PER_BLOCK", 1)
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 20_000)
    return tmp_path / "scratch"


def test_columns_are_known_before_they_are_chosen(tmp_path, headless):
    (tmp_path / "a.csv").write_text("time;pump;level\n0;1;2,5\n1;0;3\n")
    source = fidiag.Source(tmp_path / "a.csv")
    assert (source.is_log, source.columns) == (True, ["time", "pump", "level"])
    assert source.using(inputs="level").read()["u"].values.tolist() == [[2.5], [3]]
    assert source.read().sizes["input"] == 0
    fidiag.save(source.pieces(), tmp_path / "a.zarr")
    stored = fidiag.Source(tmp_path / "a.zarr")
    assert (stored.is_log, stored.columns) == (False, ["pump", "level"])
    assert fidiag.Source(headless).columns == ["", "", ""]


def test_a_long_log_is_diagnosed_from_file_to_archive(tmp_path, headless, scratch):
    model = fidiag.fit(fidiag.read(headless, **NAMES, end=2400), horizon=4)
    with fidiag.Source(headless, **model.read_options).open() as data:
        assert list(scratch.iterdir())
        assert len(list(fidiag.diagnose_in_pieces(model, data))) == 3
        fidiag.save(fidiag.diagnose_in_pieces(model, data), tmp_path / "result.zarr")
    assert not list(scratch.iterdir())
    result = fidiag.load(tmp_path / "result.zarr")
    xr.testing.assert_allclose(result, model.diagnose(fidiag.read(headless, **NAMES)))
    assert fidiag.events(result)["channel"].tolist() == ["b"]


def test_long_data_keep_their_labels_if_all_have_them(scratch):
    data = plant_log(300, 200)
    with fidiag.Source([data, data]).open() as both:
        np.testing.assert_array_equal(both["fault"], np.r_[data["fault"], data["fault"]])
    source = fidiag.Source([data, data.drop_vars("fault")])
    with pytest.warns(fidiag.FidiagWarning, match="labels"), source.open() as both:
        assert "fault" not in both


def test_wrong_arguments_are_refused(tmp_path):
    with pytest.raises(fidiag.FidiagError, match="can be saved"):
        fidiag.save(iter([]), tmp_path / "none.zarr")
    with pytest.raises(fidiag.FidiagError, match="Diagnoser is needed"):
        fidiag.diagnose_in_pieces("model.zarr", plant_log(9, 9))
    with pytest.raises(fidiag.FidiagError, match="Did you mean 'inputs'"):
        fidiag.Source(plant_log(9, 9)).using(input="a")
    assert not list(tmp_path.iterdir())
