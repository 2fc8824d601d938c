"""Batch, pieces, Dask and the monitor give the same episodes, from the past alone."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fidiag
from fidiag._core.diagnosis.result import Run, blank
from fidiag._core.episodes.table import episode_table, pieces, tracker_for
from tests.core.verdicts.plants import healthy, model

SAMPLES = 2600


@cache
def eventful():
    data = healthy(7, SAMPLES)
    y = data["y"].values
    y[200:600, 1] += 0.12
    y[900:1050, 0] = y[900, 0]
    y[1200:1300, 2] += 3
    y[1300:1400, 3] -= 3
    y[1500:2000, 3] = np.nan
    y[1700:1900, 0] += 2
    y[2100, 1] = np.nan
    y[2200:, 2] *= 0.8
    data["record"][2403:] = 1
    return data, model().diagnose(data)


def assert_same(table, expected):
    pd.testing.assert_frame_equal(table, expected, rtol=1e-5)


def test_each_fault_is_one_episode():
    table = fidiag.events(eventful()[1])
    assert table["channel"].tolist() == ["y2", "y1", "y3", "y4", "y4", "y1", "y3"]
    kinds = ["bias", "frozen", "bias", "bias", "missing", "bias", "gain"]
    assert table["kind"].tolist() == kinds
    onsets = [200, 900, 1200, 1300, 1500, 1700, 2200]
    assert table["start"].tolist() == pytest.approx(2 * np.array(onsets), abs=50)


@settings(max_examples=5)
@given(cuts=st.sets(st.integers(1, SAMPLES - 1), min_size=5, max_size=60))
def test_any_pieces_give_the_same_result_and_episodes(cuts):
    (data, expected), fitted = eventful(), model()
    signals, found, run = fitted._signals(data), blank(fitted._model, SAMPLES), Run(fitted._engine)
    tracker, (whole,), news = tracker_for(expected), pieces(expected), []
    for rows in np.split(np.arange(SAMPLES), sorted(cuts)):
        start, stop = int(rows[0]), int(rows[-1]) + 1
        run.take(signals.block(start - 7, stop), {name: found[name][start:stop] for name in found})
        news += tracker.feed({name: values[rows] for name, values in whole.items()})
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-5, atol=1e-9, err_msg=name)
    assert_same(episode_table(news + tracker.finish(), expected), fidiag.events(expected))


def test_dask_gives_the_same_result():
    data, expected = eventful()
    xr.testing.assert_allclose(model().diagnose(data.chunk(time=333)).compute(), expected)


def test_the_monitor_gives_the_same_episodes():
    (data, expected), monitor, steps = eventful(), model().monitor(), []
    for index, (u, y) in enumerate(zip(data["u"].values, data["y"].values, strict=True)):
        if index == 2403:
            monitor.reset()
        steps.append(monitor.step(u, y))
        if index == 1000:
            assert_same(monitor.events(), fidiag.events(expected.isel(time=slice(1001))))
    assert [step.episode for step in steps] == expected["episode"].values.tolist()
    assert [step.sustained for step in steps] == pytest.approx(expected["sustained"].values)
    assert_same(monitor.events(), fidiag.events(expected))


@pytest.mark.parametrize("stop", [420, 1333])
def test_later_data_change_nothing_before_them(stop):
    data, expected = eventful()
    rows = {"time": slice(stop)}
    xr.testing.assert_allclose(model().diagnose(data.isel(rows)), expected.isel(rows))


def test_a_slice_of_a_result_has_the_episodes_within_it():
    table = fidiag.events(eventful()[1].isel(time=slice(1000, 1290)))
    assert table[["channel", "start"]].values.tolist() == [["y1", 2000], ["y3", 2400]]


def test_a_stored_model_and_a_stored_result_give_the_same_episodes(tmp_path):
    data, expected = eventful()
    fidiag.save(model(), tmp_path / "model.zip")
    fidiag.save(expected, tmp_path / "result.zip")
    xr.testing.assert_identical(fidiag.load(tmp_path / "model.zip").diagnose(data), expected)
    assert_same(fidiag.events(fidiag.load(tmp_path / "result.zip")), fidiag.events(expected))


def test_a_longer_on_delay_keeps_the_faint_fault_and_drops_the_short_one():
    data = healthy(7)
    data["y"][100:700, 1] += 0.12
    data["y"][1000:1100, 2] += 3
    table = fidiag.events(model().diagnose(data), on_delay=200, off_delay=100)
    assert table[["channel", "kind"]].values.tolist() == [["y2", "bias"]]
