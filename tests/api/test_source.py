"""What the commands do with a log, done by a program."""

import tempfile
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fidiag
from fidiag._api import long_data
from fidiag._core.data import signals
from fidiag._readers.formats import text
from fidiag._readers.time import sampling
from tests.archive.make_fixtures import plant_log
from tests.plants import fit_quietly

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


def test_a_long_log_is_diagnosed_from_file_to_archive(tmp_path, headless, scratch, monkeypatch):
    monkeypatch.setattr("fidiag._core.diagnosis.result._SPANS_PER_PIECE", 1)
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


@pytest.mark.parametrize(
    ("classifier", "when"), [("sequential", None), ("angle", "mode == 'auto'")]
)
@pytest.mark.slow
def test_a_long_log_is_diagnosed_while_it_is_read(tmp_path, scratch, monkeypatch, classifier, when):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 5000)
    monkeypatch.setattr(sampling, "_STAMPS_FOR_DT", 100)
    data = plant_log(3000, 2500)
    log = pd.DataFrame(np.c_[data.y, data.u], columns=["a", "b", "pump"])
    log["time"] = pd.date_range("2024-01-01", periods=3000, freq="s")
    log["mode"] = np.where(np.arange(3000) % 700 < 60, "off", "auto")
    log.loc[2000:2400:97, "a"] = None
    log.drop(range(2200, 2230)).to_csv(path := tmp_path / "log.csv", index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fidiag.FidiagWarning)
        healthy = fidiag.read(log[:2000], inputs="pump", when=when)
        model = fidiag.fit(healthy, horizon=4, classifier=classifier)
        if when:
            layout = model._model.layout
            layout = replace(layout, when=replace(layout.when, settle=90))
            model = fidiag.Diagnoser(replace(model._model, layout=layout))
        source, told, pieces = fidiag.Source(path, **model.read_options), [], []
        whole = model.diagnose(source.read())
        for piece in fidiag.diagnose_in_pieces(model, source, progress=lambda *at: told.append(at)):
            assert not list(scratch.iterdir())
            pieces.append(piece)
        episodes = fidiag.events(fidiag.diagnose_in_pieces(model, source, episodes_only=True))
    assert len(pieces) > 20
    assert told == sorted(told)
    assert told[-1] == (path.stat().st_size,) * 2
    xr.testing.assert_allclose(xr.concat(pieces, "time", "minimal"), whole, atol=1e-6)
    assert "b" in episodes["channel"].tolist()
    pd.testing.assert_frame_equal(episodes, fidiag.events(whole))


@pytest.mark.parametrize("far", [False, True])
def test_a_late_error_ends_the_pieces(tmp_path, scratch, monkeypatch, far):
    monkeypatch.setattr(sampling, "_STAMPS_FOR_DT", 100)
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 5000)
    data = plant_log(1500, 1500)
    log = pd.DataFrame(np.c_[data.u, data.y], columns=["pump", "a", "b"])
    log.insert(0, "time", pd.date_range("2024-01-01", periods=1500, freq="s"))
    last = "" if far else '2024-01-01 00:25:00,0,"1,5",0\n'
    (path := tmp_path / "log.csv").write_text(log.to_csv(index=False) + last)
    later = log[:50].assign(time=np.datetime64("9000-01-01", "s") + np.arange(50))
    model = fit_quietly(fidiag.read(log, inputs="pump"), horizon=4)
    pieces = fidiag.diagnose_in_pieces(model, fidiag.Source([path, later], **model.read_options))
    assert next(pieces).sizes["time"] < 1500
    with pytest.raises(fidiag.FidiagError, match="too far" if far else "Row 1502"):
        list(pieces)
