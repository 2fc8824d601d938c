import pytest

import fidiag


@pytest.fixture(autouse=True)
def leaks(folder, healthy):
    """A leak lowers level and pressure, at two sizes."""
    for name, rows, size in (("monday", slice(400), 1), ("friday", slice(400, 800), 2)):
        table = healthy[rows].copy()
        table.loc[table.index[100:], ["level", "pressure"]] -= [size, size / 2]
        table.to_csv(f"{name}.csv", index=False)


def test_a_leak_is_taught_listed_named_and_forgotten(run, model):
    assert "no fault" in run("learn", model).text
    learnt = run("learn", model, "monday.csv", "--name", "leak", "--start", 200, "-o", "new.zarr")
    assert "samples of monday.csv, from 2" in learnt.text
    ((lesson,),) = run("learn", "new.zarr", "--json").json_lines
    assert (lesson["name"], lesson["source"], lesson["end"]) == ("leak", "monday.csv", 798)
    assert "'leak' (1 example)" in run("inspect", "new.zarr").text
    assert "'leak'" in run("discern", "new.zarr").text

    (episode,) = run("diagnose", "new.zarr", "friday.csv", "--json").episodes
    assert (episode["channel"], episode["verdict"]) == ("leak", "isolated")
    assert episode["size"] == pytest.approx(2, rel=0.15)
    told = run("diagnose", "new.zarr", "friday.csv").text
    assert "The taught fault leak has been present since" in told
    assert "times as large as its example" in told
    assert run("report", "new.zarr", "friday.csv", "-o", "report.html").status == 0

    forgot = run("learn", "new.zarr", "--forget", "leak", "-o", "new.zarr", "--overwrite")
    assert "no fault" in forgot.text
    assert fidiag.load("new.zarr").channels == fidiag.load(model).channels


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("monday.csv --name leak", "Say with -o"),
        ("--name leak -o new.zarr", "Give the log"),
        ("-o new.zarr", "nothing to change"),
        ("monday.csv -o new.zarr", "label no fault"),
        ("healthy.csv --name leak -o new.zarr", "cannot be told from health"),
        ("monday.csv --name leak -o new.csv", "not CSV"),
        ("--forget leak -o new.zarr", "no lesson 'leak'"),
    ],
)
def test_a_slip_writes_nothing(run, model, folder, arguments, message):
    assert message in run("learn", model, *arguments.split()).error
    assert not list(folder.glob("new.*"))
