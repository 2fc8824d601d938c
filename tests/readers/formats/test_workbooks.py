import subprocess
import sys
from datetime import datetime

import numpy as np
import openpyxl
import pytest
import xlwt
from numpy.testing import assert_array_equal
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from fidiag import FidiagWarning, read, testing

Y = np.random.default_rng(0).normal(size=20).round(6)


def xlsx(path, times, style="General", *, mac=False, more=()):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904 if mac else book.epoch
    book.active.append(["time", "y"])
    for row, cells in enumerate(zip(times, Y.tolist(), strict=True), start=2):
        book.active.append(cells)
        book.active.cell(row, 1).number_format = style
    for place, value in more:
        book.active[place] = value
    book.save(path)
    return path


def xls(path, times, style="General", *, mac=False):
    book = xlwt.Workbook()
    book.dates_1904 = mac
    sheet, style = book.add_sheet("log"), xlwt.easyxf(num_format_str=style)
    for row, (time, y) in enumerate([("time", "y"), *zip(times, Y, strict=True)]):
        sheet.write(row, 0, time, style)
        sheet.write(row, 1, y)
    book.save(path)
    return path


@pytest.mark.parametrize("write", [xlsx, xls])
@pytest.mark.parametrize("style", ["h:mm:ss", "[h]:mm:ss"])
@pytest.mark.parametrize("mac", [False, True])
def test_clock_times_past_24_hours(tmp_path, write, style, mac):
    hours = 14 + 2 * np.arange(20)
    data = read(write(tmp_path / "log", (hours / 24).tolist(), style, mac=mac))
    assert_array_equal(np.c_[data.time, data.y], np.c_[hours * 3600, Y])


@pytest.mark.parametrize("write", [xlsx, xls])
@pytest.mark.parametrize("style", ["h:mm:ss", "[h]:mm:ss"])
@pytest.mark.parametrize("mac", [False, True])
@pytest.mark.parametrize("step", [5, 36_000])
def test_clock_times_below_zero(tmp_path, write, style, mac, step):
    seconds = step * np.arange(-6, 14)
    data = read(write(tmp_path / "log", (seconds / 86400).tolist(), style, mac=mac))
    assert_array_equal(np.c_[data.time, data.y], np.c_[seconds, Y])


@pytest.mark.parametrize("write", [xlsx, xls])
def test_conformance(tmp_path, write):
    testing.check_reader("excel", write(tmp_path / "log", range(20)), expected={"y": Y})


def test_dates_in_the_old_format_and_no_remarks_on_the_output(tmp_path):
    dates = [datetime(2025, 5, 14, 8, minute) for minute in range(20)]
    path = xls(tmp_path / "log", dates, "yyyy-mm-dd h:mm")
    path.write_bytes(path.read_bytes() + b"padding")  # which xlrd remarks on
    assert_array_equal(read(path).time, np.array(dates, "M8[s]"))
    # xlrd holds on to the output that it found when it was imported, so capturing would miss it.
    code = "import sys, fidiag; fidiag.read(sys.argv[1])"
    assert subprocess.check_output([sys.executable, "-c", code, path]) == b""


@pytest.mark.parametrize("place", ["XFD1", "XFD7", "A1048576", "B70000"])
def test_a_stray_cell_is_no_part_of_the_table(tmp_path, place):
    data = read(xlsx(tmp_path / "log", range(20), more=[(place, "note")]))
    assert_array_equal(data.y, Y[:, None])
    with pytest.warns(FidiagWarning, match="far from the table"):
        assert read(xlsx(tmp_path / "log", range(20), more=[(place, 5)])).identical(data)
