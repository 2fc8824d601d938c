import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fidiag import FidiagError, FidiagWarning, read
from fidiag._core.data.layout import typical_step

DATES = pd.date_range("2024-03-12 23:40", periods=80, freq="10min").as_unit("ns")


@pytest.fixture
def timed(saved):
    """Read a log with these stamps, whose signal is the square of the row's index."""

    def run(stamps, name="time", separator=";", **options):
        rows = [f"{stamp}{separator}{index**2}\n" for index, stamp in enumerate(stamps)]
        return read(saved(f"{name}{separator}y\n" + "".join(rows)), outputs="y", **options)

    return run


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S,000",
        "%d.%m.%Y %H.%M.%S",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y, %I:%M %p",
        "%a %b %d %H:%M:%S UTC %Y",
        "%H:%M:%S %d/%m/%Y",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%Y-%m-%d_%H-%M-%S",
        "DT#%Y-%m-%d-%H:%M:%S",
        '="%Y-%m-%d %H:%M"',
    ],
)
def test_spellings_of_dates(timed, layout):
    data = timed(DATES.strftime(layout), "when" if ":" in layout else "time")
    assert_array_equal(data.time, DATES)
    assert data.attrs["dt"] == 600


@pytest.mark.parametrize(
    ("name", "layout", "separator"),
    [
        ("Date;Time", "%d/%m/%Y;%H:%M:%S", ";"),
        ("Time;Date", "%H:%M;%Y-%m-%d", ";"),
        ("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M", ";"),
        ("timestamp", "%Y-%m-%d %H:%M:%S", " "),
        ("exported;stamp", "2024-05-05 10:00;%Y-%m-%d %H:%M", ";"),
    ],
)
def test_dates_beside_other_columns(timed, name, layout, separator):
    assert_array_equal(timed(DATES.strftime(layout), name, separator).time, DATES)


@pytest.mark.parametrize(("tick", "origin"), [("1s", 0), ("1ms", 0), ("1D", 25569), ("1D", 719529)])
def test_dates_as_numbers(timed, tick, origin):
    numbers = (DATES - pd.Timestamp(0)) / pd.Timedelta(tick) + origin
    assert_array_equal(timed(numbers).time, DATES)


@pytest.mark.parametrize(
    ("name", "options", "dt"),
    [
        ("t", {}, 2),
        ("Time [ms]", {}, 0.002),
        ("elapsed_min", {}, 120),
        ("Zeit/h", {}, 7200),
        ("millis", {}, 0.002),
        ("time of day", {}, 2),
        ("x", {"time": "x", "time_unit": "us"}, 2e-6),
    ],
)
def test_units_of_time_become_seconds(timed, name, options, dt):
    data = timed(range(45000, 45020, 2), name, **options)
    assert data.attrs["dt"] == dt
    assert data.time[0] == pytest.approx(22500 * dt)


def test_an_unknown_unit_or_spelling_is_refused(timed):
    with pytest.raises(FidiagError, match="time_unit="):
        timed(range(5), "time [ticks]")
    odd = DATES.strftime("%Y day %j at %Hh%M")
    with pytest.raises(FidiagError, match=r"Row 2 .*date_format="):
        timed(odd)
    assert_array_equal(timed(odd, date_format="%Y day %j at %Hh%M").time, DATES)
    with pytest.raises(FidiagError, match="begin with the year"):
        timed(DATES.strftime("%y-%m-%d %H:%M"))


def test_clocks_run_on_past_midnight(timed, small_blocks):
    assert_array_equal(timed(DATES.strftime("%H:%M:%S")).time, 85200 + 600 * np.arange(80))
    assert_array_equal(timed(["00:59.5", "01:00.0", "01:00.5"]).time, [59.5, 60, 60.5])
    assert_array_equal(timed(["0 days 23:59:59", "1 days 00:00:00"]).time, [86399, 86400])


