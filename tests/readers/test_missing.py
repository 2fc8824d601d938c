"""Codes for no value: reading them as missing, and finding them."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_array_equal

import fidiag
from fidiag import FidiagError, Source, read
from fidiag._readers.lines import LineReader
from fidiag._readers.options import Options

NAN = np.nan
CODED = pd.DataFrame({"time": [0.0, 1, 2, 3], "a": [1.5, -9999, 0, 2], "b": [-999.99, 3, 4, 9999]})


WRITERS = {
    "log.csv": lambda table, path: table.to_csv(path, index=False),
    "commas.csv": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=","),
    "log.xlsx": lambda table, path: table.to_excel(path, index=False),
    "log.parquet": lambda table, path: table.to_parquet(path),
    "single.parquet": lambda table, path: table.astype("float32").to_parquet(path),
    "log.npz": lambda table, path: np.savez(path, **table.astype("float32")),
    "log.mat": lambda table, path: scipy.io.savemat(path, table.to_dict("list")),
    "log.zarr": lambda table, path: fidiag.save(read(table), path),
    "tags.csv": lambda table, path: table.melt("time", var_name="tag").to_csv(path, index=False),
}


@pytest.mark.parametrize("name", [*WRITERS, "frame", "dataset"])
def test_codes_are_missing_in_every_kind_of_source(tmp_path, name):
    source = {"frame": CODED, "dataset": read(CODED)}.get(name, tmp_path / name)
    if name in WRITERS:
        WRITERS[name](CODED, source)
    data = read(source, missing=[-9999, -999.99, 0])
    assert_array_equal(data.y, [[1.5, NAN], [NAN, 3], [NAN, 4], [2, 9999]])
    assert_array_equal(data.time, [0, 1, 2, 3])
    assert CODED["a"][1] == -9999


@pytest.mark.parametrize(
    ("cells", "missing", "expected"),
    [
        ("1,5|-9999,00|-9,999E+03|2", -9999, [1.5, NAN, NAN, 2]),
        ("1,5|-999,9|2,5|3", "-999,9", [1.5, NAN, 2.5, 3]),
        ("-999.99|-999.99|1,5|2", "-999.99", [NAN, NAN, 1.5, 2]),
        ("1| NO DATA |bad|2", ("No data", "Bad"), [1, NAN, NAN, 2]),
        ("on|-1|off|on", np.int64(-1), [1, NAN, 0, 1]),
        ("on|off|Off|on", {"off"}, [1, NAN, NAN, 1]),
        ("21.5 °C|-127 °C|22.5 °C|23 °C", np.array([-127.0]), [21.5, NAN, 22.5, 23]),
        ("1|9.9E+37|3|4", "9.9E+37", [1, NAN, 3, 4]),
        ("1|-9999|3|4", [NAN, "", np.inf], [1, -9999, 3, 4]),
    ],
)
def test_files_and_live_rows_agree_on_any_spelling(saved, cells, missing, expected):
    lines = ["time;y", *(f"{at};{cell}" for at, cell in enumerate(cells.split("|")))]
    assert_array_equal(
        read(saved("\n".join(lines)), outputs="y", missing=missing).y[:, 0], expected
    )
    reader = LineReader(lines, Options(outputs="y", missing=missing))
    assert_array_equal([reader.parse(line).values[0] for line in lines[1:]], expected)


def test_a_coded_log_equals_one_with_empty_cells_even_when_averaged():
    blank = CODED.replace(-9999, NAN)
    for options in ({}, {"resample": 2}):
        xr.testing.assert_identical(read(CODED, missing=-9999, **options), read(blank, **options))


@pytest.mark.parametrize("missing", [True, {"a": -9999}, [None], [[1]], "-9999, -999", b"x", 1j])
def test_what_is_no_code_is_refused(missing):
    with pytest.raises(FidiagError, match="missing must be"):
        read(CODED, missing=missing)


def likely(values):
    (found,) = Source(pd.DataFrame({"y": values}), time=False).describe()
    return {code.value: code.count for code in found.likely_codes}


def signals(seed):
    rng = np.random.default_rng(seed)
    noise, k = rng.normal(size=2000), np.arange(2000)
    return {
        "noise": noise,
        "heavy tails": rng.standard_t(3, 2000),
        "rounded at rest": np.round(20 + noise / 2),
        "pressure, zero when off": np.where(k < 50, 0, 1013 + noise),
        "valve thrown open": np.where(k % 500 < 9, 100, 2 + noise / 10),
        "step from a set value": np.where(k < 600, 30, 60 + noise / 100),
        "short noisy step": np.where(k < 20, 500, 0) + noise,
        "saturated converter": np.clip(np.round(20000 + 9000 * noise), -32768, 32767),
        "saturated display": np.clip(np.round(900 + 80 * noise), 0, 999),
        "saturated command": np.clip(noise, -1, 1),
        "binary": np.sign(noise),
        "three states": np.sign(np.round(noise)),
        "full duty": np.where(noise > 2, 255, 0),
        "set points": np.select([k < 10, k < 900], [80, 20], 21),
        "counter": k % 1000,
        "constant": np.full(2000, 7),
    }


@pytest.mark.parametrize("seed", range(100, 105))
def test_honest_signals_have_no_likely_code(seed):
    assert {name: found for name, y in signals(seed).items() if (found := likely(y))} == {}


@pytest.mark.parametrize("count", [1, 3, 900])
def test_a_usual_code_is_found_in_any_signal(count):
    for name, values in signals(100).items():
        values = values.astype(float)
        values[1000 : 1000 + count] = code = -999999 if "converter" in name else -9999
        assert likely(values) == {code: count}, name


@pytest.mark.parametrize(
    ("signal", "codes"),
    [
        ("noise", {-5555.5: 4}),
        ("noise", {850: 1}),
        ("noise", {-9999: 2, -8888: 5, 32767: 700}),
        ("noise", {-3.4028234663852886e38: 400}),
        ("binary", {65535: 2}),
        ("counter", {-999.25: 1}),
        ("pressure, zero when off", {-999: 3}),
        ("step from a set value", {255: 800}),
        ("constant", {-9999: 2000}),
    ],
)
def test_other_codes_are_found(signal, codes):
    values, planted = (
        signals(101)[signal].astype(float),
        np.repeat(*zip(*codes.items(), strict=True)),
    )
    values[-len(planted) :] = planted
    assert likely(values) == codes


def test_counts_and_first_times_hold_over_many_batches(saved, small_blocks):
    values = np.random.default_rng(100).normal(size=300).round(3)
    values[[120, 121, 290]] = -9999
    path = saved("time,y\n" + "".join(f"{2 * k},{value}\n" for k, value in enumerate(values)))
    for source, row in ((path, 122), (read(path), 121)):
        (code,) = Source(source).describe()[0].likely_codes
        assert (code.value, code.count, code.row, code.time) == (-9999, 3, row, 240)
        (found,) = Source(source, missing=-9999).describe()
        y = found.columns[-1]
        assert (found.likely_codes, y.missing, y.minimum) == ((), 3, values[values > -9999].min())
