"""TDMS, MDF and ULog. The first two are written by their libraries, and ULog from its layout."""

import re
import struct
import sys
import warnings
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fidiag import FidiagError, FidiagWarning, Source, read, testing

Y = np.random.default_rng(0).normal(size=(40, 3))
T = np.arange(40) / 4


def tdms(path, *segments):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(str(path)) as writer:
        for channels in segments:
            writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])
    return path


def waveform(step, **more):
    return {"wf_increment": step, "wf_start_offset": 0.0, "unit_string": "V", **more}


def write_tdms(path):
    halves = [
        [("fast", "a", half[:, 0], waveform(0.25)), ("fast", "b", half[:, 1], waveform(0.25))]
        for half in np.split(Y, 2)
    ]
    return tdms(path, *halves, [("slow", "c", Y[::2, 2], waveform(0.5))])


def mdf(path, *groups, version="4.10", began=None, change=lambda file: None):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF(version=version) as file:
        for group in groups:
            file.append([asammdf.Signal(**signal) for signal in group])
        file.header.start_time = began or file.header.start_time
        change(file)
        file.save(path, compression=2).rename(path)
    return path


def signal(name, samples, times=T, **more):
    return {"name": name, "samples": samples, "timestamps": times, "unit": "V", **more}


def write_mdf(path, version="4.10"):
    fast = [signal("a", Y[:, 0]), signal("b", Y[:, 1])]
    return mdf(path, fast, [signal("c", Y[::2, 2], T[::2])], version=version)


def ulog(path, *topics):
    """Each topic is its format, the `struct` codes of its fields, and its rows."""
    pytest.importorskip("pyulog")

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), message("B", bytes(40))]
    parts += [message("F", form.replace(b":", b":uint64_t timestamp;")) for form, _, _ in topics]
    for at, (form, codes, rows) in enumerate(topics):
        parts += [message("A", struct.pack("<BH", 0, at) + form.partition(b":")[0])]
        parts += [message("D", struct.pack(f"<HQ{codes}", at, *row)) for row in rows]
    path.write_bytes(b"".join(parts))
    return path


def write_ulog(path):
    fast = [(250_000 * k, a, b) for k, (a, b, _) in enumerate(Y)]
    slow = [(250_000 * k, Y[k, 2], k, -k) for k in range(0, 40, 2)]
    return ulog(
        path, (b"fast:double a;double b;", "dd", fast), (b"slow:double c;float[2] q;", "dff", slow)
    )


@pytest.fixture(params=[write_tdms, write_mdf, lambda path: write_mdf(path, "3.30"), write_ulog])
def recording(request, tmp_path):
    """The signals a and b at 4 Hz, and c at 2 Hz."""
    return request.param(tmp_path / "log.dat")


def test_each_signal_has_its_own_rate(recording):
    data = read(recording, inputs="a", outputs="b")
    assert_array_equal(np.c_[data.time, data.u, data.y], np.c_[T, Y[:, :2]])
    data = read(recording, outputs="c")
    assert_array_equal(np.c_[data.time, data.y], np.c_[T, Y[:, 2]][::2])
    assert Source(recording).describe()[0].dt == 0.25


def test_signals_of_two_rates(recording):
    with warnings.catch_warnings(action="ignore", category=FidiagWarning):
        data = read(recording, outputs=["c", "a"])
    assert_array_equal(data.y, np.c_[np.where(np.arange(40) % 2, np.nan, Y[:, 2]), Y[:, 0]])
    held = read(recording, outputs=["c", "a"], resample=0.25, hold=1)
    assert_array_equal(held.y, np.c_[Y[::2, 2].repeat(2), Y[:, 0]])
    with pytest.warns(FidiagWarning, match=r"c'.* at other times.*resample=0\.5\."):
        assert_array_equal(read(recording).y, Y[:, :2])
    means = np.c_[Y[:, :2].reshape(20, 2, 2).mean(axis=1), Y[::2, 2]]
    assert_allclose(read(recording, resample=0.5).y[:, :3], means)