def test_a_column_named_time_goes_before_a_duration(saved):
    data = read(saved("time,y,uptime\n0,1,0:00:05\n2,2,0:00:09\n4,0,0:00:19\n"), outputs="y")
    assert_array_equal(data.time, [0, 2, 4])


@pytest.mark.parametrize("name", ["T", "t", "residence time", "Tout", "t_s", "speed"])
def test_a_signal_is_not_taken_for_time(timed, name):
    noise = np.random.default_rng(0).normal(20, 1, 50)
    assert timed(noise, name).attrs["time_unit"] == "sample"


def test_a_rising_signal_is_not_taken_for_time(saved):
    warming = "".join(f"{80 - 60 * 0.99**k},{k % 3}\n" for k in range(100))
    with pytest.warns(FidiagWarning, match="only ever rises"):
        assert read(saved(warming), outputs=1).attrs["time_unit"] == "sample"
    ramp = saved("".join(f"{k / 2},{k % 3}\n" for k in range(20)))
    assert read(ramp, inputs=0, outputs=1).attrs["time_unit"] == "sample"
    assert read(ramp, outputs=1).attrs["dt"] == 0.5
    last = saved("".join(f"{k % 3},{k / 2}\n" for k in range(20)))
    assert read(last, outputs=0).attrs["dt"] == 0.5


def test_dt_is_for_logs_without_time(timed):
    assert_array_equal(timed(range(3), "sample", dt=5).time, [0, 5, 10])
    assert_array_equal(timed(range(3), time=False, dt=5).time, [0, 5, 10])
    with pytest.raises(FidiagError, match="dt is 5 s, but 'time' steps by 1 s"):
        timed(range(3), dt=5)


def test_day_and_month_are_never_guessed(timed, small_blocks):
    stamps = ["01/02/2024 10:00", "01/02/2024 10:01"]
    with pytest.raises(FidiagError, match=r"Row 2 .*'01/02/2024 10:00'.*day_first=True"):
        timed(stamps)
    assert timed(stamps, day_first=True).time[0] == np.datetime64("2024-02-01T10:00")
    assert timed(stamps, day_first=False).time[0] == np.datetime64("2024-01-02T10:00")
    late = pd.date_range("2024-03-04", "2024-03-13", freq="6h")
    assert_array_equal(timed(late.strftime("%d/%m/%Y %H:%M")).time, late)


@pytest.mark.parametrize("day", ["2024-03-30 22:00", "2024-10-26 22:00"])
@pytest.mark.parametrize("step", ["10min", "1h"])
def test_summer_time(timed, small_blocks, day, step):
    utc = pd.date_range(day, periods=40, freq=step)
    local = utc.tz_localize("UTC").tz_convert("Europe/Berlin")
    for layout in ("%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M %Z"):
        assert_array_equal(timed(local.strftime(layout)).time, utc)
    naive = local.tz_localize(None)
    assert_array_equal(timed(naive, timezone="Europe/Berlin").time, utc)
    if day.startswith("2024-10"):
        with pytest.raises(FidiagError, match="timezone="):
            timed(naive)


def test_a_time_that_the_zone_skips_is_refused(timed):
    with pytest.raises(FidiagError, match=r"Row 3 .* skip"):
        timed(["2024-03-31 01:30", "2024-03-31 02:30"], timezone="Europe/Berlin")
    with pytest.raises(FidiagError, match="zone is not clear"):
        timed(["2024-03-31 01:30 IST", "2024-03-31 02:30 IST"])


@pytest.mark.parametrize("seed", range(4))
def test_the_sample_time_survives_jitter_rounding_and_dropouts(timed, seed):
    rng = np.random.default_rng(seed)
    true = 0.25 * np.arange(400)
    kept = np.delete(true, rng.choice(400, 4))
    for stamps in (true + rng.uniform(-0.05, 0.05, 400), true.round(1), kept.round(1)):
        assert timed(stamps).attrs["dt"] == pytest.approx(0.25, rel=0.004)


