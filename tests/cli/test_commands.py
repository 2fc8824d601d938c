"""The smaller commands, and what all share."""

import re
import shlex
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import fidiag
from fidiag import paper
from fidiag._cli.app import app
from fidiag._cli.options import Reading
from fidiag._plugins.registry import registry
from fidiag._readers.options import Options
from tests.cli.programs import LISTING_IMPORTS


def test_help_imports_no_numerics(start):
    out, err = start("--help", python=LISTING_IMPORTS, PYTHONIOENCODING="ascii").communicate()
    assert b"diagnose" in out
    imported = set(err.decode().split())
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "xarray", "zarr"}


def test_version_and_usage(run):
    assert run("--version").text == f"fidiag {fidiag.__version__}"
    assert "Usage" in run().text
    assert "'diagnose'" in run("diagnos").error
    assert run("diagnose").status == 2


def test_every_reading_option_is_a_flag():
    assert {f.name for f in fields(Options)} - {f.name for f in fields(Reading)} == {
        "columns",
        "when",
    }


@pytest.mark.parametrize("command", [info.callback.__name__ for info in app.registered_commands])
def test_help_is_whole_at_80_columns_and_the_manual_has_every_flag(run, command):
    text = run(command, "--help").text
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    assert "…" not in text
    assert not re.search(r"<\w|[{}]|x>=", text)
    flags = set(re.findall(r"--[a-z-]+", text))
    assert flags <= set(re.findall(r"--[a-z-]+", manual))


def test_plugins_are_listed_with_those_that_failed(run, monkeypatch):
    monkeypatch.setitem(registry().failures, "broken", "ImportError: no [red] module")
    text = run("plugins").text
    assert "order=None, whiten=True" in text
    assert "plant, system, process_noise=None" in text
    assert "Failed to load broken ImportError: no [red] module" in text
    (listed,) = run("plugins", "--json").json_lines
    assert ("classifier", "angle") in [(one["kind"], one["name"]) for one in listed["components"]]


def test_discern_shows_the_papers_shared_zero(run):
    fidiag.save(fidiag.from_plant(paper.repaired_plant(), horizon=5), "plant.zarr")
    plain = run("discern", "plant.zarr", "--sensors").text
    assert plain.startswith("- A steady bias can go unseen")
    assert "0.95" not in plain.partition("sensor needed")[0]
    assert "not if all the others stay" in plain
    text = run("discern", "plant.zarr", "--sensors", "--zeros").text
    assert "'u1' and 'y2'" in text
    assert "u1 y2 1 0.000 rad zeros at 0.95" in text
    assert "sensor needed" in text
    (found,) = run("discern", "plant.zarr", "--json", "--sensors").json_lines
    (pair,) = [pair for pair in found["pairs"] if (pair["channel"], pair["other"]) == ("u1", "y2")]
    assert pair["zeros"] == [{"real": pytest.approx(0.95), "imag": 0, "uncertain": False}]
    assert [sensor["sensor"] for sensor in found["sensors"]] == ["y1", "y2", "y3"]


def test_assess_prints_the_librarys_figures(run, model):
    stretch = (model, "today.csv", "--end", 198, "--size", 2, "--seed", 4, "--faults", 4)
    data = fidiag.read("today.csv", inputs="valve", end=198)
    expected = fidiag.load(model).assess(data, size=2, faults=4, seed=4)
    (found,) = run("assess", *stretch, "--json").json_lines
    np.testing.assert_allclose(found["confusion"], expected["confusion"])
    smallest = float(expected["smallest_fault"].sel(channel="flow"))
    assert found["verdict"] == expected["verdict"].values.tolist()
    text, named = run("assess", *stretch).text, (expected["verdict"] == "named").sum().item()
    assert text.startswith(f"Of 4 injected faults: {named} named ")
    assert "No controller answers an injected fault" in text
    assert f"flow {smallest:.3g}" in text