def test_a_damaged_file_is_refused_or_warned_of(recording, capfd):
    whole = recording.read_bytes()
    for size in (20, len(whole) // 2):
        recording.write_bytes(whole[:size])
        try:
            data = read(recording, outputs="a")
        except (FidiagError, FidiagWarning):
            continue
        assert_array_equal(data.y[:, 0], Y[: data.sizes["time"], 0])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [
        (b"TDSm", "nptdms", "tdms"),
        (b"MDF     4.10", "asammdf", "mdf"),
        (b"ULog\1\x125", "pyulog", "ulog"),
    ],
)
def test_the_extra_that_is_missing_is_named(saved, monkeypatch, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(FidiagError, match=rf"pip install 'fidiag\[{extra}\]'"):
        read(saved(start + bytes(99)))


def test_tdms_names_units_and_stamps(tmp_path):
    stamps = np.datetime64("2025-05-14T08:00", "us") + (T * 1e6).astype("m8[us]")
    channels = [
        ("one", "Stamp", stamps),
        ("one", "a", Y[:, 0]),
        ("two", "a", Y[:, 1], waveform(2.0)),
    ]
    path = tdms(tmp_path / "log", channels)
    data = read(path, outputs="one/a")
    assert (data.attrs["dt"], data.attrs["timezone"], data.time[0]) == (0.25, "UTC", stamps[0])
    assert list(read(path, outputs="two/a").output_unit) == ["V"]
    for outputs, message in [("a", "ambiguous"), (["one/a", "two/a"], "different kinds")]:
        with pytest.raises(FidiagError, match=message):
            read(path, outputs=outputs)


def test_tdms_waveforms_that_begin_apart(tmp_path):
    starts = np.array(["2025-05-14T08:00:00", "2025-05-14T08:00:01"], "M8[us]")
    channels = [
        ("g", name, Y[:, at], waveform(0.25, wf_start_time=starts[at]))
        for at, name in enumerate("ab")
    ]
    data = read(tdms(tmp_path / "log", channels), start=1, end=T[-1])
    assert_array_equal(data.y, np.c_[Y[4:, 0], Y[:-4, 1]])


def test_a_spectrum_has_no_time(tmp_path):
    path = tdms(tmp_path / "log", [("g", "a", Y[:, 0], waveform(2.0, wf_xunit_string="Hz"))])
    with pytest.warns(FidiagWarning, match="'Hz', which is not time"):
        assert read(path).attrs["time_unit"] == "sample"
    path = mdf(tmp_path / "crank", [signal("a", Y[:, 0], master_metadata=("angle", 2))])
    with pytest.warns(FidiagWarning, match="not time"):
        assert read(path).attrs["time_unit"] == "sample"


def test_mdf_conversions_and_invalid_samples(tmp_path):
    counts, invalid = np.arange(40, dtype=np.uint8) % 7, np.arange(40) == 3
    states = {"val_0": 0, "text_0": b"off", "val_1": 1, "text_1": b"on"}
    group = [
        signal("scaled", counts, conversion={"a": 0.5, "b": -1.0}),
        signal("state", counts % 2, conversion=states),
        signal("doubted", Y[:, 0], invalidation_bits=invalid),
        signal("text", np.array([b"word"] * 40), encoding="utf-8"),
    ]
    data = read(mdf(tmp_path / "log", group))
    assert_allclose(data.y, np.c_[counts / 2 - 1, counts % 2, np.where(invalid, np.nan, Y[:, 0])])
    assert data.output_unit[0] == "V"


def test_ulog_arrays(tmp_path):
    data = read(write_ulog(tmp_path / "log"), outputs="slow.q")
    assert list(data.output) == ["slow.q[0]", "slow.q[1]"]
    assert_array_equal(data.y[-1], [38, -38])


@pytest.mark.parametrize(
    ("name", "write"), [("tdms", write_tdms), ("mdf", write_mdf), ("ulog", write_ulog)]
)
def test_conformance(tmp_path, name, write):
    expected, options = {"time": T, "a": Y[:, 0]}, {"outputs": ["a", "b"]}
    found = testing.check_reader(name, write(tmp_path / "log"), expected=expected, options=options)
    assert set(found.values()) == {"passed"}


@pytest.mark.parametrize(
    "order",
    [
        ["Time", "a", "Time 2", "b"],
        ["a", "Time", "b", "Time 2"],
        ["a", "b", "a_time", "b_time"],
        ["Time b", "Time a", "a", "b"],
    ],
)
def test_each_signal_of_a_tdms_group_has_its_own_time_channel(tmp_path, order):
    def values(name):
        return Y[:, "ab".index(name)] if len(name) == 1 else 2 * T if {*"2b"} & {*name} else T

    path = tdms(tmp_path / "log", [("g", name, values(name)) for name in order])
    for name, times in (("a", T), ("b", 2 * T)):
        data = read(path, outputs=name)
        assert_array_equal(np.c_[data.time, data.y], np.c_[times, values(name)])


def test_recorders_side_by_side_count_from_the_earliest_start(tmp_path, saved):
    start = datetime(2025, 5, 14, 8, tzinfo=UTC)
    later = (start + timedelta(seconds=2)).astimezone(timezone(timedelta(hours=2)))
    first = waveform(0.25, wf_start_time=np.datetime64("2025-05-14T08:00", "us"))
    utc = int(start.timestamp() * 1e6) + 3_000_000
    rows = [(250_000 * k, Y[k, 2], utc + 250_000 * k) for k in range(40)]
    paths = [
        mdf(tmp_path / "one", [signal("b", Y[:, 1])], began=later),
        tdms(tmp_path / "two", [("g", "a", Y[:, 0], first)]),
        ulog(tmp_path / "three", (b"gps:double c;uint64_t time_utc_usec;", "dQ", rows)),
    ]
    data = read(paths, side_by_side=True, start=3, end=T[-1])
    assert_array_equal(data.y, np.c_[Y[4:-8, 1], Y[12:, 0], Y[:-12, 2]])
    dated = saved("time,d\n" + "".join(f"2025-05-14T08:00:{2 + t:05.2f}Z,{t}\n" for t in T))
    assert_array_equal(read([paths[0], dated], side_by_side=True).y, np.c_[Y[:, 1], T])
    counted = saved("time,d\n" + "".join(f"{t},{t}\n" for t in T))
    with pytest.warns(FidiagWarning, match="Only some of the logs tell when they began"):
        read([paths[0], counted], side_by_side=True)
    apart = mdf(tmp_path / "four", [signal("b", Y[:, 1])], began=start + timedelta(hours=1))
    with pytest.warns(FidiagWarning) as caught:
        read([paths[1], apart], side_by_side=True)
    assert any("no time in common" in str(each.message) for each in caught)


@pytest.mark.parametrize("offset", [0.28, 0.5, -0.4, 0.93])
def test_groups_of_one_rate_share_rows_whatever_their_offset(tmp_path, offset):
    late = T + (offset + np.random.default_rng(1).uniform(-0.1, 0.1, 40)) / 4
    data = read(mdf(tmp_path / "log", [signal("a", Y[:, 0])], [signal("b", Y[:, 1], late)]))
    assert data.attrs["dt"] == pytest.approx(0.25, rel=0.01)
    assert not data.record.any()
    both = data.dropna("time")
    taken = late[np.isin(Y[:, 1], both.y[:, 1])]
    assert len(taken) >= 39
    assert np.abs(taken - both.time).max() <= 0.65 / 4


@pytest.mark.parametrize("jitter", [0, 0.2])
@pytest.mark.parametrize("step", [0.013, 0.025, 0.05, 0.5])
def test_other_rates_work_or_the_message_gives_the_options(tmp_path, step, jitter):
    rng = np.random.default_rng(2)
    clocks = [np.arange(0.003, 20, dt) for dt in (0.01, step)]
    clocks = [t + jitter * (t[1] - t[0]) * rng.uniform(0, 1, len(t)) for t in clocks]
    path = mdf(tmp_path / "log", *([signal(n, t, t)] for n, t in zip("ab", clocks, strict=True)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = read(path, outputs=["a", "b"])
    said = " ".join(str(each.message) for each in caught)
    if advice := said.partition("many values are missing")[2]:
        options = {key: float(x) for key, x in re.findall(r"(resample|hold)=(\d+\.\d+)", advice)}
        data = read(path, outputs=["a", "b"], **options)
    assert data.y.notnull().all("output").mean() > 0.89
    assert np.abs(data.y - data.time).max() < 1.5 * step + 0.01


@pytest.mark.parametrize("ranges", [False, True])
def test_an_mdf_word_for_no_value_is_no_reading(tmp_path, ranges):
    raw = np.array([0, 100, 255, 254] * 10, np.uint8)

    def table(words, **more):
        ends = ("lower", "upper") if ranges else ("val",)
        codes = {f"{end}_{at}": code for at, code in enumerate(words) for end in ends}
        return codes | {f"text_{at}": word for at, word in enumerate(words.values())} | more

    scale = {"a": 2.0, "b": 0.0}
    group = [
        signal(
            "p", raw, conversion=table({254: b"Err", 255: b"Not available"}, default_addr=scale)
        ),
        signal("state", raw, conversion=table({0: b"off", 100: b"on", 254: b"Error", 255: b"SNA"})),
        signal("gear", raw, conversion=table({0: b"Neutral"}, default_addr=scale), unit=""),
    ]
    right = [[0, 0, 0], [200, 100, 200], [np.nan, np.nan, 510], [np.nan, 254, 508]]
    assert_array_equal(read(mdf(tmp_path / "log", group)).y, right * 10)


def test_mdf_channels_that_are_no_signals(tmp_path):
    def flag(file):
        file.groups[0].channels[2].flags |= 1

    groups = [signal("a", Y[:, 0]), signal("b", Y[:, 1])], [signal("CAN_DataFrame.ID", Y[:, 2])]
    path = mdf(tmp_path / "log", *groups, change=flag)
    with pytest.warns(FidiagWarning, match="bus frames.*every value of 'b' as invalid"):
        assert list(read(path).output) == ["a"]
    with pytest.warns(FidiagWarning, match="no number at all in 'b'"):
        assert read(path, outputs=["a", "b"]).y[:, 1].isnull().all()


def test_ulog_text_and_messages_without_stamps_are_left_out(tmp_path):
    rows = [(9_000_000 + 250_000 * k if k > 1 else 0, a, b"ok") for k, a in enumerate(Y[:, 0])]
    still = [(7, float(k)) for k in range(50)]
    path = ulog(
        tmp_path / "log", (b"rig:double a;char[4] s;", "d4s", rows), (b"x:double v;", "d", still)
    )
    with pytest.warns(FidiagWarning, match="messages of 'x' have no.*Some messages of 'rig'"):
        data = read(path)
    assert list(data.output) == ["rig.a"]
    assert_array_equal(np.c_[data.time, data.y], np.c_[9 + T, Y[:, 0]][2:])


@pytest.mark.parametrize("lost", [1, 5, 28])
def test_a_ulog_that_is_cut_is_warned_of(tmp_path, lost):
    path = write_ulog(tmp_path / "log")
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.warns(FidiagWarning, match="cut short"):
        assert_array_equal(read(path, outputs="a").y[:, 0], Y[:, 0])


def test_a_counter_of_running_time_is_no_tdms_clock(tmp_path):
    channels = [("g", "Time", T), ("g", "Run time", 5000 + T), ("g", "a", Y[:, 0])]
    data = read(tdms(tmp_path / "log", channels))
    assert_array_equal(np.c_[data.time, data.y], np.c_[T, 5000 + T, Y[:, 0]])


def test_clocks_of_one_rate_that_drift_past_each_other(tmp_path):
    rng = np.random.default_rng(3)
    clocks = [np.arange(0, 8, dt) for dt in (0.004, 0.00401)]
    clocks = [t + rng.uniform(0, 0.001, len(t)) for t in clocks]
    path = mdf(tmp_path / "log", *([signal(n, t, t)] for n, t in zip("ab", clocks, strict=True)))
    data = read(path)
    assert_array_equal(data.y[:, 1].dropna("time"), clocks[1])
    assert np.abs(data.y - data.time).max() < 1.25 * 0.004
    assert data.record[-1] <= 1
