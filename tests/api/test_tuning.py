import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fidiag
from benchmarks import protocols
from fidiag._plugins.registry import registry
from tests.plants import fit_quietly, random_plant

pytestmark = pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
QUICK = {"generators": "nullspace", "classifiers": "angle"}


@pytest.fixture(scope="module")
def healthy():
    return fidiag.simulate(random_plant(0, 4, 1, 3), 600, noise=0.01, seed=0)


@pytest.fixture(autouse=True)
def few_faults(monkeypatch):
    monkeypatch.setattr("fidiag._core.assessment.contest._ORDINARY", 4)


@pytest.fixture
def strangers(monkeypatch):
    class Broken:
        def kernel(self, training):
            raise ZeroDivisionError("oops")

    class Demanding(Broken):
        def __init__(self, plant):
            self.plant = plant

    own = [entry for entry in registry().entries if entry.package == "fidiag"]
    monkeypatch.setattr(registry(), "entries", own)
    fidiag.plugin.register(generators={"broken": Broken, "demanding": Demanding})


def test_the_winner_is_what_fit_gives_and_only_its_notes_are_warned(healthy, capsys, tmp_path):
    with pytest.warns(fidiag.FidiagWarning) as caught:
        model = fidiag.tune(healthy, horizons=[1, 8, 500], max_faults=2, trusted="u1", **QUICK)
    plain = fit_quietly(healthy, horizon=8, max_faults=2, trusted="u1")
    xr.testing.assert_identical(model.diagnose(healthy), plain.diagnose(healthy))
    assert tuple(str(warning.message) for warning in caught) == plain.notes
    assert capsys.readouterr() == ("", "")
    table = fidiag.tuning_trials(model)
    assert table["horizon"].tolist() == [8, 1, 500]
    assert table["chosen"].tolist() == [True, False, False]
    assert "Too few samples" in table["failure"][2]
    fidiag.save(model, tmp_path / "model.zarr")
    pd.testing.assert_frame_equal(fidiag.tuning_trials(fidiag.load(tmp_path / "model.zarr")), table)


@pytest.mark.usefixtures("strangers")
def test_every_plugin_without_settings_is_tried_and_a_broken_one_is_skipped(healthy, capsys):
    table = fidiag.tuning_trials(fidiag.tune(healthy, horizons=6, progress=True))
    assert set(table["generator"]) == {"nullspace", "innovation", "nonlinear", "broken"}
    assert table["classifier"][0] == "sequential"
    assert (
        table["failure"][table["generator"] == "broken"]
        .str.contains("ZeroDivisionError: oops")
        .all()
    )
    final = table.dropna(subset="named")
    assert {("nullspace", "angle"), ("innovation", "sequential")} < set(
        zip(final["generator"], final["classifier"], strict=True)
    )
    assert (final[["named", "listed", "vague", "missed", "wrong"]].sum(axis=1) == 4).all()
    assert "Tuning" in capsys.readouterr().err
    with pytest.raises(fidiag.FidiagError, match=r"No candidate.*oops"):
        fidiag.tune(healthy, generators="broken")


@pytest.mark.slow
def test_the_default_horizons_include_that_of_fit_and_the_seed_fixes_the_result(healthy):
    first, again = (fidiag.tuning_trials(fidiag.tune(healthy, **QUICK)) for _ in range(2))
    assert len(first) > 2
    assert fit_quietly(healthy).horizon in first["horizon"].values
    pd.testing.assert_frame_equal(first, again)


def test_feedback_gets_the_generator_that_suits_it():
    healthy, test = protocols.closed_loop(0)
    model = fidiag.tune(
        healthy, horizons=15, generators=["nullspace", "innovation"], classifiers="sequential"
    )
    assert fidiag.tuning_trials(model)["generator"][0] == "innovation"
    assert fidiag.score(model.diagnose(test), test)["accuracy"] > 0.97


@pytest.mark.slow
def test_the_mirror(shared_data):
    healthy, held_out = protocols.mirror(shared_data)
    model = fidiag.tune(
        healthy, horizons=[12, 20], generators="nullspace", classifiers="sequential"
    )
    tests = [data for _, data in protocols.injected(healthy, held_out, 0.1)]
    assert np.mean([fidiag.score(model.diagnose(test), test)["accuracy"] for test in tests]) >= 0.9
    # Old outputs predict its multisine inputs, which is no feedback.
    assert (fidiag.tuning_trials(model)["handicap"] < 0.1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizons": []}, "empty"),
        ({"horizons": [5, 0]}, "whole number"),
        ({"horizons": 10**6}, "Too few samples"),
        ({"generators": ["inovation"]}, "Did you mean 'innovation'"),
        ({"false_alarm_rate": 5}, "between 0 and 1"),
        ({"trusted": "u1", "max_faults": 0}, "max_faults"),
    ],
)
def test_options_that_cannot_be_honoured(healthy, options, message):
    with pytest.raises(fidiag.FidiagError, match=message):
        fidiag.tune(healthy, **options)


def test_an_untuned_diagnoser_has_no_trials(healthy):
    with pytest.raises(fidiag.FidiagError, match="no trials"):
        fidiag.tuning_trials(fit_quietly(healthy))
