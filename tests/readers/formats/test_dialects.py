import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fidiag import FidiagError, FidiagWarning, read

NAMES = "time,valve,level,Temp [°C]\n"
ROWS = "0,1,1200.5,-20.25\n0.5,0,987.25,21.5\n1,1,1001.75,22.125\n1.5,0,1100,-23.75\n"
CLEAN = NAMES + ROWS
VALUES = [[1, 1200.5, -20.25], [0, 987.25, 21.5], [1, 1001.75, 22.125], [0, 1100, -23.75]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "padding": CLEAN + "\0\0\0",
    "semicolons and commas": GERMAN,
    "tabs and commas": GERMAN.replace(";", "\t"),
    "spaces and commas": GERMAN.replace(";", " "),
    "quoted commas": "".join('"' + row.replace(";", '","') + '"\n' for row in GERMAN.splitlines()),
    "thousands points": GERMAN.replace("1200", "1.200").replace("1100", "1.100"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("1100", '"1,100"'),
    "thousands spaces": GERMAN.replace("1200", "1\xa0200"),
    "typographic minus": CLEAN.replace("-", "−"),
    "fortran": CLEAN.replace("1200.5", "1.2005D+03"),
    "switch words": CLEAN.replace(",1,", ",ON,").replace(",0,", ",off,"),
    "units in cells": "time,valve,level,Temp\n" + ROWS.replace("\n", " °C\n"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",", "    "),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "comments": "# rig 4\n# " + NAMES + ROWS.replace("\n1,", "\n# pump 2 on\n1,"),
    "declared separator": "sep=;\n" + GERMAN,
    "titles": "Rig 4, run 12\nExported,2024-03-12 10:00\nRate,2\n\n" + CLEAN,
    "padded titles": "Rig 4,,,\nRate,2,,\n,,,\n" + CLEAN,
    "long preamble": "".join(f"Setting {n},{n}\n" for n in range(120)) + CLEAN,
    "group row": ",Tank,Tank,Tank\n" + CLEAN,
    "unit row": "time,valve,level,Temp\ns,-,mm,°C\n" + ROWS,
    "bracketed unit row": "time,valve,level,Temp\n[s],[1],[mm],[°C]\n" + ROWS,
    "logger rows": "TOA5,rig,CR1000\ntime,valve,level,Temp\ns,,mm,°C\n,Smp,Avg,Avg\n" + ROWS,
    "case and spaces": " TIME , Valve,LEVEL ,  temp  [°C]\n" + ROWS.replace(",", " , "),
    "empty rows": CLEAN.replace("\n1,", "\n\n,,,\n  \n1,") + ",,,\n\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "remarks": NAMES.replace("\n", ",note\n") + ROWS.replace("5\n", '5,"a, b\nc"\n', 2),
    "open quote": NAMES.replace("\n", ",note\n")
    + ROWS.replace("\n", ",ok\n").replace("ok", '"big', 1),
    "unquoted remark": NAMES.replace("\n", ",note\n")
    + ROWS.replace("\n", ",ok\n").replace("ok", "so, so", 1),
}


@pytest.mark.parametrize("kind", SAME)
def test_each_way_of_saving_gives_the_clean_result(saved, kind):
    data = read(saved(SAME[kind], "log.dat"), inputs="valve", outputs=["level", "Temp"])
    assert_array_equal(np.c_[data.u, data.y], VALUES)
    assert_array_equal(data.time, [0, 0.5, 1, 1.5])
    assert data.output_unit.values[1] == "°C"
    assert data.attrs == {"dt": 0.5, "time_unit": "s"}


@given(
    st.lists(st.floats(-1e100, 1e100), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", ".")]),
)
def test_numbers_keep_every_bit(tmp_path_factory, numbers, dialect):
    separator, mark = dialect
    rows = [separator.join(["0.5", repr(x), f"{x:.17e}"]).replace(".", mark) for x in numbers]
    path = tmp_path_factory.mktemp("bits") / "log"
    path.write_text("\n".join([separator.join("abc"), *rows]))
    assert_array_equal(read(path, outputs=["b", "c"]).y, np.c_[numbers, numbers])


def test_status_words_are_missing_and_counted(saved):
    path = saved("a,b,c\nBad,1,x\n2,#N/A,x\n#DIV/0!,1.79e308,x\n4,,x\nBad,Off,x\n6,7,x\n")
    with pytest.warns(FidiagWarning, match=r"6 cell.*'Bad' × 2"):
        data = read(path, outputs=["a", "b"])
    nan = np.nan
    assert_array_equal(data.y.T, [[nan, 2, nan, 4, nan, 6], [1, nan, nan, nan, nan, 7]])


def test_columns_not_asked_for_cannot_fail_a_read(saved):
    path = saved('a,junk,junk,when\n1.5,"1,234",\xff,99/99/99\n2.5,"1,5",1.5,01/02/2024\n')
    assert read(path, outputs="a").y.values.ravel().tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a\tb\n1,234\t1\n2,345\t2\n", {"decimal": ","}, 1.234),
        ("a\tb\n1,234\t1\n2,345\t2\n", {"decimal": "."}, 1234),
        ("a;b\n1.234;1\n987;2\n", {"decimal": ","}, 1234),
    ],
)
def test_an_ambiguous_mark_is_refused_until_it_is_given(saved, text, options, expected):
    with pytest.raises(FidiagError, match=r"Row 2 of 'a' is '1.234'.*decimal="):
        read(saved(text), outputs="a")
    assert read(saved(text), outputs="a", **options).y[0, 0] == expected


