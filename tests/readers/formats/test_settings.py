"""Settings around the names are never samples, and may say what the time is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fidiag import FidiagError, FidiagWarning, read
from fidiag._readers.lines import LineReader
from fidiag._readers.options import Options

Y = np.random.default_rng(0).normal(20, 3, (30, 2)).round(2)


def rows(layout, step=1.0, start=0.0, count=None):
    """`layout` spells a row from its index k, its time t and the values a and b."""
    return "".join(
        layout.format(k=k, n=k + 1, t=round(start + k * step, 9), a=a, b=b) + "\n"
        for k, (a, b) in enumerate(Y[:count])
    )


TIMED = rows("{t},{a},{b}", 0.5)
PAIRS = "Name;a;Name;b\nType;REAL;Type;INT\nSampleTime[ms];2;SampleTime[ms];2\nScale;1;Scale;1\n"
# Each layout, with the start and the sample time that it states.
LAYOUTS = {
    "below": ("time,a,b\nGain,1,1\nOffset,0,0.5\nMin,3,4\n" + TIMED, 0, 0.5),
    "between": ("time,a,b\nGain,1,1\ns,V,V\nRange,10,10\n" + TIMED, 0, 0.5),
    "above": ("Gain,1,2\nOffset,0,3\ntime,a,b\n" + TIMED, 0, 0.5),
    "without labels": ("time,a,b\n,1,2\nGain,3,4\n" + TIMED, 0, 0.5),
    "a table above": ("Rate,Count,Gain\n2,30,5\ntime,a,b\n" + TIMED, 0, 0.5),
    "a long table above": ("Slot,Low,High\n" + "1,0,10\n" * 9 + "\ntime,a,b\n" + TIMED, 0, 0.5),
    "no time": ("a,b\nGain,10\nOffset,3\n" + rows("{a},{b}"), 0, None),
    "pairs": (PAIRS + rows("{t:g};{a};{t:g};{b}", 2), 0, 0.002),
    "one axis": ("Name\ta\tb\nSampleTime[ms]\t4\t4\n\n" + rows("{t:g}\t{a}\t{b}", 4), 0, 0.004),
    "labels alone": (
        '"Model","DL"\n"TraceName","a","b"\n"BlockSize",30,30\n"VUnit","V","A"\n'
        '"HResolution",8e-07,8e-07\n"HOffset",-5e-3,-5e-3\n"HUnit","s","s"\n'
        '"Date",2025/05/14,2025/05/14\n"Time",08:00:00,08:00:00\n' + rows(",{a},{b}"),
        -0.005,
        8e-7,
    ),
    "in the names' row": ("a,b,t0 =-0.5s, tInc = 1e-03s,\n" + rows("{a},{b},,"), -0.5, 0.001),
    "origin": (
        "Points:,30,30\nXInc:,1e-9,1e-9\nXOrg:,-5e-7,-5e-7\nXUnits:,second,second\nData:,a,b\n"
        + rows("{k},{a},{b}"),
        -5e-7,
        1e-9,
    ),
    "rate": ("Sample rate: 2 kHz\nNo,a,b\n" + rows("{n},{a},{b}"), 0, 0.0005),
    "comment": ("# dt = 0.02\n# a b\n" + rows("{a} {b}"), 0, 0.02),
    "unit beside": (
        "Sampling interval;2,5;ms\na;b\n" + rows("{a};{b}").replace(".", ","),
        0,
        0.0025,
    ),
    "unit of the time": ("Sample period,250 ms\ntime,a,b\n" + rows("{t:g},{a},{b}", 250), 0, 0.25),
    "unit of the axis": ("X unit,ms\ntime,a,b\n" + rows("{t:g},{a},{b}", 250), 0, 0.25),
    "one label for samples": (
        "Name,time,a,b\nUnit,s,V,A\nGain,1,1,2\nOffset,0,0,0\n" + rows("Data,{t},{a},{b}", 0.5),
        0,
        0.5,
    ),
    "texts under the units": ("t,a,b\ns,N,mm\nfirst,Zero 1,Zero 2\n" + TIMED, 0, 0.5),
    "ticks and a last word": (PAIRS + rows("{t:g};{a};{t:g};{b}", 20_000) + "EOF\n", 0, 0.002),
    "any counter": ("// Update Rate: 100Hz\nPacket,a,b\n" + rows("{t:g},{a},{b}", 1, 500), 0, 0.01),
    "time goes first": ("Sample rate,1000 Hz\ntime,a,b\n" + TIMED, 0, 0.5),
}


@pytest.mark.parametrize("kind", LAYOUTS)
@pytest.mark.parametrize("outputs", [["a", "b"], None])
def test_each_layout(saved, kind, outputs):
    text, start, dt = LAYOUTS[kind]
    data = read(saved(text), outputs=outputs)
    assert list(data.output) == ["a", "b"]
    assert_array_equal(data.y, Y)
    assert data.attrs == {"dt": dt or 1, "time_unit": "s" if dt else "sample"}
    assert_allclose(data.time, start + np.arange(30) * (dt or 1), atol=1e-15)


@pytest.mark.parametrize("layout", ["{a},{b}", "{a},{b},{a}"])
def test_settings_above_a_table_without_names(saved, layout):
    data = read(saved("Sample rate,500\nGain,2\n" + rows(layout)), outputs=[0, 1])
    assert (list(data.output), data.attrs["dt"]) == (["y1", "y2"], 0.002)
    assert_array_equal(data.y, Y)


def test_one_channel_under_a_start_and_an_increment(saved):
    data = read(saved("X,CH1,Start,Increment,\nSequence,Volt,-6e-3,1e-5\n" + rows("{k},{a},")))
    assert (list(data.output), data.time[0], data.attrs["dt"]) == (["CH1"], -0.006, 1e-5)


def test_settings_and_names_without_data(saved):
    with pytest.raises(FidiagError, match="no rows of numbers"):
        read(saved("Trend,Loop\nTags,2\nPeriod,10\n\nDate,Time,a,b\n"))


def test_a_first_row_with_a_word_names_nothing(saved):
    data = read(saved("Warming,0.5,2.5\n" + TIMED))
    assert (list(data.output), data.sizes["time"]) == (["y1", "y2"], 30)


def test_settings_below_the_data(saved):
    with pytest.warns(FidiagWarning, match="2 row.* below the data"):
        data = read(saved("No,a,b\n" + rows("{n},{a},{b}") + "Max,22,7\nMin,18,3\n"))
    assert_array_equal(data.y, Y)


def test_more_settings_than_samples(saved):
    settings = "".join(f"Setting {name};7;Setting {name};8\n" for name in "ABCDEFGHIJKL")
    data = read(saved(PAIRS + settings + rows("{t:g};{a};{t:g};{b}", 2, count=3)))
    assert_array_equal(data.y, Y[:3])


def test_settings_beside_the_first_rows(saved):
    lines = rows(",,,{t},{a},", 0.001, -0.01).splitlines()
    for at, setting in enumerate(["Record Length,30", "Sample Interval,1e-3", "Source,CH1"]):
        lines[at] = setting + lines[at][1:]
    data = read(saved("\n".join(lines)))
    assert_array_equal(data.y, Y[:, :1])
    assert (data.time[0], data.attrs["dt"]) == (-0.01, 0.001)


def test_a_remark_beside_the_first_sample_is_no_setting(saved):
    text = "event,time,a,b\nstart" + rows(",{t},{a},{b}")
    assert_array_equal(read(saved(text), outputs=["a", "b"]).y, Y)


def test_units_come_from_the_row_that_says_so(saved):
    text = PAIRS + "Unit;(None);Unit;degC\n" + rows("{t:g};{a};{t:g};{b}", 2)
    assert list(read(saved(text)).output_unit) == ["", "degC"]


def test_a_start_that_is_a_date(saved):
    data = read(saved("Start time,2025-05-14 08:00:00\nInterval,10 s\na,b\n" + rows("{a},{b}")))
    assert data.time[-1] == np.datetime64("2025-05-14T08:04:50")


def test_a_counter_shows_the_gaps_in_stated_time(saved, small_blocks):
    lines = rows("{k},{a},{b}").splitlines(keepends=True)
    data = read(saved("dt,0.5 s\nIndex,a,b\n" + "".join(lines[:10] + lines[14:])))
    assert_array_equal(data.time, np.r_[:10, 14:30] / 2)
    assert data.record[-1] == 1


def test_a_whole_number_without_a_unit_is_doubted(saved):
    path = saved("Sample time,10\na,b\n" + rows("{a},{b}"))
    with pytest.warns(FidiagWarning, match="10 s a sample is assumed"):
        read(path)
    assert read(path, dt=0.01).attrs["dt"] == 0.01


@pytest.mark.parametrize(
    "text",
    [
        "XInc,0.5\nXUnits,Hz\na,b\n" + rows("{a},{b}"),
        "Increment,0.5\nFrequency [Hz],a,b\n" + TIMED,
        "Sample rate,51200\nFrequency [Hz],a,b\n" + TIMED,
        "Delta X,0.5\nWavelength,a,b\n" + TIMED,
        "XInc,0.5\nX unit,mm\nt,a,b\n" + TIMED,
    ],
)
def test_an_axis_that_is_not_time(saved, text):
    with pytest.warns(FidiagWarning, match="not time|not taken for time"):
        assert read(saved(text), outputs=1).attrs["time_unit"] == "sample"


def test_each_signal_goes_by_its_own_column_of_times(saved):
    lines = [f"{2 * k};{a};{10 * k};{b}\n" for k, (a, b) in enumerate(Y)]
    path = saved(PAIRS.replace("2\nScale", "10\nScale") + "".join(lines))
    assert read(path, outputs="a").attrs["dt"] == 0.002
    assert read(path, outputs="b").attrs["dt"] == 0.01
    with pytest.raises(FidiagError, match=r"'b' has times of its own.*0\.01 s"):
        read(path)


def test_a_live_log_takes_the_stated_unit():
    lines = LAYOUTS["pairs"][0].splitlines()
    reader = LineReader(lines, Options(outputs=["a", "b"]))
    samples = [sample for line in lines if (sample := reader.parse(line))]
    assert_allclose([sample.time for sample in samples], np.arange(30) * 0.002)
