import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fidiag
from tests.cli.programs import LISTING_IMPORTS

AWKWARD = ["[bold]a[/bold]", ":smile: θ", "bell\a\x1b[2J", "a rather long name " * 4 + "indeed"]


def starts(episodes):
    return [(episode["channel"], episode["start"]) for episode in episodes]


def test_episodes_are_printed_and_a_fault_is_no_failure(run, model):
    done = run("diagnose", model, "today.csv")
    assert "2 fault episodes in 400 samples, 0 s to 798 s." in done.text
    high = re.search(r"flow was reading (\S+) too high from 200 s to 398 s", done.text)
    low = re.search(r"level has been reading (\S+) too low since 600 s", done.text)
    assert [float(high[1]), float(low[1])] == pytest.approx([2, 3], abs=0.1)
    assert done.text.count("isolated") == done.text.count("Check that sensor") == 2
    assert done.err == ""


@pytest.mark.slow
def test_the_other_signals_stand_in_alike_in_terminal_watch_and_report(run, model, healthy):
    log = healthy[:400].copy()
    log.loc[200:, "level"] = 1.25
    log.to_csv("frozen.csv", index=False)
    run("report", model, "frozen.csv")
    texts = [
        run("diagnose", model, "frozen.csv").text,
        run("watch", model, "frozen.csv", "--no-follow").text,
        Path("report.html").read_text("utf-8"),
    ]
    (figure,) = {re.findall(r"other signals put level near (\S+)\.", text)[-1] for text in texts}
    assert float(figure) == pytest.approx(healthy["level"][399], abs=healthy["level"].std() / 2)


def test_samples_are_not_passed_off_as_seconds(run, model, faulty):
    faulty.drop(columns="time").to_csv("untimed.csv", index=False)
    done = run("diagnose", model, "untimed.csv", "-o", "r.zarr")
    assert "from sample 100 to sample" in done.text
    assert "2 s is assumed" in done.err
    assert "from sample 100 to sample" in run("inspect", "r.zarr").text


def test_fail_on_fault(run, model):
    assert run("diagnose", model, "today.csv", "--fail-on-fault").status == 3
    assert "No fault" in run("diagnose", model, "today.csv", "--fail-on-fault", "--end", 190).text
    assert "ruled out" in run("diagnose", model, "today.csv", "--fail-on-fault", "--end", 6).error


def test_short_alarms_and_unchecked_samples_are_owned_up_to(run, model, faulty):
    log = faulty[:100].copy()
    log.loc[30, "flow"] += 50
    log.loc[60, "level"] = np.nan
    log.to_csv("spike.csv", index=False)
    text = run("diagnose", model, "spike.csv").text
    assert "No fault was found" in text
    assert "A steady bias can go unseen below about" in text
    assert re.search(r"alarm at \d+ s is far beyond noise, and points to flow", text)
    assert "Nothing was judged between 0 s and 10 s." in text
    assert "Too short to be an episode: 6 alarms" in text
    assert "6 samples (6.0 %) were checked without some missing values" in text
    listed = run("diagnose", model, "spike.csv", "--on-delay", 1, "--json")
    assert starts(listed.episodes) == [("flow", 60)]


def test_without_a_valid_window_nothing_is_called_healthy(run, model, faulty):
    faulty[:40].assign(flow="Bad").to_csv("dead.csv", index=False)
    text = run("diagnose", model, "dead.csv").text
    assert "Nothing could be diagnosed" in text
    assert "No fault" not in text


def test_a_blank_sensor_is_a_fault_and_hides_no_other(run, model, faulty):
    faulty.assign(pressure="Bad").to_csv("dead.csv", index=False)
    assert run("diagnose", model, "dead.csv", "--fail-on-fault").status == 3
    text = run("diagnose", model, "dead.csv").text
    assert "pressure has been missing since 0 s" in text
    assert "flow was reading" in text
    assert re.search(r"3\d\d samples \([89]\d\.\d %\) were checked without some missing", text)
    assert int(re.search(r"(\d+) samples \S+ %\) could not be checked", text)[1]) < 80
    episodes = run("diagnose", model, "dead.csv", "--json").episodes
    assert [episode["channel"] for episode in episodes if episode["ongoing"]] == [
        "pressure",
        "level",
    ]


def test_off_delay_joins_episodes(run, model, faulty):
    faulty.loc[135:159, "flow"] -= 2
    faulty[:250].to_csv("twice.csv", index=False)
    assert len(run("diagnose", model, "twice.csv", "--json", "--off-delay", 5).episodes) == 2
    assert len(run("diagnose", model, "twice.csv", "--json", "--off-delay", 30).episodes) == 1


@pytest.mark.parametrize("out", ["result.zarr", "result.zip"])
def test_the_outputs_are_those_of_the_library(run, model, out):
    done = run("diagnose", model, "today.csv", "-o", out, "--episodes", "e.csv", "--json")
    expected = fidiag.load(model).diagnose(fidiag.read("today.csv", inputs="valve"))
    assert fidiag.load(out).identical(expected)
    table = fidiag.events(expected)
    for found in (pd.DataFrame(done.episodes), pd.read_csv("e.csv")):
        assert list(found.columns[: table.shape[1]]) == list(table.columns)
        for column in ("start", "end", "channel", "size", "confidence", "samples", "verdict"):
            assert found[column].tolist() == pytest.approx(table[column].tolist())
    assert [episode["ongoing"] for episode in done.episodes] == [False, True]


def test_the_result_as_csv(run, model):
    assert "Wrote the result to r.csv" in run("diagnose", model, "today.csv", "-o", "r.csv").text
    assert pd.read_csv("r.csv")["faulty: flow"][110:200].all()


