"""A plant that stands still for 100 samples in 400, and takes 25 to come back."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import fidiag
from fidiag._api import long_data

WHEN = "Run mode == 'auto' and fault == 0"
SIGNALS = {"inputs": "valve", "outputs": ["level", "flow", "pressure"]}
FIT = ("--inputs", "valve", "--horizon", 6, "-o", "m.zarr")
WARM_UP = 25


def plant(samples, seed, warm_up=WARM_UP):
    rng, phase = np.random.default_rng(seed), np.arange(samples) % 400
    valve = rng.normal(size=samples)
    log = pd.DataFrame({"time": 2.0 * np.arange(samples), "valve": valve})
    for name, pole in zip(SIGNALS["outputs"], (0.8, 0.3, -0.4), strict=True):
        log[name] = lfilter([0, 1], [1, -pole], valve) + 0.05 * rng.normal(size=samples)
    log.loc[phase < 100, SIGNALS["outputs"]] = -7.0, 0.0, np.nan
    warming = (phase >= 100) & (phase < 100 + warm_up)
    log.loc[warming, "level"] += rng.normal(size=warming.sum())
    return log.round(5).assign(**{"Run mode": np.where(phase < 100, "Stand by", "Auto")}, fault=0)


@pytest.fixture(scope="module")
def fitted():
    return fidiag.fit(fidiag.read(plant(2400, 1), **SIGNALS, when=WHEN), horizon=6)


@pytest.fixture
def today():
    """flow reads too high from sample 600 to 1000, across a stop."""
    log = plant(1200, 2)
    log.loc[600:999, "flow"] += 2
    log.to_csv("today.csv", index=False)
    return log


def test_only_the_settled_plant_is_judged(fitted, today):
    settle = fitted._model.layout.when.settle
    assert WARM_UP <= settle <= 2 * WARM_UP
    result = fitted.diagnose(fidiag.read(today, **fitted.read_options))
    expected = np.arange(1200) % 400 >= 100 + settle + 5
    np.testing.assert_array_equal(result["valid"], expected)
    np.testing.assert_array_equal(result["paused"], ~expected)
    (episode,) = fidiag.events(result).itertuples()
    assert (episode.channel, episode.kind) == ("flow", "bias")
    assert (episode.start, episode.end) == pytest.approx((1200, 2000), abs=30)


def test_a_plant_that_starts_at_once_is_not_waited_for():
    data = fidiag.read(plant(2400, 1, warm_up=0), **SIGNALS)
    data = data.assign(on=("time", np.arange(2400) % 400 >= 100))
    assert fidiag.fit(data, horizon=6, when="on")._model.layout.when.settle == 0


def test_chunks_archives_and_the_monitor_agree(fitted, today):
    data = fidiag.read(today, **fitted.read_options)
    whole = fitted.diagnose(data)
    fidiag.save(fitted, "m.zarr")
    fidiag.save(data, "d.zarr")
    loaded, chunked = fidiag.load("m.zarr"), fidiag.load("d.zarr", lazy=True).chunk(time=110)
    assert loaded.when == WHEN
    pieces = xr.concat(list(fidiag.diagnose_in_pieces(loaded, chunked)), "time", "minimal")
    for other in (loaded.diagnose(chunked).compute(), pieces):
        for name in ("valid", "paused", "episode", "statistic"):
            np.testing.assert_allclose(other[name], whole[name])
    monitor = loaded.monitor()
    steps = [monitor.step(row, row) for row in today.to_dict("records")]
    assert [step.valid for step in steps] == whole["valid"].values.tolist()
    assert [step.episode for step in steps] == whole["episode"].values.tolist()
    with pytest.raises(fidiag.FidiagError, match=r"lack the column 'Run mode'.*columns="):
        monitor.step([0], [0, 0, 0])


def test_the_commands_keep_the_condition(run, today, monkeypatch):
    plant(2400, 1).to_csv("healthy.csv", index=False)
    fit = run("fit", "healthy.csv", *FIT, "--when", WHEN)
    assert f"judged when {WHEN}, after" in fit.text
    assert fidiag.load("m.zarr").outputs == ("level", "flow", "pressure")
    told = run("diagnose", "m.zarr", "today.csv")
    assert "fell outside the running condition" in told.text
    assert "could not be checked" not in told.text
    monkeypatch.setattr(long_data, "MOST_BYTES_IN_MEMORY", 2000)
    (summary,) = run("diagnose", "m.zarr", "today.csv", "--json").json_lines
    watched = run("watch", "m.zarr", "today.csv", "--no-follow", "--json")
    ends = [(e["channel"], e["start"], e["end"]) for e in watched.json_lines if e["event"] == "end"]
    assert ends == [(e["channel"], e["start"], e["end"]) for e in summary["episodes"]]
    assert f"{summary['valid']} of 1,200 samples checked" in watched.err
    assert "warning" not in fit.err + told.err + watched.err
    today.drop(columns="fault").to_csv("less.csv", index=False)
    for command in (("diagnose",), ("watch", "--no-follow")):
        assert "lack the column 'fault'" in run(*command, "m.zarr", "less.csv").error


def test_a_fault_during_a_stop_is_not_reported_as_health(run, fitted, folder):
    log = plant(1200, 2)
    log.loc[410:490, "flow"] += 5
    log.to_csv("today.csv", index=False)
    fidiag.save(fitted, "m.zarr")
    left = 3 * (100 + fitted._model.layout.when.settle + 5)
    told = " ".join(run("diagnose", "m.zarr", "today.csv").text.split())
    assert f"{left} samples" in told
    assert "A fault there would not be seen. Nothing was judged between" in told
    watched = " ".join(run("watch", "m.zarr", "today.csv", "--no-follow").err.split())
    assert f"{left} left out by the running condition" in watched
    run("report", "m.zarr", "today.csv", "-o", "report.html")
    assert "A fault there would not be seen" in (folder / "report.html").read_text("utf-8")


def test_assess_tune_and_report_leave_the_stops_out(fitted, today, folder):
    healthy = fidiag.read(plant(2400, 1), **fitted.read_options)
    found = fitted.assess(healthy, faults=2)
    assert found.attrs["refitted"]
    assert found["false_alarm_rate"] < 0.01
    tuned = fidiag.tune(healthy, horizons=6, generators="nullspace", classifiers="angle")
    assert (tuned.when, tuned.threshold) == (WHEN, pytest.approx(fitted.threshold))
    fidiag.report(fitted, fidiag.read(today, **fitted.read_options), "report.html")
    assert "could not be checked" not in (folder / "report.html").read_text("utf-8")


def test_rare_runs_in_a_long_log_are_found():
    log = plant(60_000, 3, warm_up=0)
    on = (np.arange(60_000) % 400 >= 100) & (np.arange(60_000) // 2000 % 25 == 2)
    model = fidiag.fit(fidiag.read(log.assign(on=on), **SIGNALS, when="on"))
    result = model.diagnose(fidiag.read(log.assign(on=on)[3000:7000], **model.read_options))
    assert result["valid"].sum() > 1200
    assert fidiag.events(result).empty


@pytest.mark.parametrize(
    ("when", "cause"),
    [
        ("valve > 99", "never holds .* 'valve' runs from -"),
        ("Run mode == 'on'", "never holds .* is 'Stand by', 'Auto'"),
        ("Run mode == auto", "lack the column 'auto'.* put it in quotes"),
        ("valve + 1 > 0", "no arithmetic"),
        ("valv > 0", "Did you mean 'valve'"),
        ("valve > 0", "Too few samples.*'valve > 0' is false"),
    ],
)
def test_a_condition_that_cannot_work_is_refused(today, when, cause):
    with pytest.raises(fidiag.FidiagError, match=cause):
        fidiag.fit(fidiag.read(today, **SIGNALS, when=when), horizon=10)


def test_silence_does_not_pass_for_health(fitted, today):
    with pytest.raises(fidiag.FidiagError, match="lack the column 'Run mode'"):
        fitted.diagnose(fidiag.read(today, **SIGNALS).chunk(time=100))
    with pytest.warns(fidiag.FidiagWarning, match="never holds"):
        fitted.diagnose(fidiag.read(today.assign(fault=1), **fitted.read_options))
    today["fault"] = np.where(today.index < 200, 0, np.nan)
    with pytest.warns(fidiag.FidiagWarning, match="lacks a value"):
        fitted.diagnose(fidiag.read(today, **fitted.read_options))


def test_an_export_keeps_the_columns_of_the_condition(fitted, today):
    data = fidiag.read(today, **fitted.read_options)
    fidiag.to_csv(data, "export.csv")
    assert fidiag.read("export.csv", **fitted.read_options).identical(data)


def test_a_live_row_that_holds_only_its_state_is_no_bad_row(run, fitted, today):
    fidiag.save(fitted, "m.zarr")
    today.loc[today["Run mode"] != "Auto", ["valve", "level", "flow", "fault"]] = np.nan
    today[160:460].drop(columns="time").to_csv("log.csv", index=False)
    watched = run("watch", "m.zarr", "log.csv", "--no-follow", "--dt", 2)
    assert "of 300 samples checked" in watched.err
    assert "warning" not in watched.err


def test_a_state_is_never_averaged():
    log = pd.DataFrame({"time": range(6), "y": 1.0, "mode": [1, 1, 1, 3, 3, 3], "w": [*"aaabbb"]})
    data = fidiag.read(log, resample=2, when="mode == 2 or w == 'b'")
    np.testing.assert_array_equal(data["mode"], [1, np.nan, 3])
    assert data["w"].values.tolist() == ["a", "", "b"]


def test_each_start_and_end_is_a_stretch(run, healthy):
    run("fit", "healthy.csv", *FIT, "--start", 0, "--end", 998, "--start", 2000, "--end", 2598)
    assert fidiag.load("m.zarr")._model.provenance["samples"] == 800
    for source in ("healthy.csv", fidiag.read(healthy)):
        data = fidiag.read(source, start=[2, 10, 2996], end=[4, 12])
        assert data["time"].values.tolist() == [2, 4, 10, 12, 2996, 2998]
        assert data["record"].values.tolist() == [0, 0, 1, 1, 2, 2]
        with pytest.raises(fidiag.FidiagError, match="start and end of stretch 2"):
            fidiag.read(source, start=[0, 90], end=[10, 80])
    assert "one in --end" in run("inspect", "healthy.csv", "--start", 0, "--start", 9).error


def test_a_restarted_watch_still_waits_for_the_plant_to_settle(run, fitted, today):
    fidiag.save(fitted, "m.zarr")
    checked = []
    for stop in (103, 200):
        today[:stop].to_csv("log.csv", index=False)
        said = run("watch", "m.zarr", "log.csv", "--no-follow", "--state", "state.json").err
        checked.append(int(said.split()[1]))
    valid = fitted.diagnose(fidiag.read(today[:200], **fitted.read_options))["valid"]
    assert checked == [0, valid.sum()]


def test_a_sample_after_a_restart_is_paused_and_not_partly_checked(run, fitted):
    """These stops of 100 to 107 samples end at every place in a frame."""
    log = plant(3200, 2)
    for stop in range(8):
        log.loc[400 * stop + 100 : 400 * stop + 99 + stop, "Run mode"] = "Stand by"
    log.to_csv("today.csv", index=False)
    fidiag.save(fitted, "m.zarr")
    left = 8 * (100 + fitted._model.layout.when.settle + 5) + sum(range(8))
    (summary,) = run("diagnose", "m.zarr", "today.csv", "--json").json_lines
    assert summary["judged"] == 3200 - left
    assert "missing values" not in run("diagnose", "m.zarr", "today.csv").text