def test_a_gap_is_a_new_record_or_missing_samples(timed):
    stamps = [0, 1, 2, 5, 6]
    assert_array_equal(timed(stamps).record, [0, 0, 0, 1, 1])
    filled = timed(stamps, gaps="missing")
    assert_array_equal(filled.time, range(7))
    assert_array_equal(filled.y[:, 0], [0, 1, 4, np.nan, np.nan, 9, 16])
    assert not filled.record.any()
    with pytest.raises(FidiagError, match="gaps='split'"):
        timed([0, 1, 2, 1e8], gaps="missing")


def test_repeated_and_backward_times(timed):
    for name in ("time", "t"):
        with pytest.raises(FidiagError, match=r"Row 4 repeats the time 1 s.*unordered='drop'"):
            timed([0, 1, 1, 2, 2], name)
    stamps = [3, 4, 5, 0, 1, 2, 6]
    with pytest.raises(FidiagError, match=r"backward at row 5, from 5 s to 0 s.*unordered="):
        timed(stamps)
    assert_array_equal(timed(stamps, unordered="split").record, [0, 0, 0, 1, 1, 1, 2])
    assert_array_equal(timed(stamps, unordered="sort").y[:, 0], [9, 16, 25, 0, 1, 4, 36])
    with pytest.warns(FidiagWarning, match="3 row.*dropped"):
        assert_array_equal(timed(stamps, unordered="drop").time, [3, 4, 5, 6])


def test_uneven_logs_are_refused_with_the_offer_to_resample(timed):
    with pytest.raises(FidiagError, match=r"sample time changes.*resample="):
        timed([*range(40), *range(40, 200, 10)])
    with pytest.raises(FidiagError, match=r"not evenly spaced.*resample="):
        timed(np.tile([1, 1, 1, 0.1, 0.9], 20).cumsum())
    with pytest.raises(FidiagError, match="resample="):
        timed(np.random.default_rng(1).exponential(size=200).cumsum())


def test_resampling_agrees_with_pandas(timed, small_blocks):
    seconds = np.unique(np.random.default_rng(2).exponential(20, 150).cumsum().round())
    stamps = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")
    series = pd.Series(np.arange(len(stamps)) ** 2.0, stamps)
    means = series.resample("60s").mean().dropna()
    data = timed(stamps, resample=60)
    assert_array_equal(data.time, means.index)
    assert_allclose(data.y[:, 0], means)
    grid = pd.date_range(stamps[0].ceil("10s"), stamps[-1], freq="10s")
    held = series.reindex(grid, method="ffill", tolerance="30s").dropna()
    data = timed(stamps, resample=10, hold=30)
    assert_array_equal(data.time, held.index)
    assert_array_equal(data.y[:, 0], held)
    assert data.record[-1] == (np.diff(held.index) > np.timedelta64(10, "s")).sum() > 0


def test_resampling_takes_out_jitter_and_invents_nothing(timed):
    data = timed([0.02, 0.97, 2.01, 2.98, 4.0], resample=1)
    assert_array_equal(data.time, range(5))
    assert_array_equal(data.y[:, 0], [0, 1, 4, 9, 16])
    with pytest.raises(FidiagError, match="hold="):
        timed(range(5), resample=0.5)


def test_start_and_end(timed):
    assert_array_equal(timed([9, 9, 0, 1, 2, 3], start=1, end="2").time, [1, 2])
    assert timed(range(9), "sample", start=2, end=4).y[:, 0].values.tolist() == [4, 9, 16]
    assert_array_equal(timed(DATES, end="2024-03-12").time, DATES[:2])
    assert_array_equal(timed(DATES, start=DATES[3], end=3000).time, DATES[3:6])
    zoned = DATES.strftime("%Y-%m-%d %H:%M+02:00")
    for start in ("2024-03-13 00:00", "2024-03-12T22:00Z"):
        assert timed(zoned, start=start).y[0, 0] == 4
    for options, message in [
        ({"start": "2025-01-01"}, "runs from 2024-03-12 23:40:00 to"),
        ({"start": "01/02/2024"}, "not clearly one date"),
        ({"end": "2024-03-13 00:00Z"}, "timezone="),
    ]:
        with pytest.raises(FidiagError, match=message):
            timed(DATES, **options)


