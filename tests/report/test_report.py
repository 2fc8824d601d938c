import html
import json
import os
import re
import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pytest
from plotly.offline import get_plotlyjs

import fidiag
from fidiag import paper
from fidiag._api import long_data
from fidiag._report import figures
from fidiag.plot import _timeline
from tests.plants import fit_quietly
from tests.plot.pictures import PLAIN, log, model

FAULT = [(2, 2.0, 100, 200)]


@pytest.fixture
def no_pictures(monkeypatch):
    """They take most of a report's time."""
    monkeypatch.setattr(
        figures, "_picture", lambda _, size, *texts: figures.Picture("", 1, 1, *texts)
    )


@pytest.fixture
def words(tmp_path, no_pictures):
    def lines(data, diagnoser=None, **options):
        path = tmp_path / "report.html"
        fidiag.report(diagnoser or model(), data, path, overwrite=True, **options)
        body = " ".join(
            path.read_text(encoding="utf-8").partition("<body>")[2].partition("<script>")[0].split()
        )
        body = re.sub("</?time>", "", body)
        blocks = re.split(r"</(?:h1|h2|h3|p|tr|li|figure)>", body)
        return [" ".join(html.unescape(re.sub("<[^>]*>", " ", text)).split()) for text in blocks]

    return lines


def test_an_isolated_fault(words):
    page = words(log(faults=FAULT), title="monday.csv")
    assert page[0] == "Diagnosis of monday.csv"
    assert re.fullmatch(r"flow was reading (2|2\.0.|1\.9.) too high from 100 s to 200 s\.", page[1])
    assert "Check that sensor" in page[2]


def test_an_ambiguous_fault_names_both_suspects(words):
    exact = fidiag.from_plant(paper.repaired_plant(), horizon=5)
    page = words(paper.scenario1().isel(time=slice(70, 131)), exact)
    assert re.fullmatch(
        r"Most likely, (u1|y2) has been .* since sample 74\. A fault of (?!\1)(u1|y2) cannot be "
        r"ruled out\. Check \1 first, then \2\.",
        " ".join(page[1:3]),
    )
    assert any("'u1' and 'y2'" in line and "0.95" in line for line in page)


@pytest.mark.filterwarnings("ignore:Only .* could be judged")
def test_large_faults_lead_a_missing_sensor(words):
    data = log(samples=900, faults=[(2, 2.0, 20, 60), (1, 5.0, 870, 900)])
    data["y"][200:600, 2] = np.nan
    page = words(data)
    assert [line.split()[0] for line in page[1:7:2]] == ["level", "flow", "pressure"]
    assert page[5] == "pressure was missing from 200 s to 599 s."
    truth = log(samples=900)["y"].values[200:600, 2]
    figures = re.search(r"put pressure near (\S+)\. .* between (\S+) and (\S+)\.", " ".join(page))
    expected = [truth[-1], *np.quantile(truth, [0.02, 0.98])]
    assert list(map(float, figures.groups())) == pytest.approx(expected, abs=0.3)
    assert "were checked without some missing values" in page[7]


def test_a_code_is_kept_off_its_chart_which_it_would_flatten(words, tmp_path):
    data = log()
    data["y"][100:200, 1] = -9999
    assert "frozen at -9999" in words(data)[1]
    first = re.search("data-chart='(.*?)'", (tmp_path / "report.html").read_text("utf-8"))
    measured, expected = (line["y"] for line in json.loads(first[1])["lines"])
    assert measured[150] is None
    assert abs(expected[150]) < 20


def test_only_the_theory_is_said_to_be_of_a_linearisation(words):
    page = words(log(), fit_quietly(log(samples=1500, seed=0), horizon=4, generator="nonlinear"))
    assert "linearisation" in page[page.index("What cannot be told apart") + 1]


def test_a_spike_is_brief_but_not_passed_over(words):
    data = log(samples=103, faults=[(2, 50.0, 60, 61)])
    page = words(data)
    assert re.search(r"alarm at 6[0-3] s is far beyond noise, and points to flow", page[1])
    assert "4 alarms, or 4 % of the samples, where the model was set for 0.1 %" in page[3]
    assert "from 60 s to 63 s" in words(data, on_delay=1)[1]


@pytest.mark.filterwarnings("ignore:Only .* could be judged")
def test_healthy_says_how_much_was_judged(words):
    data = log(samples=103)
    assert words(data)[1] == "No fault was found. Of 103 samples, 100 could be judged."
    data["y"][13:] = data["u"][13:] = np.nan
    assert words(data)[1].startswith("Most of the log was not judged: only 10 of 103")
    data["y"][2:] = data["u"][2:] = np.nan
    assert words(data)[1].startswith("Nothing could be judged")


def test_a_quiet_day_says_what_it_could_not_have_seen(words):
    data = log(samples=150).isel(time=np.r_[0:50, 100:150])
    told = words(data)[2]
    assert re.match(r"A steady bias can go unseen below about \S+ on pump, \S+ on level,", told)
    assert told.endswith("judged between 0 s and 3 s; between 49 s and 103 s.")