def test_a_mark_that_first_shows_late_is_read(saved, small_blocks):
    data = read(saved("a;b\n" + "1;2\n" * 1200 + "1,5;2\n"), outputs="a")
    assert data.y[-1, 0] == 1.5


def test_a_second_decimal_mark_is_refused(saved):
    with pytest.raises(FidiagError, match=r"Row 4 of 'a' is '3,5'"):
        read(saved("a;b\n1.5;1\n2.5;1\n3,5;1\n"), outputs="a")


@pytest.mark.parametrize(
    "text",
    [
        "a b c\n1 2 3\n4 6\n7 8 9\n1 2 3\n",
        "a,b,c\n1,2,3\n4,5,64,5,6\n7,8,9\n1,2,3\n",
        "a,b,c,note\n1,2,3,x\n4,4,5,6,x\n7,8,9,x\n1,2,3,x\n",
    ],
)
def test_shifted_cells_are_never_taken_as_they_fall(saved, text):
    with pytest.warns(FidiagWarning, match="too many or too few.*row 3"):
        data = read(saved(text), outputs=["a", "b"])
    assert_array_equal(data.y, [[1, 2], [np.nan, np.nan], [7, 8], [1, 2]])


def test_a_number_torn_by_the_end_of_the_file_is_missing(saved):
    with pytest.warns(FidiagWarning, match="end early"):
        data = read(saved("a,b,c\n1,250,3\n2,251,3\n3,25"), outputs=["a", "b"])
    assert_array_equal(data.y[-1], [3, np.nan])


def test_row_labels_without_a_name_do_not_shift_the_names(saved):
    data = read(saved('"a" "b"\n"1" 5 6\n"2" 7 8\n"3" 2 1\n'), outputs="a")
    assert data.y.values.ravel().tolist() == [5, 7, 2]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a\n1,5\n2\n2,25\n", [1.5, 2, 2.25]),
        ("#a b\n1 2\n3 4\n", [1, 3]),
        ("a\tb\tc\n1\t\t3\n\t2\t3\n5\t2\t\n", [1, np.nan, 5]),
        ("b\t\ta\n1\t\t2\n10000000\t4\n", [2, 4]),
        ("Tank level  a\n1  2\n0  4\n", [2, 4]),
        ("when,a\nshift 1 of 2024 10h,5\nshift 2 of 2024 10h,6\n", [5, 6]),
        ("n,a\n1,+  5.5\n2,- 16.0\n", [5.5, -16]),
        ("time,101,a\n0,1,2\n1,3,4\n", [2, 4]),
    ],
)
def test_tables_that_could_be_cut_another_way(saved, text, expected):
    assert_array_equal(read(saved(text), outputs="a").y[:, 0], expected)


def test_a_first_row_of_status_words_is_no_header(saved):
    with pytest.warns(FidiagWarning, match="I/O Timeout"):
        data = read(saved("a,b\nI/O Timeout,Shutdown\n1,2\n0,4\n"))
    assert_array_equal(data.y.sel(output="a"), [np.nan, 1, 0])


def test_totals_are_no_samples(saved):
    with pytest.warns(FidiagWarning, match="totals"):
        data = read(saved("kind,a\nx,1\nx,5\nx,2\nTotal,8\n"), outputs="a")
    assert data.y.values.ravel().tolist() == [1, 5, 2]


def test_decimal_commas_between_commas_are_refused(saved):
    with pytest.raises(FidiagError, match="Row 1 has 2 names"):
        read(saved("a,b\n1,5,2,5\n3,5,4,5\n"), outputs=[0, 1])