def test_rows_without_time_are_skipped_aloud(saved):
    path = saved("time,y\n0,1\n1,2\n2,0\ntime,y\n,7\n4,3\n5,1\n6,1\n9,1\nEnd of run 5\n")
    with pytest.warns(FidiagWarning) as caught:
        data = read(path, outputs="y")
    assert any("3 row(s) without a time" in str(warning.message) for warning in caught)
    # The rows without a time account for the first gap, and nothing does for the second.
    assert_array_equal(data.time, [0, 1, 2, 3, 4, 5, 6, 9])
    assert_array_equal(data.y[:, 0], [1, 2, 0, np.nan, 3, 1, 1, 1])
    assert_array_equal(data.record, [0] * 7 + [1])


def test_dates_that_became_utc_say_so(timed, saved):
    zoned = timed(DATES.strftime("%Y-%m-%d %H:%M+02:00"))
    assert zoned.attrs["timezone"] == read(zoned, outputs="y").attrs["timezone"] == "UTC"
    assert timed(DATES, timezone="Asia/Tokyo").attrs["timezone"] == "UTC"
    assert "timezone" not in timed(DATES).attrs
    with pytest.raises(FidiagError, match="some have none"):
        read([zoned, timed(DATES)])
    with pytest.raises(FidiagError, match="runs from 2024-03-12 23:40:00"):
        timed(DATES, timezone="Asia/Tokyo", start="2025-01-01")


@pytest.mark.parametrize(
    ("layout", "halves"),
    [
        ("%d/%m/%Y %I:%M:%S %p", ("a. m.", "p. m.")),
        ("%Y-%m-%d %p %I:%M:%S", ("오전", "오후")),
        ("%Y/%m/%d %p%I:%M", ("上午", "下午")),
    ],
)
def test_halves_of_the_day_in_other_languages(timed, layout, halves):
    stamps = DATES.strftime(layout).str.replace("AM", halves[0]).str.replace("PM", halves[1])
    assert_array_equal(timed(stamps).time, DATES)


@pytest.mark.parametrize(("name", "layout"), [("time", "%F %T"), ("date;time", "%F;%T")])
def test_milliseconds_in_a_column_of_their_own(timed, name, layout):
    dates = pd.date_range("2024-03-12", periods=50, freq="50ms")
    stamps = [f"{date:{layout}};{date.microsecond // 1000}" for date in dates]
    assert_array_equal(timed(stamps, f"{name};ms").time, dates)


def test_time_that_is_not_understood_is_not_passed_over(timed):
    with pytest.warns(FidiagWarning, match="looks like time"):
        timed(DATES.strftime("%Y”N%mŒŽ%d“ú %H:%M"), "“úŽž")
    with pytest.warns(FidiagWarning, match="skips numbers after 9"):
        timed([*range(10), *range(15, 20)], "sample")


@pytest.mark.parametrize("times", [DATES, 600.0 * np.arange(80)])
def test_signals_with_times_of_their_own(saved, times):
    def path(own):
        table = pd.DataFrame(zip(times, range(80), own, range(80), strict=True))
        return saved(table.to_csv(index=False, header=["Time", "a", "Time", "b"]))

    step = times[1] - times[0]
    assert read(path(times + step / 10), outputs=["a", "b"]).sizes["time"] == 80
    with pytest.warns(FidiagWarning, match="'b' has times of its own"):
        read(path(times + step), outputs=["a", "b"])


