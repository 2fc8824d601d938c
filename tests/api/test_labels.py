"""Labels from a table, what uses them, and which data a model rests on."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fidiag
from fidiag._cli import main
from fidiag._core.data import origin
from fidiag._core.data.signals import Signals

pytestmark = pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
HOURS = pd.date_range("2024-03-01", periods=96, freq="h")
QUICK = {"horizon": 3, "support": ()}


def log(time=HOURS):
    return fidiag.dataset(np.ones(96), np.ones(96), time=time, inputs="valve", outputs="Level")


def flows(seed, samples=900):
    rng = np.random.default_rng(seed)
    pump = rng.standard_normal(samples)
    return fidiag.dataset(pump, np.outer(pump, [1, 2, 3]) + 0.1 * rng.normal(size=(samples, 3)))


def marked(data, channel):
    return np.flatnonzero(data["fault"].sel(channel=channel)).tolist()


@pytest.fixture(scope="module")
def model():
    return fidiag.fit(flows(0), **QUICK)


@pytest.fixture(scope="module")
def faulty():
    faults = [
        fidiag.Fault("y1", "bias", 2, start=100, stop=350),
        fidiag.Fault("y1", "noise", 2, start=650),
    ]
    return fidiag.inject(flows(1), faults, seed=0)


def test_a_maintenance_list_in_a_file(tmp_path):
    (file := tmp_path / "repairs.csv").write_text(
        "Channel;Start;End;Kind;Size;Order\n"
        "level;01.03.2024 22:00;02.03.2024;Drift;0,5;W-17\n"
        "valve;04.03.2024 20:30;;;;\n"
        "valve;01.01.2023;02.01.2023;stuck;;\n"
    )
    with pytest.warns(fidiag.FidiagWarning, match="1 listed fault outside the data.* row 4"):
        data = fidiag.label(log(), file)
    assert (marked(data, "Level"), marked(data, "valve")) == ([*range(22, 48)], [93, 94, 95])
    first = fidiag.catalog(data).iloc[0]
    assert first[["kind", "size", "Order", "end"]].tolist() == ["drift", 0.5, "W-17", HOURS[47]]


def test_days_in_a_workbook_are_whole_and_one_date_settles_the_order(tmp_path):
    day = pd.Timestamp("2024-03-02")
    listed = pd.DataFrame([{"channel": "valve", "start": day, "end": day}])
    listed.to_excel(tmp_path / "repairs.xlsx", index=False)
    assert marked(fidiag.label(log(), tmp_path / "repairs.xlsx"), "valve") == [*range(24, 48)]
    rows = [{"channel": "valve", "start": "04/03/2024 22:00", "end": "15/03/2024"}]
    assert marked(fidiag.label(log(), rows), "valve") == [94, 95]


@pytest.mark.parametrize("order", [1, -1])
def test_no_row_of_a_file_is_taken_for_a_title_or_a_total(tmp_path, order):
    rows = ["valve,,2024-03-01,worn", "level,2024-03-02,2024-03-02,bias", "valve,2024-03-04,,"]
    (tmp_path / "list.csv").write_text("\n".join(["channel,start,end,kind", *rows[::order]]))
    data = fidiag.label(log(), tmp_path / "list.csv")
    assert data["fault"].sum("time").values.tolist() == [48, 24]


def test_local_times_of_a_list_need_their_zone():
    zoned, rows = log(HOURS.tz_localize("UTC")), [{"channel": "valve", "end": "2024-03-01 03:00"}]
    rows[0]["start"] = "2024-03-01 02:00"
    assert marked(fidiag.label(zoned, rows, timezone="Europe/Berlin"), "valve") == [1, 2]
    with pytest.raises(fidiag.FidiagError, match="timezone="):
        fidiag.label(zoned, rows)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"channel": "levl"}, "Row 1 .* Did you mean 'Level'"),
        ({"channel": None}, "names no channel"),
        ({"start": "2024-03-04"}, "before its start"),
        ({"start": "02/03/2024"}, "not clearly one date"),
        ({"start": 45352}, "times are dates"),
        ({"size": "1,234"}, "not clearly one number"),
        ({"record": 1}, "no record 1"),
    ],
)
def test_a_doubtful_row_is_refused(change, message):
    row = {"channel": "valve", "start": "2024-03-02", "end": "2024-03-02"}
    with pytest.raises(fidiag.FidiagError, match=message):
        fidiag.label(log(), [row | change])


def test_records_with_the_same_times_are_told_apart_by_number():
    twice = fidiag.read([fidiag.dataset(None, np.ones(5), dt=1)] * 2)
    row = {"channel": "y1", "start": 1, "end": 2}
    with pytest.raises(fidiag.FidiagError, match="column 'record'"):
        fidiag.label(twice, [row])
    assert marked(fidiag.label(twice, [row | {"record": 0}]), "y1") == [1, 2]
    assert marked(fidiag.label(twice, [row | {"record": 1}]), "y1") == [6, 7]


def test_confirmed_episodes_become_labels(model, faulty, tmp_path):
    episodes = fidiag.events(model.diagnose(faulty))
    fidiag.to_csv(episodes, tmp_path / "confirmed.csv")
    shared = ["channel", "kind", "start", "end"]
    for source in (episodes, tmp_path / "confirmed.csv"):
        table = fidiag.catalog(fidiag.label(flows(1), source))
        assert table[shared].values.tolist() == episodes[shared].values.tolist()
        assert table["kind"].tolist() == ["bias", "noise"]


def test_score_and_learn_know_each_faults_kind(model, faulty):
    result = model.diagnose(faulty)
    assert fidiag.score(result, faulty)["right_kind"] == 1
    assert fidiag.score(result, faulty, kinds={"y1": "bias"})["right_kind"] == 0.5
    lessons = model.learn(faulty).lessons
    assert lessons[["name", "kind", "size"]].values.tolist() == [
        ["y1", "bias", 2],
        ["y1", "noise", 2],
    ]


def test_provenance_names_the_data_of_the_fit_and_of_each_update(tmp_path, capsys):
    fidiag.save(fidiag.read([flows(2), flows(0)]), tmp_path / "runs.zarr")
    model = fidiag.fit(fidiag.load(tmp_path / "runs.zarr", records=1), **QUICK).update(flows(3))
    fidiag.save(model, tmp_path / "model.zip")
    known = fidiag.load(tmp_path / "model.zip").provenance
    wanted = {"sources": ["runs.zarr"], "records": [1], "start": 900, "end": 1799, "samples": 900}
    assert {key: known[key] for key in wanted} == wanted
    assert known["digest"] == fidiag.digest(flows(0))
    assert [each["digest"] for each in known["updates"]] == [fidiag.digest(flows(3))]
    assert main(["inspect", str(tmp_path / "runs.zarr"), str(tmp_path / "model.zip")]) == 0
    printed = capsys.readouterr().out
    for data in (tmp_path / "runs.zarr", flows(0), flows(3)):
        assert fidiag.digest(data) in printed


def test_the_digest_ignores_the_running_condition():
    data = flows(0)
    data["mode"] = "time", np.arange(900) // 100 != 4
    model = fidiag.fit(data, when="mode > 0", **QUICK)
    assert model.provenance["digest"] == fidiag.digest(data)


@given(st.lists(st.integers(0, 500), max_size=4), st.integers(0, 499))
def test_the_digest_is_that_of_any_parts_and_of_no_other_data(cuts, sample):
    data, edges = flows(0, 500), [0, *sorted(cuts), 500]
    block = Signals.of(data).block(0, 500)
    parts = (origin.partial_digest(block[a:], a, b) for a, b in pairwise(edges))
    assert origin.spelled(sum(parts)) == (whole := fidiag.digest(data))
    data["y"].values[sample, 1] = np.nextafter(data["y"].values[sample, 1], 9)
    assert fidiag.digest(data) != whole
