from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fidiag

CHANNELS = ("--inputs", "valve", "--outputs", "level,flow,pressure")


def test_fit_saves_what_the_library_fits_and_prints_horizon_and_order(run):
    done = run("fit", "healthy.csv", *CHANNELS, "-o", "m.zarr")
    data = fidiag.read("healthy.csv", inputs="valve", outputs=["level", "flow", "pressure"])
    expected = fidiag.fit(data)
    assert fidiag.load("m.zarr").kernel.identical(expected.kernel)
    assert f"horizon {expected.horizon} samples, chosen from the data" in done.text
    assert "order 3, estimated" in done.text
    assert done.err == ""


@pytest.mark.parametrize(
    "generator", ["nullspace:order=3,whiten=false", "nullspace(order=3, whiten=False)"]
)
def test_every_setting_reaches_the_model(run, generator):
    done = run(
        *("fit", "healthy.csv", *CHANNELS, "-o", "m.zip", "--horizon", 5, "--generator", generator),
        *("--false-alarm-rate", 0.02, "--max-faults", 2, "--trusted", "valve", "--end", 1998),
    )
    for told in (
        *("horizon 5 samples", "nullspace(order=3, whiten=False)", "rate of 0.02"),
        *("at most 2 fault", "trusted 'valve'", "1,000 samples"),
    ):
        assert told in done.text
    assert Path("m.zip").is_file()


def test_several_files_are_several_records(run, healthy):
    healthy[:700].to_csv("a.csv", index=False)
    healthy[700:].to_csv("b.csv", index=False)
    assert run("fit", "a.csv", "b.csv", *CHANNELS, "--horizon", 6, "-o", "m.zarr").status == 0
    assert fidiag.load("m.zarr")._model.count == 1500 - 2 * 5


def test_an_archive_needs_no_columns_but_takes_them(run, healthy):
    fidiag.save(fidiag.read(healthy, inputs="valve"), "data.zarr")
    assert "'level', 'flow', 'pressure'" in run("fit", "data.zarr", "-o", "a.zarr").text
    assert run("fit", "data.zarr", "--inputs", 0, "--outputs", "2-3", "-o", "b.zarr").status == 0
    assert fidiag.load("b.zarr").channels == ("valve", "flow", "pressure")


def test_a_note_is_one_warning_line(run):
    done = run("fit", "healthy.csv", *CHANNELS, "--false-alarm-rate", 1e-6, "-o", "m.zarr")
    (line,) = done.err.splitlines()
    assert line.startswith("warning: ")
    assert "too few" in line
    assert "too few" not in done.text
    assert "gave 1 note" in run("diagnose", "m.zarr", "today.csv").text


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ((), "Its columns are 'time', 'valve'"),
        (("--inputs", "valv"), "Did you mean 'valve'"),
        (("--inputs", "1-9"), "no column 9"),
        ((*CHANNELS, "--horizon", 0), "--horizon must be"),
        ((*CHANNELS, "--horizon", "long"), "fidiag fit --help"),
        ((*CHANNELS, "--horizon", 5000), "over the limit"),
        ((*CHANNELS, "--end", 10), "Too few samples"),
        ((*CHANNELS, "--false-alarm-rate", 5), "--false-alarm-rate must"),
        ((*CHANNELS, "--generator", "nulspace"), "Did you mean 'nullspace'"),
        ((*CHANNELS, "--generator", "nullspace:ordr=2"), "Did you mean 'order'"),
        ((*CHANNELS, "--generator", "nullspace:order=print(1)"), "cannot be read"),
        ((*CHANNELS, "--trusted", "flow"), "no input 'flow'"),
        ((*CHANNELS, "--dt", 7), "--time-unit if it is not in seconds, --no-time to"),
        ((*CHANNELS, "--time", "time", "--no-time"), "contradict"),
        ((*CHANNELS, "--output", "x"), "--outputs"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(run, folder, arguments, told):
    assert told in run("fit", "healthy.csv", "-o", "m.zarr", *arguments).error
    assert sorted(path.name for path in folder.iterdir()) == ["healthy.csv", "today.csv"]


def test_the_output_is_checked_before_the_data_are_read(run, model):
    assert "--overwrite" in run("fit", "absent.csv", *CHANNELS, "-o", model).error
    assert "not CSV" in run("fit", "absent.csv", *CHANNELS, "-o", "m.csv").error


def test_overwrite_replaces_a_model_but_never_the_data(run, healthy):
    fidiag.save(fidiag.read(healthy, inputs="valve"), "data.zarr")
    for horizon in (4, 5):
        run("fit", "data.zarr", "--horizon", horizon, "-o", "m.zarr", "--overwrite")
    assert fidiag.load("m.zarr").horizon == 5
    Path("link.zarr").symlink_to("data.zarr")
    for out in ("data.zarr", "link.zarr", "data.zarr/inner.zarr", "."):
        assert "also uses" in run("fit", "data.zarr", "-o", out, "--overwrite").error
    np.testing.assert_array_equal(fidiag.load("data.zarr")["u"][:, 0], healthy["valve"])


def test_columns_parted_by_spaces_are_explained(run):
    assert "commas" in run("fit", "healthy.csv", "--outputs", "level", "flow", "-o", "m").error


def test_a_note_that_asks_nothing_is_in_the_summary_and_no_warning(run):
    table = pd.read_csv("healthy.csv")
    table.iloc[1::2, -1] = np.nan
    table.to_csv("slow.csv", index=False)
    done = run("fit", "slow.csv", *CHANNELS, "-o", "m.zarr")
    assert "every few rows" in done.text
    assert "every few rows" not in done.err
    assert "every few rows" in fidiag.load("m.zarr").notes[-1]


def test_a_model_without_a_detector_gives_no_all_clear_on_plain_faults(run):
    done = run(
        "fit", "healthy.csv", *CHANNELS, "--horizon", 6, "--detector", "none", "-o", "m.zarr"
    )
    assert "episodes from runs of alarms" in done.text
    assert "No detector" in done.err
    assert run("diagnose", "m.zarr", "healthy.csv", "--fail-on-fault").status == 0
    assert run("diagnose", "m.zarr", "today.csv", "--fail-on-fault", "-o", "r.zarr").status == 3
    assert fidiag.events(fidiag.load("r.zarr"))["channel"].tolist() == ["flow", "level"]
    watched = run("watch", "m.zarr", "today.csv", "--no-follow", "--json").json_lines
    assert [each["channel"] for each in watched if each["event"] == "end"] == ["flow", "level"]


def test_notes_name_flags_and_agree_with_their_lists(run, healthy):
    healthy.loc[700:720, "level"] += 0.6 * np.sin(np.arange(21))
    healthy.assign(a=1.0, b=2.0).to_csv("more.csv", index=False)
    done = run("fit", "more.csv", "--inputs", "valve,a,b", "--horizon", 6, "-o", "m.zarr")
    assert "Each of the inputs 'a', 'b' is not" in done.err
    assert "say with --when" in done.text
