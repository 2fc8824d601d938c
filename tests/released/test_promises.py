"""What was released keeps working. record.py made the expected values, by running the release."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fidiag
from fidiag._cli import main
from tests.released.interface import broken, interface, parameters
from tests.released.record import WATCHED, data_for, watched

HERE = Path(__file__).parent
FIXTURES = HERE.parent / "archive" / "fixtures" / "v1"
RELEASES = sorted(path.parent for path in HERE.glob("*/interface.json"))
#: A sample of each fault in record.py's log, with the channel that it is on.
FAULTS = [
    ("flow", 85),
    ("level", 140),
    ("pump", 220),
    ("head", 490),
    ("leak", 630),
    ("pressure", 735),
]

# A later release may well have something to say about an old model.
pytestmark = pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")


def recorded(release, what):
    return json.loads((release / f"{what}.json").read_text("utf-8"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_names_parameters_and_flags_only_grow(release):
    assert list(broken(recorded(release, "interface"), interface())) == []


@pytest.mark.parametrize(
    ("later", "breaks"),
    [
        (lambda a, b=1, d=0, *, e=0, c=2: 0, False),
        (lambda a=0, b=1, *, c=2: 0, False),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, c=3: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_growth_is_told_from_breakage(later, breaks):
    released = {"f": parameters(lambda a, b=1, *, c=2: 0)}
    assert bool(list(broken(released, {"f": parameters(later)}))) == breaks
    assert list(broken(released, {})) == ["f is gone"]


CASES = [(release, name) for release in RELEASES for name in recorded(release, "episodes")]


def case_id(pair):
    return f"{pair[0].name}-{pair[1]}"


@pytest.fixture(params=CASES, ids=case_id)
def case(request):
    """The path of a model, its data and their result, and the episodes for some delays."""
    release, name = request.param
    paths = [release / file for file in (f"{name}.zip", "data.zip", f"{name}.result.zip")]
    if name == "fixtures":
        paths = [FIXTURES / file for file in ("diagnoser.zip", "dataset.zarr", "result.zip")]
    data, result = data_for(name, fidiag.load(paths[1])), fidiag.load(paths[2])
    return paths[0], data, result, recorded(release, "episodes")[name]


def assert_same_episodes(found, expected):
    """Later releases may add columns."""
    expected = pd.DataFrame(expected)
    found = pd.DataFrame(found)[list(expected)]
    for table in (found, expected):
        table[["start", "end"]] = table[["start", "end"]].astype("datetime64[ns]")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-7)


def assert_same_faults(found, expected, result):
    """Verdicts may get better. Each fault that was named must still be, at about that time."""
    if "episode" not in result:
        assert_same_episodes(found, expected)
        return
    found, expected = pd.DataFrame(found), pd.DataFrame(expected)
    assert set(expected) <= set(found)

    def blaming(table, channel, sample):
        time = np.datetime64("2024-01-01") + np.timedelta64(2 * sample, "s")
        start, end = (table[name].astype("datetime64[ns]") for name in ("start", "end"))
        return table[(start <= time) & (time <= end) & (table["channel"] == channel)]

    for channel, sample in FAULTS:
        if "isolated" in blaming(expected, channel, sample)["verdict"].tolist():
            assert len(blaming(found, channel, sample)), (channel, sample)
    assert (found["channel"] == "valve").sum() <= (expected["channel"] == "valve").sum()


def test_a_released_model_gives_the_released_result(case, tmp_path):
    model, data, result = fidiag.load(case[0]), *case[1:3]
    fidiag.save(model, tmp_path / "again.zarr")
    for each in (model, fidiag.load(tmp_path / "again.zarr")):
        found = each.diagnose(data)
        # Another machine's linear algebra may round differently.
        names = [x for x in result if not x.startswith(("episode", "sustained"))]
        xr.testing.assert_allclose(found[names], result[names], rtol=1e-7, atol=1e-9)
        assert set(result) <= set(found)
        assert result.attrs.items() <= found.attrs.items()


def test_a_released_model_monitors_as_it_diagnosed(case):
    model, data, result = fidiag.load(case[0]), *case[1:3]
    u, y = data["u"].values[:120], data["y"].sel(output=list(model.outputs)).values[:120]
    steps = list(map(model.monitor().step, u, y))
    for name in ("statistic", "score", "alarm", "faulty", "suspect"):
        found = [getattr(step, name) for step in steps]
        np.testing.assert_allclose(found, result[name][:120], rtol=1e-7, atol=1e-9)


def test_released_models_and_results_give_the_released_episodes(case):
    model, data, stored = fidiag.load(case[0]), *case[1:3]
    again = model.diagnose(data)

    def rows(result, delays):
        table = fidiag.events(result, **json.loads(delays))
        return json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))

    for delays, expected in case[3].items():
        assert_same_episodes(rows(stored, delays), expected)
        assert_same_faults(rows(again, delays), expected, stored)


def test_the_commands_give_the_released_episodes(case, tmp_path, capsys):
    model, data, stored, episodes = case
    fidiag.save(data, tmp_path / "data.zip")
    assert main(["diagnose", str(model), str(tmp_path / "data.zip"), "--json"]) == 0
    assert_same_faults(json.loads(capsys.readouterr().out)["episodes"], episodes["{}"], stored)
    fidiag.to_csv(data, tmp_path / "log.csv")
    assert main(["watch", str(model), str(tmp_path / "log.csv"), "--no-follow", "--json"]) == 0
    news = map(json.loads, capsys.readouterr().out.splitlines())
    assert_same_faults([each for each in news if each["event"] == "end"], episodes["{}"], stored)


def test_a_released_test_plan_opens():
    plan = fidiag.load(HERE / "0.2.0" / "experiment.zip")
    assert plan["u"].shape == (1000, 2)
    assert set(np.abs(plan["u"].values).ravel()) <= {0, 0.5}
    assert plan["told_apart"].values.tolist() == ["yes", "yes"]


def test_a_watch_goes_on_from_a_released_state_file(tmp_path):
    release = HERE / "0.2.0"
    state, data = shutil.copy(release / "watch.json", tmp_path), fidiag.load(release / "data.zip")
    (told,) = json.loads(Path(state).read_text("utf-8"))["open"]
    assert told["blamed"][0]["channel"] == "pump"
    news = watched(release / "sequential.zip", data, WATCHED + 38, state)
    # The episode was announced before, so all that is left is to end it.
    assert [(x["event"], x["channel"]) for x in news if x["event"] != "update"] == [("end", "pump")]
