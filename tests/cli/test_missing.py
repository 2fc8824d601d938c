import shlex

import numpy as np
import pytest

import fidiag
from fidiag._api import long_data

FIT = ("--inputs", "valve", "--horizon", 6)


@pytest.fixture(autouse=True)
def coded(folder, healthy, faulty):
    """Both logs with -9999 in `flow`, and with empty cells there. The new one has 32767 too."""
    for name, log in (("healthy", healthy), ("today", faulty[:100].copy())):
        for kind, code in (("coded", -9999), ("blank", np.nan)):
            log.loc[20:39, "flow"] = code
            log.to_csv(f"{name}-{kind}.csv", index=False)
    log.loc[20:39, "flow"], log.loc[60:79, "level"] = -9999, 32767
    log.to_csv("both.csv", index=False)


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.slow
def test_a_model_is_fitted_without_the_codes_and_remembers_them(run, monkeypatch, long):
    run("fit", "healthy-blank.csv", *FIT, "-o", "blank.zarr")
    if long:
        monkeypatch.setattr(long_data, "MOST_BYTES_IN_MEMORY", 2000)
    run("fit", "healthy-coded.csv", *FIT, "--missing", "-9999,Bad", "-o", "m.zarr")
    model = fidiag.load("m.zarr")
    assert model.threshold == pytest.approx(fidiag.load("blank.zarr").threshold)
    assert "missing -9999, Bad" in run("inspect", "m.zarr").text
    assert fidiag.read("today-coded.csv", **model.read_options)["y"].isnull().sum() == 20
    fidiag.save(fidiag.read("today-coded.csv", inputs="valve"), "today.zarr")
    expected = run("diagnose", "m.zarr", "today-blank.csv", "--json").json_lines
    for data in ("today-coded.csv", "today.zarr"):
        assert run("diagnose", "m.zarr", data, "--json").json_lines == expected
    for flags, valid in ((("--missing", 32767), 45), ((), 70), (("--missing", ""), 95)):
        assert (
            run("diagnose", "m.zarr", "both.csv", *flags, "--json").json_lines[0]["valid"] == valid
        )
        assert f"{valid} of 100" in run("watch", "m.zarr", "both.csv", "--no-follow", *flags).err


def test_tuning_keeps_the_codes():
    data = fidiag.read("healthy-coded.csv", inputs="valve", missing=-9999).sel(time=slice(2800))
    model = fidiag.tune(data, horizons=5, generators="nullspace", classifiers="angle")
    assert model.read_options["missing"] == [-9999]


def test_inspect_points_codes_out_and_its_flag_works(run):
    done = run("inspect", "both.csv")
    assert "level 32767 20 120 s 62 flow -9999 20 40 s 22" in done.text
    flags = ["--missing", "32767,-9999"]
    assert flags in [shlex.split(x)[-2:] for x in done.out.splitlines() if "--missing" in x]
    assert "codes" not in run("inspect", "both.csv", *flags).text
    assert "--missing -9999,32767" in run("inspect", "both.csv", "--missing", -9999).text
    assert "codes" not in run("inspect", "healthy.csv").text
    fidiag.save(fidiag.read("both.csv"), "both.zarr")
    assert "flow -9999 20 40 s To read" in run("inspect", "both.zarr").text


def test_inspect_says_where_a_code_may_be_a_true_value(run, healthy):
    healthy["level"] += 50
    healthy.loc[7, "level"] = -1
    healthy.loc[8, "flow"], healthy.loc[9, "pressure"] = -9999, -999
    healthy.to_csv("log.csv", index=False)
    text = run("inspect", "log.csv").text
    assert "-1 may be a true value of 'valve', 'flow', 'pressure'" in text
    assert "999 may be" not in text
