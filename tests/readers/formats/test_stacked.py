"""Exports with a row for each time and tag."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from xarray.testing import assert_identical

from fidiag import FidiagError, FidiagWarning, read

WIDE = pd.DataFrame(
    np.random.default_rng(0).random((20, 3)),
    pd.date_range("2024-03-14", periods=20, freq="min", name="DateTime"),
    pd.Index(["FV-1", "LT-1 [m]", "FT-1"], name="TagName"),
)
LONG = WIDE.stack().rename("Value").reset_index().assign(Quality=192)


@pytest.mark.parametrize("as_text", [True, False])
@pytest.mark.parametrize("by_tag", [True, False])
def test_each_tag_becomes_a_column(saved, small_blocks, as_text, by_tag):
    long = LONG.drop(index=5)
    long = long.iloc[np.argsort(long.index % 3, kind="stable")] if by_tag else long
    wide = WIDE.copy()
    wide.iloc[1, 2] = np.nan
    source = saved(long.to_csv(index=False, sep=";", decimal=",")) if as_text else long
    assert_identical(read(source, inputs="FV-1"), read(wide, inputs="FV-1"))


def test_tags_that_are_logged_when_they_change(saved):
    path = saved("tag,time,value\na,0,1\nb,1,5\nb,3,6\na,4,2\nb,6,7\n")
    with pytest.warns(FidiagWarning, match="hold="):
        assert read(path, gaps="missing").y.isnull().any("output").all()
    data = read(path, resample=2, hold=9, start=0)
    assert_array_equal(data.y[1:], [[1, 5], [2, 6], [2, 7]])


def test_two_values_of_a_tag_at_one_time_are_refused():
    with pytest.raises(FidiagError, match="repeats the time"):
        read(pd.concat([LONG[:4], LONG[3:]]))


@pytest.mark.parametrize("options", [{"outputs": ["flow", "value"]}, {"transpose": False}])
def test_a_wide_table_with_such_names_can_be_read_as_it_is(saved, options):
    path = saved("time,name,flow,value\n0,a,1,2\n1,a,3,4\n2,b,5,6\n")
    assert_array_equal(read(path, **options).y, [[1, 2], [3, 4], [5, 6]])


def wide_values(data):
    return data.y.to_pandas()[list(WIDE.columns)].to_numpy()


@pytest.mark.parametrize("order", ["time", "tag", "newest first"])
@pytest.mark.parametrize("names", [["Wann", "Was", "Wieviel"], ["c1", "c2", "c3"], False])
def test_the_structure_tells_and_not_the_names(saved, order, names):
    long = {"time": LONG, "tag": LONG.sort_values("TagName", kind="stable")}.get(order, LONG[::-1])
    data = read(saved(long.iloc[:, :3].to_csv(index=False, header=names)))
    assert_array_equal(wide_values(data), WIDE)
    assert_array_equal(data.time, WIDE.index)


def test_a_second_tag_that_begins_after_the_first_thousand_rows(saved, small_blocks):
    values = np.random.default_rng(1).random((2, 1100)).round(3)
    rows = [
        f"{k},{tag},{value}\n"
        for tag, row in zip("pq", values, strict=True)
        for k, value in enumerate(row)
    ]
    assert_array_equal(read(saved("time,what,x\n" + "".join(rows))).y, values.T)


def test_a_tag_that_is_missing_at_the_first_time():
    long = LONG.sort_values("TagName", kind="stable")[1:]
    assert_array_equal(read(long).time, WIDE.index)


def test_numbered_tags_keep_their_numbers(saved):
    long = LONG.assign(TagName=np.tile([12, 7, 30], 20)).rename(columns={"TagName": "Kanal"})
    path = saved(long.to_csv(index=False))
    assert list(read(path).output) == ["Kanal 12", "Kanal 7", "Kanal 30"]
    assert_array_equal(read(path, outputs=["7", "Kanal 30"]).y, WIDE.iloc[:, 1:])


def devices():
    first = pd.DataFrame({"time": range(20), "place": "north", "T": WIDE.iloc[:, 0].values})
    second = first.assign(place="south", T=WIDE.iloc[:, 1].values)
    return pd.concat([first, second]).sort_values("time", kind="stable").eval("p = 2 * T")


def test_several_quantities_for_each_tag():
    data = read(devices())
    assert list(data.output) == ["T north", "p north", "T south", "p south"]
    assert_array_equal(data.y.sel(output="p south"), 2 * WIDE.iloc[:, 1])


@pytest.mark.parametrize("by", ["time", "place"])
def test_a_column_of_several_signals_is_refused_without_harmful_advice(by):
    with pytest.raises(FidiagError, match=r"each time and 'place'.*'T north'") as refusal:
        read(devices().sort_values(by, kind="stable"), outputs="T")
    assert "unordered" not in str(refusal.value)


@pytest.mark.parametrize("by", ["time", "place"])
def test_signals_that_nothing_tells_apart_are_refused_without_harmful_advice(by):
    with pytest.raises(FidiagError) as refusal:
        read(devices().sort_values(by, kind="stable").drop(columns="place"))
    assert not {"'drop'", "'sort'"} & set(str(refusal.value).replace("=", " ").split())


def test_runs_and_modes_are_not_tags():
    runs = devices().sort_values("place", kind="stable").rename(columns={"place": "trial"})
    assert_array_equal(read(runs, unordered="split").record, np.repeat([0, 1], 20))
    modes = runs.rename(columns={"trial": "mode"}).assign(time=range(40))
    assert list(read(modes).output) == ["T", "p"]


def test_coarse_stamps_do_not_make_tags_of_a_counter_or_a_signal():
    rng = np.random.default_rng(2)
    table = {"time": np.arange(200) // 4, "sample": np.arange(200) % 4, "y": rng.random(200)}
    with pytest.raises(FidiagError, match="too coarse"):
        read(pd.DataFrame(table | {"adc": rng.integers(0, 60, 200)}))


def test_tags_that_are_polled_in_turn_share_a_row(saved):
    late = pd.to_timedelta(np.tile([0, 40, 90], 20), "ms")
    long = LONG.assign(DateTime=LONG.DateTime + late, Value=LONG.Value + np.tile([0, 50, 9], 20))
    data = read(saved(long.iloc[:, :3].to_csv(index=False, header=["at", "what", "x"])))
    assert_array_equal(wide_values(data), WIDE + np.array([0, 50, 9]))
    assert_array_equal(data.time, WIDE.index)


def test_markers_are_no_channels_and_no_samples(saved):
    lines = LONG.to_csv(index=False).splitlines()
    lines[10:10] = ["2024-03-14 00:02:20,$RT_OFF$,0,192", "2024-03-14 00:02:30,Restart,0,192"]
    with pytest.warns(FidiagWarning, match=r"a row or two are left out: 'Restart'\.$"):
        data = read(saved("\n".join([*lines, ",$RT_COUNT$,62,"])))
    assert_identical(data, read(WIDE))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Quality", 192, 24),
        ("valid", "1.0", "0.0E+00"),
        ("Validity", 1, 0),
        ("Status", "Good", "Bad_CommFailure"),
    ],
)
@pytest.mark.parametrize("layout", ["long", "wide", "bare"])
def test_a_value_that_is_flagged_invalid_is_missing(saved, name, good, bad, layout):
    table = LONG.drop(columns="Quality").assign(**{name: [good] * 4 + [bad] + [good] * 55})
    if layout != "long":
        flags = table[name].to_numpy().reshape(20, 3)
        table = WIDE.reset_index()
        for at, tag in reversed(list(enumerate(WIDE.columns))):
            own = f"{tag.split()[0]} {name}" if layout == "wide" else name
            table.insert(at + 2, own, flags[:, at], allow_duplicates=True)
    with pytest.warns(FidiagWarning, match="1 row.*flagged invalid"):
        data = read(saved(table.to_csv(index=False)))
    assert_array_equal(data.y, np.where(np.arange(60).reshape(20, 3) == 4, np.nan, WIDE))


def test_a_status_that_may_be_the_plants_hides_nothing():
    table = WIDE.assign(status=["OK", "Fault"] * 10, quality=["good", "bad"] * 10)
    assert_array_equal(read(table.drop(columns="quality")).y, WIDE)
    with pytest.warns(FidiagWarning, match="10 row.*'bad' in 'quality'.*is kept"):
        assert_array_equal(read(table.drop(columns="status")).y, WIDE)


def test_a_column_that_is_no_signal_does_no_harm():
    assert_identical(read(LONG.assign(phasor=LONG.Value * 1j)), read(WIDE))


def test_codes_that_are_not_known_are_named():
    with pytest.warns(FidiagWarning, match="'Quality' has the codes '0', '133'"):
        read(LONG.assign(Quality=[0] * 59 + [133]))


def test_a_column_of_units(saved):
    rows = [f"{k},P,{v},{u}\n{k},T,20.5,K\n" for k, (v, u) in enumerate([(900, "W"), (1.5, "kW")])]
    data = read(saved("time,tag,value,unit\n" + "".join(rows)))
    assert_array_equal(data.y, [[900, 20.5], [1500, 20.5]])
    assert list(data.output_unit) == ["W", "K"]


def test_each_tag_passes_the_end_of_summer_time_by_itself():
    utc = pd.date_range("2024-10-26 22:00", periods=20, freq="20min")
    local = utc.tz_localize("UTC").tz_convert("Europe/Berlin").tz_localize(None)
    data = read(LONG.assign(DateTime=local.repeat(3)), timezone="Europe/Berlin")
    assert_array_equal(data.time, utc)
    assert_array_equal(data.y, WIDE)
