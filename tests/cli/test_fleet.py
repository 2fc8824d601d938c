import re
from pathlib import Path

import pandas as pd
import pytest

import fidiag
from tests.fleet.cases import fleet, keyed, later, log

SIDES = ("--inputs", "valve", "--outputs", "2-4", "--horizon", 5)


def write(folder, tables):
    Path(folder).mkdir()
    for name, table in tables.items():
        table.to_csv(f"{folder}/{name}.csv", index=False)


def test_a_folder_with_a_bad_file_is_fitted_and_then_added_to(run):
    write("logs", {"east": log(0, 0, 600)})
    Path("logs/broken.csv").write_bytes(b"\0\1\2")
    text = run("fleet", "fit", "logs", *SIDES, "-o", "f.zarr").text
    assert "2, of which 1 have a model" in text
    assert "broken: logs/broken.csv" in text
    log(1, 0, 600).to_csv("new.csv", index=False)
    again = ("--remove", "broken", "-o", "f.zarr", "--overwrite")
    assert run("fleet", "update", "f.zarr", "west=new.csv", *again).status == 0
    assert list(fidiag.load("f.zarr")) == ["east", "west"]
    text = run("inspect", "f.zarr").text
    assert "2, of which 2 have a model" in text
    assert "not compared 2, as that takes 5 plants" in text
    assert "holds a fleet" in run("diagnose", "f.zarr", "today.csv").error


def test_it_says_what_to_visit_and_tells_a_shared_event_once(run):
    fidiag.save(fleet(), "f.zip")
    keyed(later()).to_csv("all.csv", index=False)
    flags = ("--key", "unit", "--episodes", "table.csv", "--fail-on-fault")
    done = run("fleet", "diagnose", "f.zip", "all.csv", *flags)
    assert done.status == 3
    assert done.out.startswith("2 of 7 plants to visit.")
    assert done.out.count("pressure") == 1
    assert pd.read_csv("table.csv")["shared"].sum() == 5


def test_json_has_the_rows_of_plants_without_data(run):
    fidiag.save(fleet(), "f.zip")
    write("logs", {"f": later()["f"]})
    rows = {
        row["plant"]: row for row in run("fleet", "diagnose", "f.zip", "logs", "--json").episodes
    }
    assert (rows["f"]["start"], rows["f"]["channel"]) == ("2025-03-01T05:50:00", "level")
    assert (rows["a"]["start"], rows["a"]["verdict"]) == (None, "unjudged")
    assert "no plant could be read" in run("fleet", "diagnose", "f.zip", "a=absent.csv").error


def test_slips_are_refused(run, model):
    assert "no fleet" in run("fleet", "diagnose", model, "today.csv").error
    assert "NAME=LOG" in run("fleet", "fit", "a/x.csv", "b/x.csv", "-o", "f.zarr").error
    assert "--inputs" in run("fleet", "fit", "healthy.csv", "-o", "f.zarr").error
    assert run("fleet").status == 2


@pytest.mark.parametrize("command", ["fit", "update", "diagnose"])
def test_the_manual_has_every_flag(run, command):
    docs = Path(__file__).parents[2] / "docs"
    manual = "".join((docs / page).read_text("utf-8") for page in ("fleet.md", "command-line.md"))
    flags = set(re.findall(r"--[a-z-]+", run("fleet", command, "--help").text))
    assert flags <= set(re.findall(r"--[a-z-]+", manual))
