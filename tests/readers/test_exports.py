"""Small files of invented values, in the layouts of real instruments and historians."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

from fidiag import FidiagError, FidiagWarning, Source, read, testing

FOLDER = Path(__file__).parent / "exports"
CASES = json.loads((FOLDER / "expected.json").read_text())
RESULTS = [name for name in CASES if "result" in CASES[name]]
WARNINGS = {"invalid_flag.csv": "flagged invalid", "topic_without_stamps.ulg": "no timestamp"}
LIBRARIES = {".tdms": "nptdms", ".mf4": "asammdf", ".ulg": "pyulog"}


@pytest.fixture(autouse=True)
def _with_its_library(request):
    name = getattr(request.node, "callspec", None) and request.node.callspec.params["name"]
    if library := LIBRARIES.get(Path(name or "").suffix):
        pytest.importorskip(library)


def attempt(name, **more):
    """The dataset or None, and all that was said."""
    arguments = CASES[name]["arguments"] | more
    paths = [FOLDER / each for each in arguments.pop("path", [name])]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            data, said = read(paths, **arguments), []
        except FidiagError as error:
            data, said = None, [str(error)]
    assert all(warning.category is FidiagWarning for warning in caught)
    return data, " ".join(said + [str(warning.message) for warning in caught])


@pytest.mark.parametrize("name", RESULTS)
def test_each_result(name):
    (data, said), right = attempt(name), CASES[name]["result"]
    assert WARNINGS[name] in said if name in WARNINGS else not said
    assert data.sizes["time"] == right["samples"]
    assert (data.attrs["dt"], data.attrs["time_unit"]) == (right["dt"], "s")
    start = right["first_time"]
    assert data.time[0] == (np.datetime64(start) if isinstance(start, str) else start)
    assert data.y[[0, -1]].values.tolist() == [right["first"], right["last"]]
    assert data.y.isnull().sum() == right.get("missing", 0)
    if "records" in right:
        assert len(np.unique(data.record)) == right["records"]


@pytest.mark.parametrize("name", RESULTS)
def test_inspect_shows_the_same_sample_time(name):
    assert Source(FOLDER / name).describe()[0].dt == CASES[name]["result"]["dt"]


@pytest.mark.parametrize("name", [name for name in CASES if name not in RESULTS])
def test_each_message(name):
    _, said = attempt(name)
    assert any(phrase in said for phrase in CASES[name]["message_has_one_of"])


def test_the_unit_that_the_warning_asks_for():
    assert "4000 s a sample" in attempt("microseconds_since_boot.csv")[1]
    data, said = attempt("microseconds_since_boot.csv", time_unit="us")
    assert (data.attrs["dt"], data.time[0], said) == (0.004, 21.5, "")


def test_every_object_is_named():
    assert "'supply' (timeseries), 'flow' (timeseries)" in attempt("objects_only.mat")[1]


def test_names_and_units():
    assert list(attempt("two_key_columns.csv")[0].output) == [
        f"{field} {sensor}" for field in ("supply", "flow") for sensor in "AB"
    ]
    for name in ("named_struct_array_v5.mat", "simulator_result.mat"):
        assert list(attempt(name)[0].output_unit) == ["degC", "l/s"]
    assert list(attempt("scaled_units.csv")[0].output_unit) == ["W", "°C"]
    assert list(read(FOLDER / "settings_under_names.csv").output) == ["supply", "flow"]
    assert list(attempt("unit_after_comma.csv")[0].output_unit) == ["°C", "l/s"]
    split = attempt("names_over_split_header.csv")[0]
    assert list(split.output) == ["supply", "speed", "flow"]
    assert list(split.output_unit) == ["°C", "/min", "g/s"]
    assert list(attempt("time_before_each_signal.csv")[0].output) == ["supply", "flow", "speed"]


@pytest.mark.parametrize("name", ["named_struct_array_v73.mat", "simulator_result.mat"])
def test_the_matlab_reader_conforms(name):
    testing.check_reader("matlab", FOLDER / name, expected={"time": np.arange(24) / 100})


def test_a_stray_cell_in_the_far_corner():
    data = read(FOLDER / "stray_corner_cell.xlsx", inputs="u1")
    assert dict(data.sizes) == {"time": 200, "input": 1, "output": 3}
    assert data.u[-1, 0] == 1.159926776357992