@pytest.mark.parametrize(
    ("name", "dt"),
    [
        ("Time (ms since start)", 0.002),
        ("Time [ms] (relative)", 0.002),
        ("TimeUS", 2e-6),
        ("timems", 0.002),
        ("Time [10 ms]", 0.02),
        ("X(us) [run 7]", 2e-6),
        ("Zeit in Minuten", 120),
    ],
)
def test_a_unit_anywhere_in_the_name(timed, name, dt):
    assert timed(range(0, 20, 2), name).attrs["dt"] == dt


@pytest.mark.parametrize(("start", "step"), [(0, 100), (7e6, 1e4), (1.2e9, 4000), (0, 1 / 1440)])
def test_an_assumed_unit_that_gives_an_odd_step_is_doubted(timed, start, step):
    stamps = start + step * np.arange(20)
    with pytest.warns(FidiagWarning, match=f"{step:g} s a sample was assumed.*time_unit="):
        timed(stamps)
    assert timed(stamps, time_unit="s").attrs["dt"] == pytest.approx(step)


@pytest.mark.parametrize("step", [0.001, 1, 45, 180, 900, 3600, 86400])
def test_the_steps_that_loggers_take_are_not_doubted(timed, step):
    assert timed(step * np.arange(20)).attrs["dt"] == step


def test_milliseconds_after_a_semicolon(timed):
    dates = pd.date_range("2025-05-14 08:00:00.9", periods=30, freq="10ms")
    stamps = [f"{date:%m/%d/%Y,%T};{date.microsecond // 1000:03}" for date in dates]
    assert_array_equal(timed(stamps, "Date,Time", ",").time, dates)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("trouble", ["late", "extra", "halves"])
def test_late_stamps_and_extra_rows_leave_the_sample_time(seed, trouble):
    rng = np.random.default_rng(seed)
    stamps, some = 0.1 * np.arange(2000), rng.choice(1999, 120, replace=False)
    shifts = 0.05 if trouble == "halves" else rng.uniform(0.005, 0.095, 120)
    if trouble == "late":
        stamps[some] += shifts
    else:
        stamps = np.sort(np.r_[stamps, stamps[some] + shifts])
    stamps += rng.normal(0, 2e-4, len(stamps))
    assert typical_step(np.diff(np.sort(stamps))) == pytest.approx(0.1, rel=1e-3)


def test_rows_of_other_signals_are_no_samples_however_many(saved, small_blocks):
    events = np.random.default_rng(3).choice(600, 150, replace=False).tolist()
    rows = [(10 * k, "" if k == 7 else k, "") for k in range(61)] + [(t, "", 1) for t in events]
    rows.sort(key=lambda row: row[0])
    path = saved("time,y,fan\n" + "".join("{},{},{}\n".format(*row) for row in rows))
    data = read(path, outputs="y")
    assert_array_equal(data.time, 10 * np.arange(61))
    assert_array_equal(data.y[:, 0], np.where(np.arange(61) == 7, np.nan, range(61)))
    assert not data.record.any()


def test_a_row_for_each_signal_of_one_time(saved, small_blocks):
    data = read(saved("time,a,b\n" + "".join(f"{k},{k % 3},\n{k},,{-k}\n" for k in range(50))))
    assert_array_equal(data.y, [[k % 3, -k] for k in range(50)])


@pytest.mark.parametrize("zone", [None, "UTC", "Asia/Tokyo"])
@pytest.mark.parametrize("as_parquet", [False, True])
def test_the_year_9999(tmp_path, zone, as_parquet):
    far = pd.DatetimeIndex(np.r_[DATES[:9].to_numpy("M8[us]"), np.datetime64("9999-12-31T23:59")])
    far = far.tz_localize("UTC").tz_convert(zone) if zone else far

    def source(**columns):
        frame = pd.DataFrame(columns | {"y": np.arange(10) % 3})
        frame.to_parquet(tmp_path / "log")
        return tmp_path / "log" if as_parquet else frame

    with pytest.raises(FidiagError, match="Row 10 has a time in the year 9999"):
        read(source(time=far))
    assert_array_equal(read(source(time=DATES[:10], until=far[[-1] * 10])).time, DATES[:10])