def test_code_pages_and_header_rows_can_be_given(saved):
    path = saved("a,b\nуровень,напор\n1,2\n5,4\n".encode("cp1251"))
    with pytest.raises(FidiagError, match="encoding="):
        read(path, outputs="напор")
    assert read(path, outputs="напор", encoding="cp1251").y[1, 0] == 4
    assert list(read(path, header_row=1, encoding="cp1251").output) == ["a", "b"]
    assert list(read(path, header_row=False, time=False, encoding="cp1251").output) == ["y1", "y2"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        ("Time (s), Heater 1 (%), Heater 2 (%)\n", "no rows of numbers"),
        (bytes(range(256)) * 9, "not a table of text"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1\x15 cut short", "damaged"),
        (gzip.compress(CLEAN.encode())[:-12], "cannot be read"),
    ],
    ids=range(6),
)
def test_what_is_no_log_is_refused(saved, content, message):
    with pytest.raises(FidiagError, match=message):
        read(saved(content), outputs=1)


def test_bad_paths_and_options_are_refused(saved, tmp_path):
    path = saved(CLEAN)
    for source, message in [
        (tmp_path / "lag.csv", "Did you mean 'log.csv'"),
        ("file://" + str(path), "Only local files"),
        (tmp_path, "neither a plain file nor an archive"),
        ([], "empty"),
        (7, "Give a path"),
    ]:
        with pytest.raises(FidiagError, match=message):
            read(source)
    bad = {"gaps": "x", "dt": 0, "header_row": 0, "encoding": "x", "timezone": "Mars", "hold": 1}
    for name, value in bad.items():
        with pytest.raises(FidiagError, match=name.replace("timezone", "time zone")):
            read(path, **{name: value})


def test_an_oscilloscope_with_numbers_for_names(saved):
    data = read(saved("x-axis,1,2\nsecond,Volt,Volt\n0,5,6\n1e-6,7,8\n2e-6,9,1\n"), outputs="2")
    assert (data.attrs["dt"], data.y.values.ravel().tolist()) == (1e-6, [6, 8, 1])


@pytest.mark.parametrize("name", ["#", "SeqNo", "X"])
def test_a_row_counter_is_no_output(saved, name):
    assert list(read(saved(f'"{name}",a\n7,5\n8,3\n9,4\n1,0\n')).output) == ["a"]


def test_a_web_page_named_as_a_workbook(saved):
    with pytest.raises(FidiagError, match="HTML"):
        read(saved("<table><tr>\n<td>1</td> <td>2</td>", "export.xls"))


@pytest.mark.parametrize("again", ["time,b,a", "time,a,c", "new,time,a,b"])
def test_a_header_that_moves_the_columns_is_refused(saved, again):
    rows = [f"{time},1,2" for time in range(90)]
    path = saved("\n".join(["time,a,b", *rows[:60], again, *rows[60:]]))
    with pytest.raises(FidiagError, match="columns change at row 62"):
        read(path, outputs=["a", "b"])


def test_states_in_words_and_overloads(saved):
    path = saved("a;b;c\nWAHR;Closed;1\nFALSCH;Open;-9.9E+37\nWAHR;Open;2\n")
    with pytest.warns(FidiagWarning, match="9.9e"):
        assert_array_equal(read(path).y, [[1, 0, 1], [0, 1, np.nan], [1, 1, 2]])


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        (["895 W", "1.1 kW", "2.5 MW", "900 mW"], [895, 1100, 2.5e6, 0.9], "W"),
        (["1.2 kPa", "950 Pa", "12 hPa"], [1.2, 0.95, 1.2], "kPa"),
        (["800 ms", "1.5 s", "2 min"], [800, 1500, 120000], "ms"),
    ],
)
def test_units_that_differ_in_scale_are_converted(saved, cells, values, unit):
    data = read(saved("n,a\n" + "".join(f"x,{cell}\n" for cell in cells)), outputs="a")
    assert (data.y[:, 0].values.tolist(), data.output_unit[0]) == (values, unit)


@pytest.mark.parametrize("cells", [["20 °C", "21 °C", "70 °F"], ["950", "1.2 K", "1.3 K"]])
def test_units_that_cannot_be_converted_are_named(saved, cells):
    with pytest.warns(FidiagWarning, match=cells[-1]):
        data = read(saved("n,a\n" + "".join(f"x,{cell}\n" for cell in cells)), outputs="a")
    assert np.isnan(data.y[-1, 0])


def test_three_columns_of_very_many(saved):
    values = np.arange(60_000).reshape(3, -1) % 997
    lines = [",".join(map(str, row)) for row in [[f"c{n}" for n in range(20_000)], *values]]
    data = read(saved("\n".join(lines)), outputs=["c5", "c9000", "c19999"])
    assert_array_equal(data.y, values[:, [5, 9000, 19999]])


@pytest.mark.parametrize("start", ["", "a,b\n" + "1,2\n" * 1200, "LabVIEW Measurement\n"], ids=len)
def test_an_endless_line_is_refused(saved, start):
    with pytest.raises(FidiagError, match="A line is over"):
        read(saved(start + "1," * 5_000_000))
