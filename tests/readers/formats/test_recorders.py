"""TDMS, MDF and ULog. The first two are written by their libraries, and ULog from its layout."""

import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fidiag import FidiagError, FidiagWarning, Source, read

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


def mdf(path, *groups, version="4.10"):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF(version=version) as file:
        for group in groups:
            file.append([asammdf.Signal(**signal) for signal in group])
        file.save(path, compression=2).rename(path)
    return path


def signal(name, samples, times=T, **more):
    return {"name": name, "samples": samples, "timestamps": times, "unit": "V", **more}


def write_mdf(path, version="4.10"):
    fast = [signal("a", Y[:, 0]), signal("b", Y[:, 1])]
    return mdf(path, fast, [signal("c", Y[::2, 2], T[::2])], version=version)


def write_ulog(path):
    pytest.importorskip("pyulog")

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    parts = [
        b"ULog\x01\x12\x35\x01" + bytes(8),
        message("B", bytes(40)),
        message("F", b"fast:uint64_t timestamp;double a;double b;"),
        message("F", b"slow:uint64_t timestamp;double c;float[2] q;"),
        message("A", struct.pack("<BH", 0, 0) + b"fast"),
        message("A", struct.pack("<BH", 0, 1) + b"slow"),
    ]
    for k, (a, b, c) in enumerate(Y):
        parts += [message("D", struct.pack("<HQdd", 0, 250_000 * k, a, b))]
        parts += [message("D", struct.pack("<HQdff", 1, 250_000 * k, c, k, -k))] * (k % 2 == 0)
    path.write_bytes(b"".join(parts))
    return path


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
    data = read(recording, outputs=["c", "a"])
    assert_array_equal(data.y, np.c_[np.where(np.arange(40) % 2, np.nan, Y[:, 2]), Y[:, 0]])
    held = read(recording, outputs=["c", "a"], resample=0.25, hold=1)
    assert_array_equal(held.y, np.c_[Y[::2, 2].repeat(2), Y[:, 0]])
    with pytest.warns(FidiagWarning, match="c'.* at other times"):
        assert_array_equal(read(recording).y, Y[:, :2])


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
