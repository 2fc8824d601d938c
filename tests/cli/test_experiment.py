import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fidiag
from tests.plants import random_plant


@pytest.fixture
def two():
    """The path of a model with two awkwardly named commands, and no sample time."""
    plant = random_plant(np.random.default_rng(3), states=3, inputs=2, outputs=3)
    plant.update_names(inputs=["flow, total", "a=b"])
    fidiag.save(fidiag.from_plant(plant), "two.zip")
    return "two.zip"


def test_it_writes_the_librarys_signal_and_a_picture(run, model, folder):
    expected = fidiag.experiment(fidiag.load(model), amplitude=0.5, samples=1800, seed=3)
    plan = ("experiment", model, "--amplitude", 0.5, "--samples", 1800, "--seed", 3)
    text = run(*plan, "-o", "test.csv", "--picture", "test.png").text
    assert "valve 0.5 yes" in text
    assert "1,800 samples (60 minutes), one row every 2 s" in text
    table = pd.read_csv("test.csv")
    assert table.columns.tolist() == ["time [s]", "valve"]
    np.testing.assert_array_equal(table, np.c_[2 * np.arange(1800), expected["u"]])
    assert (folder / "test.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in run(*plan, "-o", "test.csv").error

    assert "Wrote the signal to test.zip" in run(*plan, "-o", "test.zip").text
    xr.testing.assert_identical(fidiag.load("test.zip"), expected)
    assert "a test plan, in format 2" in run("inspect", "test.zip").text
    assert "holds a test plan, not data" in run("diagnose", model, "test.zip").error
    assert "model" in run("diagnose", "test.zip", "today.csv").error


@pytest.mark.parametrize(
    ("given", "moves"),
    [
        (["2"], [2, 2]),
        (["2,0.5"], [2, 0.5]),
        (["flow, total=3"], [3, 0]),
        (["a=b=1e-2"], [0, 0.01]),
        (['"flow, total"=3,a=b=4'], [3, 4]),
        (["a=b=4", "flow, total=3"], [3, 4]),
    ],
)
def test_amplitudes_go_by_order_or_by_name(run, two, given, moves):
    flags = [f"--amplitude={text}" for text in given]
    (plan,) = run("experiment", two, *flags, "--json").json_lines
    assert [each["amplitude"] for each in plan["commands"]] == moves
    assert plan["duration"] is None


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        *(([f"--amplitude={bad}"], "not understood") for bad in ("5%", "", "valve=", "1,valve=2")),
        *(([f"--amplitude={bad}"], "finite number") for bad in ("-1", "nan", "valve=inf")),
        (["--amplitude=0"], "No command may move"),
        (["--amplitude=0,5"], "--amplitude has 2 values"),
        (["--amplitude=valv=1"], "Did you mean 'valve'"),
        (["--amplitude=valve=1,valve=2"], "'valve'"),
        (["--amplitude=1", "--samples=10"], "--samples must"),
        (["--amplitude=1", "--picture=test.gif"], ".png, .svg or .pdf"),
        ([], "--amplitude"),
    ],
)
def test_bad_flags_get_one_line_and_no_file(run, model, folder, flags, message):
    assert message in run("experiment", model, *flags, "-o", "test.csv").error
    assert not (folder / "test.csv").exists()