def test_tune_keeps_what_was_given_and_tries_the_rest(run):
    given = ("--horizon", 5, "--generator", "nullspace", "--trusted", "valve")
    done = run("fit", "healthy.csv", "--inputs", "valve", "--tune", *given, "-o", "m.zarr")
    assert "5 nullspace angle" in done.text
    assert "5 nullspace sequential" in done.text
    assert "innovation" not in done.text
    assert fidiag.load("m.zarr")._model.trusted == ("valve",)


@pytest.mark.parametrize(
    ("inputs", "name"), [("valve", "valve"), ("1", "valve"), ("pump=1", "pump")]
)
def test_trusted_takes_a_column_number(run, inputs, name):
    fit = ("fit", "healthy.csv", "--inputs", inputs, "--horizon", 4, "-o", "m.zarr", "--trusted")
    assert "Column 2 is no input" in run(*fit, 2).error
    assert f"trusted '{name}'" in run(*fit, 1).text


@pytest.mark.slow
def test_a_terminal_gets_no_word_cut_and_a_pipe_gets_single_lines(run, model, start):
    arguments = ("watch", model, "today.csv", "--no-follow", "--no-time")
    piped = run(*arguments)
    assert max(map(len, piped.out.splitlines())) > 80
    shown = start(*arguments, TTY_COMPATIBLE="1", TTY_INTERACTIVE="0", COLUMNS="50").communicate()
    for text, whole in zip(shown, (piped.out, piped.err), strict=True):
        text = re.sub(r"\x1b\[[\d;]*m", "", text.decode())
        assert max(map(len, text.splitlines())) <= 50
        assert text.split() == whole.split()


def test_report_writes_a_page_and_replaces_none_unasked(run, model):
    assert "report.html" in run("report", model, "today.csv").text
    assert "flow" in Path("report.html").read_text(encoding="utf-8")
    assert "--overwrite" in run("report", model, "today.csv").error
    assert "also uses" in run("report", model, "today.csv", "-o", "today.csv", "--overwrite").error


@pytest.mark.slow
def test_the_demo_can_be_run_twice_and_its_advice_works(run, monkeypatch):
    run("demo", "--runs", 1)
    Path("fidiag-demo/notes.txt").write_text("mine")
    Path("fidiag-demo/healthy.csv").chmod(0o600)
    private = Path("fidiag-demo/healthy.csv").stat().st_mode
    done = run("demo", "--runs", 1)
    assert Path("fidiag-demo/healthy.csv").stat().st_mode == private
    assert "91.28 %" in done.text
    assert float(re.search(r"defaults ([\d.]+) %", done.text)[1]) > 85
    assert Path("fidiag-demo/notes.txt").read_text() == "mine"
    assert Path("fidiag-demo/diagnosis.png").read_bytes().startswith(b"\x89PNG")
    enter, fit, diagnose, _ = map(shlex.split, done.out.splitlines()[-4:])
    assert "4 fault episodes" in done.text
    monkeypatch.chdir(enter[1])
    assert run(*fit[1:]).status == 0
    told = run(*diagnose[1:]).text
    assert told in done.text
    assert "3 fault episodes" in told
    assert re.search(r"flow was reading 0\.(3|29|30)\d? l/s too high from \S+ 04:00", told)
    # The command holds still from 10:50 to 11:00, so any onset in between gives the same log.
    assert re.search(r"valve was stuck near \S+ % from \S+ (10:5|11:0)", told)
    assert "level has been frozen" in told
    Path("today.csv").write_text("mine")
    assert "'today.csv'" in run("demo", "-o", ".").error
    assert Path("today.csv").read_text() == "mine"


def test_the_demo_leaves_files_of_the_same_name_alone(run):
    assert "'healthy.csv'" in run("demo", "-o", ".").error
    assert "today.csv" in run("demo", "-o", "today.csv").error


def test_a_command_does_not_hide_dask_from_xarray(start):
    program = (
        "from fidiag._cli import main; main(); import dask.array, xarray;"
        "masked = dask.array.ma.masked_equal(dask.array.ones(1), 1);"
        "print(xarray.DataArray(masked).values)"
    )
    out, _ = start("plugins", python=("-c", program)).communicate()
    assert out.split()[-1] == b"[nan]"
