"""Expected values are copied from the files' text, or parsed from it by NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fidiag import FidiagError, FidiagWarning, Source, read

SUN = "Weather Station 1 (Standard w/ POA GHI), TempF"
LOGS = [
    ("pytrt_Linz.csv", "Tf", 4658, 60, 21.86363519, "degC"),
    ("pv_example_meas_data_aeheaders.csv", SUN, 1440, 300, 17.7506661, "çF"),
    ("labview_short.lvm", "Response (Trigger)", 10, 3.90625e-5, 1.204792, "m/s^2"),
    ("labview_long_single_header_multi_ch.lvm", "F", 16384, 0.000977, 0.05253, "g"),
    ("tclab_data.txt", "Temperature 1", 599, 1, 20.83, "degC"),
    ("tclab_data_no_headers.csv", 3, 599, 1, 20.8, None),
    ("tclab_data_step_test.xlsx", 2, 571, 1, 299.53, None),
    ("real_process_data.csv", "tag1", 3169, 300, 1.183, None),
]


@pytest.mark.parametrize(("name", "column", "rows", "dt", "first", "unit"), LOGS)
def test_each_log(shared_data, name, column, rows, dt, first, unit):
    data = read(shared_data / "logs" / name, outputs=column)
    assert data.sizes["time"] == rows
    assert data.attrs["time_unit"] == "s"
    assert data.attrs["dt"] == pytest.approx(dt, rel=0.005 * name.startswith("tclab"))
    assert data.y[0, 0] == first
    assert data.get("output_unit", [None])[0] == unit


def test_every_value_of_the_plain_logs(shared_data):
    for name, skip in (("tclab_data.txt", 1), ("tclab_data_no_headers.csv", 0)):
        data = read(path := shared_data / "logs" / name)
        assert_array_equal(np.c_[data.time, data.y], np.loadtxt(path, delimiter=",", skiprows=skip))
    lines = (shared_data / "logs/pytrt_Linz.csv").read_text().replace(",", ".").splitlines()
    data = read(shared_data / "logs/pytrt_Linz.csv")
    assert_array_equal(np.c_[data.time, data.y], np.loadtxt(lines[1:], delimiter=";"))


def test_two_digit_years_with_the_month_first(shared_data):
    data = read(shared_data / "logs/pv_example_meas_data_aeheaders.csv", outputs=SUN)
    assert_array_equal(data.time[[0, -1]], np.array(["1990-10-09", "1990-10-13T23:55"], "M8[m]"))
    assert data.y[-1, 0] == 19.45918558


def test_the_historian_export(shared_data):
    path = shared_data / "logs/real_process_data.csv"
    with pytest.warns(FidiagWarning, match=f"'Bad' × {path.read_text().count(',Bad')}"):
        data = read(path)
    expected = np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:]
    assert_array_equal(data.y, expected)
    (log,) = Source(path).describe()
    assert sum(column.constant for column in log.columns) == 14


def test_the_air_handler(shared_data):
    path = shared_data / "air_handler/SZVAV.csv"
    names = {
        "inputs": "AHU: Outdoor Air Damper Control Signal",
        "outputs": "AHU: Supply Air Temperature",
    }
    data = read(path, **names)
    assert np.bincount(data.record).tolist() == [2 * 1440, 2 * 1440, 7 * 1440 - 1]
    assert (data.y[0, 0], data.y[-1, 0], data.u[-1, 0]) == (72.29, 71.6, 0.11)
    healthy = read(path, **names, start="2017-09-20", end="2017-09-21")
    assert healthy.time[0] == np.datetime64("2017-09-20")
    assert (healthy.sizes["time"], healthy.attrs["dt"]) == (2880, 60)
    assert read(path, **names, gaps="missing").sizes["time"] == 14 * 1440 - 1


def test_a_table_on_its_side(shared_data):
    path = shared_data / "eastman/d00.dat"
    with pytest.raises(FidiagError, match="transpose=True"):
        read(path, outputs=range(22))
    with pytest.raises(FidiagError, match=r"d00_te.*without transpose"):
        read([path, path.with_name("d00_te.dat")], outputs=range(22), transpose=True)
    data = read(path, inputs=range(41, 52), outputs=range(22), transpose=True, dt=180)
    assert_array_equal(np.c_[data.y, data.u], np.loadtxt(path).T[:, np.r_[:22, 41:52]])