def test_outputs_replace_nothing_unasked_and_never_an_input(run, model):
    Path("mine.csv").write_text("mine")
    log = Path("today.csv").read_bytes()
    for option in ("-o", "--episodes"):
        assert "--overwrite" in run("diagnose", model, "absent.csv", option, "mine.csv").error
        assert "folder" in run("diagnose", model, "absent.csv", option, "no/r.csv").error
        for used in ("today.csv", model, f"{model}/r.csv"):
            refused = run("diagnose", model, "today.csv", option, used, "--overwrite")
            assert "also uses" in refused.error
    assert "also" in run("diagnose", model, "today.csv", "-o", "a.csv", "--episodes", "a.csv").error
    assert (Path("mine.csv").read_text(), Path("today.csv").read_bytes()) == ("mine", log)
    assert run("diagnose", model, "today.csv", "--episodes", "mine.csv", "--overwrite").status == 0
    assert len(pd.read_csv("mine.csv")) == 2


@pytest.mark.parametrize(
    "flags",
    [
        ("--outputs", "LT,FT,pressure"),
        ("--outputs", "pressure,LT", "--outputs", "FT"),
        ("--outputs", "flow=FT,level=4"),
    ],
)
def test_flags_find_channels_that_the_log_calls_otherwise(run, model, faulty, flags):
    renamed = faulty.rename(columns={"level": "LT", "flow": "FT"})
    renamed[["time", "FT", "pressure", "valve", "LT"]].to_csv("tags.csv", index=False)
    found = run("diagnose", model, "tags.csv", *flags, "--json").episodes
    assert starts(found) == [("flow", 200), ("level", 600)]


def test_a_log_without_header_is_read_by_the_columns_of_the_fit(run, healthy, faulty):
    healthy.to_csv("h.txt", index=False, header=False, sep=" ")
    faulty.to_csv("f.txt", index=False, header=False, sep=" ")
    run("fit", "h.txt", "--inputs", 1, "--outputs", "4,flow=3,2", "-o", "m.zarr")
    for flags in ((), ("--outputs", "flow=3"), ("--outputs", "4,3,2")):
        found = run("diagnose", "m.zarr", "f.txt", "--json", *flags).episodes
        assert starts(found) == [("flow", 200), ("y3", 600)]


def test_wrong_arguments_are_named(run, model, faulty):
    faulty.drop(columns="flow").to_csv("fewer.csv", index=False)
    faulty[::2].to_csv("slower.csv", index=False)
    fidiag.save(fidiag.read(faulty, inputs="valve"), "data.zarr")
    assert "no column 'flow'" in run("diagnose", model, "fewer.csv").error
    assert "sample time of 4 s" in run("diagnose", model, "slower.csv").error
    assert "not a model" in run("diagnose", "today.csv", model).error
    assert "not a model" in run("diagnose", "data.zarr", model).error
    assert "not data" in run("diagnose", model, model).error
    assert "absent.zarr" in run("diagnose", "absent.zarr", "today.csv").error
    assert "one for each" in run("diagnose", model, "today.csv", "--outputs", "0").error


@pytest.fixture
def awkward(healthy, faulty):
    stamps = pd.date_range("2024-03-14", periods=1500, freq="2s")
    data = fidiag.dataset(
        healthy["valve"], healthy.values[:, 2:], dt=2, inputs=AWKWARD[:1], outputs=AWKWARD[1:]
    )
    fidiag.save(fidiag.fit(data, horizon=6), "awkward.zarr")
    faulty.loc[220:279, "pressure"] += 2
    faulty.loc[20:79, "valve"] += 2
    faulty.assign(time=stamps[:400]).set_axis(["time", *AWKWARD], axis=1).to_csv(
        "awkward.csv", index=False, quoting=csv.QUOTE_NONNUMERIC
    )
    return "diagnose", "awkward.zarr", "awkward.csv"


def test_names_stay_whole_and_stay_text(run, awkward):
    out = run(*awkward).out
    for name in ("[bold]a[/bold]", ":smile: θ", r"bell\x07\x1b[2J", AWKWARD[3]):
        assert name in out
    assert all(line.isprintable() for line in out.splitlines())
    assert all(len(line) <= 80 or AWKWARD[3] in line for line in out.splitlines())
    assert {episode["channel"] for episode in run(*awkward, "--json").episodes} == set(AWKWARD)


def test_an_ascii_terminal_gets_escapes_and_only_what_is_used_is_imported(start, awkward):
    process = start(*awkward, python=LISTING_IMPORTS, PYTHONIOENCODING="ascii")
    out, err = process.communicate()
    assert process.returncode == 0
    assert rb":smile: \u03b8" in out
    imported = set(err.decode().split())
    assert "xarray" in imported
    assert not imported & {"control", "matplotlib", "scipy", "dask", "distributed"}


def test_dates_in_utc_are_labelled_wherever_they_go(run, model, faulty):
    dates = pd.Timestamp("2024-03-14 10:00+02:00") + pd.to_timedelta(faulty["time"], "s")
    faulty.assign(time=dates).to_csv("log.csv", index=False)
    text = run("diagnose", model, "log.csv", "-o", "all.csv", "--episodes", "few.csv").text
    assert "2024-03-14 08:00:00 UTC to" in text
    assert "from 2024-03-14 08:03:20 UTC to 08:0" in text
    assert pd.read_csv("all.csv", parse_dates=["time"])["time"][0] == dates[0]
    assert pd.read_csv("few.csv", parse_dates=["start"])["start"][0] == dates[100]
    assert run("diagnose", model, "log.csv", "--json").episodes[0]["start"].endswith("08:03:20Z")
    assert "since 2024-03-14 08:03:20 UTC" in run("watch", model, "log.csv", "--no-follow").text
