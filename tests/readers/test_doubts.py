"""Foreign code pages, late stamps and far dates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fidiag import FidiagError, FidiagWarning, Source, read


@pytest.mark.parametrize(
    ("encoding", "name", "unit"),
    [
        ("gbk", "温度", "°C"),
        ("gbk", "T", "℃"),
        ("cp932", "温度", "℃"),
        ("cp949", "온도", "°C"),
        ("cp1251", "Напор", "°C"),
        ("cp1251", "Т1", "°C"),
    ],
)
def test_a_foreign_code_page_is_warned_of(saved, encoding, name, unit):
    rows = "".join(f"{k},{k % 3},2{k}.5 {unit}\n" for k in range(5))
    path = saved(f"time,a,{name}\n{rows}".encode(encoding))
    with pytest.warns(FidiagWarning) as caught:
        data = read(path)
    said = " ".join(str(each.message) for each in caught)
    assert f"' in {encoding}" in said
    assert (data.sizes["output"] == 2) != ("Left out of the outputs" in said)
    right = read(path, encoding=encoding)
    assert (list(right.output), right.y[1, 1]) == (["a", name], 21.5)
    with pytest.warns(FidiagWarning) as caught:
        read(path, encoding="ascii")
    assert "not ascii" in str(caught[0].message)


def test_western_names_give_no_warning(saved):
    names = ["Größe [µm]", "Pressão", "Vazão à saída", "T\xa0[°C]", "Öl m³", "d’été", "PÄÄ"]
    path = saved((";".join(names) + "\n" + "1;2;3;4;5;6;7\n" * 3).encode("cp1252"))
    assert read(path).sizes["output"] == len(names)


def test_numbers_with_an_unknown_unit_are_not_dropped_in_silence(saved):
    path = saved("a,head,remark\n" + "".join(f"{k % 3},{k}.5 м,fine\n" for k in range(5)))
    with pytest.warns(FidiagWarning, match="outputs: 'head', whose numbers"):
        read(path)


@pytest.mark.parametrize("dated", [False, True])
def test_a_single_late_stamp_begins_no_record(saved, small_blocks, dated):
    true = np.delete(np.arange(300.0), 250)
    seconds = true + np.where(true % 7 == 3, 0.55 + true / 750, 0) * (true < 240)
    stamps = pd.Timestamp("2024-03-13") + pd.to_timedelta(seconds, "s") if dated else seconds
    path = saved(pd.DataFrame({"time": stamps, "y": true % 5}).to_csv(index=False))
    data = read(path)
    assert_array_equal(data.record, true > 250)
    found = data.time - data.time[0]
    assert_allclose(found / np.timedelta64(1, "s") if dated else found, true, atol=1e-6)
    assert Source(path).describe()[0].gap_count == 1


@pytest.mark.parametrize("year", [1500, 2300, 9999])
@pytest.mark.parametrize("layout", ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y,%H:%M", None])
def test_far_dates_are_kept(saved, year, layout):
    true = np.datetime64(f"{year}-03-12T22:00", "us") + np.arange(30) * np.timedelta64(10, "m")
    source = pd.DataFrame({"time": true, "y": np.arange(30) % 4})
    if layout:
        rows = "".join(f"{stamp:{layout}},{k % 4}\n" for k, stamp in enumerate(true.tolist()))
        source = saved("date," * ("," in layout) + "time,y\n" + rows)
    assert_array_equal(read(source).time.values, true)
    assert_array_equal(read(source, end=f"{year}-03-12", start=600).time.values, true[1:12])
    assert_array_equal(read(source, resample=1200).time.values, true[::2])
    assert_array_equal(read(source, timezone="UTC").time.values, true)


def test_one_far_date_among_near_ones_is_refused(saved):
    rows = "".join(f"{2300 if k == 4 else 2024}-03-13 10:0{k},{k % 2}\n" for k in range(9))
    with pytest.raises(FidiagError, match="Row 6"):
        read(saved("time,y\n" + rows))
