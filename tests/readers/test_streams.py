"""Chunks, single lines and descriptions must all agree with `read`."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fidiag import FidiagError, Source, read
from fidiag._readers.lines import LineReader
from fidiag._readers.options import Options

OPTIONS = [{}, {"gaps": "missing"}, {"resample": 4}, {"resample": 2, "hold": 3}, {"start": 20}]


def line_reader(head, **options):
    return LineReader(head, Options(**options))


@given(st.integers(0, 999), st.sampled_from(OPTIONS), st.sampled_from(["drop", "split"]))
def test_chunks_join_to_the_whole(tmp_path_factory, seed, options, unordered):
    rng = np.random.default_rng(seed)
    time = rng.choice([1, 6, 0, -3], 90, p=[0.9, 0.04, 0.03, 0.03]).cumsum()
    cells = rng.choice(["1.5", "-2", "7e3", "Bad", ""], 90)
    notes = rng.choice(["x", '"a,\nb"'], 90)
    path = tmp_path_factory.mktemp("chunks") / "log.csv"
    path.write_text("time,y,note\n" + "".join(map("{},{},{}\n".format, time, cells, notes)))
    options = {"outputs": "y", "unordered": unordered, **options}
    positions = []
    with warnings.catch_warnings(record=True) as caught, pytest.MonkeyPatch.context() as patch:
        warnings.simplefilter("always")
        whole, count = read(path, **options), len(caught)
        patch.setattr("fidiag._readers.formats.text.BLOCK_CHARACTERS", 60)
        chunks = list(
            Source(path, **options).pieces(progress=lambda done, _: positions.append(done))
        )
    assert len(chunks) > 3
    xr.testing.assert_identical(xr.concat(chunks, "time"), whole)
    assert len(caught) == 2 * count
    assert positions == sorted(positions)
    assert positions[-1] == path.stat().st_size


def test_a_late_error_names_its_line(saved, small_blocks):
    rows = "".join(f"{k},1\n\n" for k in range(300))
    with pytest.raises(FidiagError, match="Row 603 repeats"):
        list(Source(saved(f"title\ntime,y\n{rows}299,1\n"), outputs="y").pieces())
    with pytest.raises(FidiagError, match="Did you mean 'timezone'"):
        Source("log.csv", time_zone="UTC")


@pytest.mark.parametrize(
    "text",
    [
        "Time (s), Heater 1, y\n0, 1, 2.5\n1, 0, 3.5\n2, 1, 4\n",
        "\ufeffRig 4\nRate;10\nt [ms];Heater 1;y\n-;%;K\n0;1;2\n500;0;3,5\n\n1000;1;4\n",
        'when,"Heater 1",y\r\n13/02/2024 10:00,1,2.5\r\n13/02/2024 10:01,0,3\r\n',
        "y\tHeater 1\n2.5\t1\n\t0\n4\t1\n",
    ],
)
def test_lines_agree_with_read_however_little_has_arrived(saved, text):
    names = {"inputs": "Heater 1", "outputs": "y"}
    data, lines = read(saved(text), **names), text.splitlines(keepends=True)
    for arrived in range(len(lines) + 1):
        reader = line_reader(lines[:arrived], **names)
        samples = [sample for line in lines if (sample := reader.parse(line))]
        assert_array_equal([sample.values for sample in samples], np.c_[data.u, data.y])
        times = data.time.values if data.attrs["time_unit"] == "s" else [None] * len(samples)
        assert [sample.time for sample in samples] == list(times)
        assert reader.layout.channels == ("Heater 1", "y")


def test_a_bad_line_spoils_only_itself():
    reader = line_reader(["time,a,b", "0,1.5,2"], outputs=["b", "a"])
    for line in ("1,2", "1,2,3,4", "soon,2,3"):
        with pytest.raises(FidiagError, match="The row"):
            reader.parse(line)
    assert reader.parse("time,a,b") is None
    time, values, *_ = reader.parse("2,Bad,inf")
    assert time == 2
    assert np.isnan(values).all()
    assert reader.parse("3,4,5").values.tolist() == [5, 4]


def test_a_doubt_about_the_whole_log_is_raised_before_it_is_ready():
    reader = line_reader(["time,a"], outputs="a")
    with pytest.raises(FidiagError, match="day_first"):
        reader.parse("01/02/2024 10:00,1")
    assert not reader.ready
    with pytest.raises(FidiagError, match="no column 'z'"):
        line_reader(["time,a", "0,1"], outputs="z")
    headless = line_reader(["5 6 7"], outputs="y1", columns={"y1": 2})
    assert headless.parse("1 2 3").values.tolist() == [3]


def test_describe(saved):
    text = "Rig\nt [min];a [K];b;c;d\n0;1,5;7;x;\n1;Bad;7;y;\n2;-2;7;x;\n5;;7;x;\n"
    (found,) = Source(saved(text.encode("utf-16"))).describe()
    assert (found.encoding, found.separator, found.decimal) == ("utf-16", ";", ",")
    assert (found.header_row, found.rows, found.time_columns) == (2, 4, (0,))
    assert (found.dt, found.start, found.end) == (60, 0, 300)
    assert [(gap.row, gap.after, gap.seconds) for gap in found.gaps] == [(6, 120, 180)]
    assert [c.kind for c in found.columns] == ["time", "number", "number", "text", "empty"]
    a = found.columns[1]
    assert (a.unit, a.missing, a.words, a.minimum, a.maximum) == ("K", 2, {"Bad": 1}, -2, 1.5)
    assert [c.number for c in found.columns if c.constant] == [2]
    assert not found.problems


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("time,y\n01/02/2024 10:00,1\n01/02/2024 10:01,2\n", "day_first"),
        ("time,y\n0,1\n0,2\n", "repeats"),
        ("time [ticks],y\n0,1\n1,2\n", "time_unit"),
        ("x\ty\n1,234\t1\n1,222\t2\n", "decimal="),
    ],
)
def test_describe_reports_what_read_refuses(saved, text, problem):
    (found,) = Source(saved(text)).describe()
    assert problem in found.problems[0]
    assert (found.rows, found.columns[1].maximum) == (2, 2)