def test_healthy_owns_up_to_a_blind_spot_and_the_notes_are_shown(words):
    def idle(data):
        spare = data["u"].assign_coords(input=["spare"]).roll(time=50)
        return fidiag.dataset(np.hstack([data["u"], spare]), data["y"].values, dt=1.0)

    healthy, today = idle(log(samples=4000, seed=0)), idle(log(samples=103))
    diagnoser = fit_quietly(healthy, horizon=4)
    page = words(today, diagnoser)
    assert page[1].endswith("A fault of u2 may not show.")
    assert "to read before acting" in page[3]
    assert diagnoser.notes
    assert set(diagnoser.notes) <= set(page)
    assert "u2" not in words(today, fit_quietly(healthy, horizon=4, trusted="u2"))[1]


@pytest.mark.parametrize(
    ("time", "start"),
    [
        (np.datetime64("2025-03-01T12:00") + np.arange(400).astype("m8[s]"), "2025-03-01 12:04:10"),
        (1.7e9 + np.arange(400), "1700000250 s"),
        (np.r_[0:200, 0:200], "50 s to 150 s in record 1"),
    ],
    ids=["dates", "epoch", "restarting"],
)
def test_times_are_told_in_full(words, time, start):
    data = log(faults=[(2, 2.0, 250, 350)]).assign_coords(time=time)
    data["record"][200:] = 1
    assert f"from {start}" in words(data)[1]


def test_simultaneous_faults_are_estimated_together(words):
    page = words(log(faults=[(1, 5.0, 100, 300), (3, -5.0, 100, 300)]), model(max_faults=2))
    assert re.match(r"level was .* and pressure was .* from 100 s", page[1])
    assert page[2].endswith("Check level and pressure.")


@pytest.mark.slow
def test_hundreds_of_episodes_make_a_small_page_in_any_style(tmp_path):
    data = log(samples=10_000).drop_vars(["fault", "fault_signal"])
    data["y"][:, 1] += 3 * (np.arange(10_000) % 50 >= 30)
    with mpl.rc_context({"text.usetex": True, "font.size": 40}):
        fidiag.report(model(), data, tmp_path / "report.html", off_delay=0)
        assert mpl.rcParams["font.size"] == 40
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "25 of 200 episodes" in page
    assert len(page) - len(get_plotlyjs()) < 1_500_000


def test_lazy_data_give_the_same_words(words):
    data = log(faults=FAULT)
    assert words(data.chunk(time=150)) == words(data)


@pytest.mark.parametrize("faults", [FAULT, []])
def test_long_data_give_the_same_page_from_disk(faults, tmp_path, no_pictures, monkeypatch):
    data = log(faults=faults).copy(deep=True)
    data["y"][40:60] = np.nan
    fidiag.save(data, tmp_path / "log.zarr")
    fidiag.report(model(), data, tmp_path / "short.html")
    monkeypatch.setattr(long_data, "MOST_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(_timeline, "_SAMPLES_PER_PIECE", 50)
    monkeypatch.delattr(fidiag.Diagnoser, "diagnose")
    fidiag.report(model(), fidiag.load(tmp_path / "log.zarr", lazy=True), tmp_path / "long.html")
    assert (tmp_path / "long.html").read_bytes() == (tmp_path / "short.html").read_bytes()


@pytest.mark.slow
def test_a_report_needs_no_pyplot(tmp_path):
    code = (
        "import sys, numpy, fidiag\n"
        "u, e = numpy.random.default_rng(0).standard_normal((2, 2000, 2))\n"
        "data = fidiag.dataset(u, u @ [[1, 2], [3, 4]] + e)\n"
        "fidiag.report(fidiag.fit(data, horizon=2), data, sys.argv[1])\n"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "report.html"], check=True)


def test_no_file_is_lost_or_left_behind(tmp_path, no_pictures, monkeypatch):
    path, data = tmp_path / "report.html", log()
    path.write_text("earlier")
    for arguments, message in (
        ((model(), data, path), "overwrite=True"),
        ((model(), data, tmp_path), "not a plain file"),
        ((model(), data, tmp_path / "no" / "page.html"), "folder"),
        ((model(), data, None), "path must"),
        ((data, model(), tmp_path / "new.html"), "Expected a Diagnoser"),
        ((model(), log(PLAIN[:3]), tmp_path / "new.html"), "lack the channel"),
    ):
        with pytest.raises(fidiag.FidiagError, match=message):
            fidiag.report(*arguments)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(fidiag.FidiagError, match="No space left"):
            fidiag.report(model(), data, path, overwrite=True)
    assert path.read_text() == "earlier"
    fidiag.report(model(), data, path, overwrite=True)
    assert path.read_text(encoding="utf-8").startswith("<!DOCTYPE html>")
    assert list(tmp_path.iterdir()) == [path]


def test_dates_in_utc_say_so(words):
    data = log(faults=FAULT).assign_attrs(timezone="UTC")
    data["time"] = np.datetime64("2024-03-14", "ns") + data["time"].values.astype("m8[s]")
    assert "from 2024-03-14 00:01:40 UTC to 00:03:20 UTC" in words(data)[1]
