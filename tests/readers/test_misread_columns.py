"""Columns that are easily taken for something else: words, times, zones and statuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fidiag import FidiagError, FidiagWarning, fit, read

RNG = np.random.default_rng(0)
Y, T = RNG.normal(size=(120, 2)).round(3), np.arange(120.0)
DATES = pd.date_range("2025-05-14 08:00", periods=120, freq="10min")


def rows(*columns):
    return "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize("name", ["Burner", "Compass point", "Name"])
@pytest.mark.parametrize("states", [2, 8, 50])
@pytest.mark.parametrize("signals", [1, 2])
def test_words_at_times_that_occur_once_are_no_tags(name, states, signals):
    state = RNG.integers(states, size=120)
    values = (Y + 100 * state[:, None])[:, :signals]
    frame = pd.DataFrame(values, DATES, ["gas", "heat"][:signals])
    data = read(frame.assign(**{name: [f"QX{each}" for each in state]}))
    assert_array_equal(data.y, values)


@pytest.mark.parametrize("names", [("what", "x"), ("tag", "value")])
def test_tags_that_are_polled_in_turn_still_are(names):
    columns = dict(zip(names, (["a", "b"] * 60, Y[:, 0] + [0, 100] * 60), strict=True))
    assert list(read(pd.DataFrame(columns, DATES), resample=1200).output) == ["a", "b"]


@pytest.mark.parametrize(
    "header",
    [
        "Time,a,Time,b",
        "Time,a,Time.1,b",
        "a_time,a,b_time,b",
        "t1 [s],a,t2 [s],b",
        "Time a (s),a,Time b (s),b",
        ",a,,b\nTIME,,TIME,\nSTAMP,V,STAMP,A",
        "Zeit,Loc. 1,Zeit,Loc. 2\nMARKE,a,MARKE,b\n,V,,A",
        ",a,,b\nTIME,(G28),TIME,(G70)\nSTAMP,V,STAMP,A",
        ",a,,b\nTime,V,Time,A",
    ],
)
def test_the_times_of_each_signal_are_no_outputs(saved, header):
    data = read(saved(f"{header}\n{rows(T / 2, Y[:, 0], T / 2 + 0.01, Y[:, 1])}"))
    assert list(data.output) == ["a", "b"]
    assert_array_equal(np.c_[data.time, data.y], np.c_[T / 2, Y])
    assert "V" not in header or list(data.output_unit) == ["V", "A"]


def test_times_that_follow_their_signals(saved):
    header = "a,a_time,b,b_time\n"
    assert_array_equal(read(saved(header + rows(Y[:, 0], T, Y[:, 1], T))).y, Y)
    with pytest.raises(FidiagError, match="'b' has times of its own"):
        read(saved(header + rows(Y[:, 0], T, Y[:, 1], 2 * T)))


def test_a_signal_that_measures_time_is_an_output(saved):
    text = "Time,a,Run time,Cycle time,b\n" + rows(T, Y[:, 0], 5000 + T, Y[:, 1], Y[:, 1])
    assert list(read(saved(text)).output) == ["a", "Run time", "Cycle time", "b"]


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        ('"Date Time, GMT-05:00",a', -5),
        ("Timestamp (UTC+5:30),a", 5.5),
        ("time_utc,a", 0),
        ("Time [CEST],a", 2),
        ("Time (Europe/Berlin),a", 2),
        ("Time,a\nUTC,V", 0),
        ("Time zone: UTC+1\nTime,a", 1),
        ("Timezone,America/Chicago\nTime,a", -5),
        ("UTC offset,-03:00\nTime,a", -3),
        ("# UTC offset (h) = 9\nTime,a", 9),
    ],
)
def test_the_time_zone_of_a_header(saved, header, hours):
    data = read(saved(f"{header}\n{rows(DATES, Y[:, 0])}"))
    assert_array_equal(data.time, DATES - pd.Timedelta(hours=hours))
    assert data.attrs["timezone"] == "UTC"


def test_a_zone_that_is_unclear_or_overruled_is_warned_of(saved):
    path = saved(f"Time (CET/CEST),a\n{rows(DATES, Y[:, 0])}")
    with pytest.warns(FidiagWarning, match="not clear.*timezone="):
        assert_array_equal(read(path).time, DATES)
    assert read(path, timezone="Europe/Berlin").time[0] == DATES[0] - pd.Timedelta(hours=2)
    with pytest.warns(FidiagWarning, match="UTC, but timezone='Asia/Tokyo' is used"):
        read(saved(f"Time (UTC),a\n{rows(DATES, Y[:, 0])}"), timezone="Asia/Tokyo")


def test_a_start_in_the_settings_keeps_logs_in_step(saved):
    paths = [
        saved(f"Start time: 2025-05-14 08:00:0{late}\nTime [s],{name}\n{rows(T, T + late)}", name)
        for name, late in (("a", 7), ("b", 0))
    ]
    data = read(paths, side_by_side=True, start=7, end=119)
    assert_array_equal(data.y, np.c_[T, T][7:])


@pytest.mark.parametrize(
    "times", [["-0:00:10", "-0:00:05", "0:00:00"], pd.to_timedelta([-10, -5, 0], "s")]
)
def test_clock_times_below_zero(saved, times):
    assert_array_equal(read(saved(f"time,a\n{rows(times, Y[:3, 0])}")).time, [-10, -5, 0])


def flagged(name, good, bad):
    codes = np.where(T == 7, bad, good)
    return f"time,b,a (bar),{name}\n{rows(T, Y[:, 1], Y[:, 0], codes)}"


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("a.Status", "OK", "NOK"),
        ("Status a", "Normal", "Sensor break"),
        ("a (status)", "{ok}", "{stale}"),
        ("a_qc", "pass", "fail"),
        ("a Zustand", "gut", "ungültig"),
        ("a Quality", "Good", "Error"),
        ("a StatusCode", "0", "2150694912"),
        ("a StatusCode", "0x00000000", "0x80310000"),
    ],
)
def test_other_spellings_of_a_bad_value(saved, name, good, bad):
    with pytest.warns(FidiagWarning, match="1 row.*flagged invalid"):
        data = read(saved(flagged(name, good, bad)))
    assert_array_equal(data.y, np.c_[Y[:, 1], np.where(T == 7, np.nan, Y[:, 0])])


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("a status", "OK", "Fault"),
        ("a_flag", "0", "1"),
        ("a status", "0", "64"),
        ("a QC", "G", "B"),
    ],
)
def test_a_code_of_unknown_meaning_is_told_and_its_value_kept(saved, name, good, bad):
    path = saved(flagged(name, good, bad))
    with pytest.warns(FidiagWarning, match=f"1 row.*code '{bad}'.*is kept.*row 9"):
        assert_array_equal(read(path, outputs="a").y[:, 0], Y[:, 0])


def test_a_status_of_on_or_off_is_a_signal(saved):
    assert list(read(saved(flagged("a status", "1", "0"))).output) == ["b", "a (bar)", "a status"]


def test_stamps_that_are_only_rounded_may_be_no_gaps(saved):
    path = saved(f"time,a\n{rows(np.floor(1.1 * T), Y[:, 0])}")
    with pytest.warns(FidiagWarning, match=r"only rounded, pass time=False and dt=1\.09"):
        read(path)


def test_a_log_without_gaps_is_not_refused_for_breaks_in_time():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 5)))
    frame.iloc[::25, 1] = 1e4
    with pytest.raises(FidiagError, match="as values that look like codes or spikes"):
        fit(read(frame, inputs=0, dt=1), horizon=20)
