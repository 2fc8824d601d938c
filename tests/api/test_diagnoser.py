import pickle

import control
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fidiag
from fidiag._core.data import signals
from fidiag._core.diagnosis.result import diagnose_in_pieces
from fidiag._core.residuals import engine, measuring
from tests import reference
from tests.plants import random_plant, record

PLANT = random_plant(0)
HEALTHY = record(PLANT, 1500, 0, noise=0.05, dt=0.1)
MODEL = fidiag.fit(HEALTHY, horizon=8)
AFTER = np.arange(300) >= 100
FAULTY = record(PLANT, 300, 1, noise=0.05, faults={3: 1.0 * AFTER}, dt=0.1)


def awkward(data):
    """Two records and a hole."""
    data = data.copy(deep=True)
    data["record"][200:] = 1
    data["y"][150, 2] = np.nan
    return data


def test_residuals_and_scores_equal_the_formulas_as_written():
    data = awkward(FAULTY)
    residuals = reference.residuals(MODEL.kernel, MODEL.operating_point.values, data)
    np.testing.assert_allclose(MODEL.residuals(data), residuals, atol=1e-9)
    scores = MODEL.diagnose(data)["score"]
    np.testing.assert_allclose(scores, reference.cosines(MODEL.kernel, residuals), atol=1e-9)


def test_only_the_windows_that_hold_a_hole_or_a_boundary_are_invalid():
    result = MODEL.diagnose(awkward(FAULTY))
    spoilt = [*range(7), *range(150, 158), *range(200, 207)]
    assert np.flatnonzero(~result["valid"].values).tolist() == spoilt
    assert not result["alarm"][spoilt].any()
    assert result["score"][spoilt].isnull().all()


def test_the_result_variables_agree_with_each_other():
    result = MODEL.diagnose(FAULTY)
    assert result["time"].equals(FAULTY["time"])
    assert (result["alarm"] == (result["statistic"] > result["threshold"])).all()
    assert (result["suspect"].any("channel") == result["alarm"]).all()
    assert (result["suspect"] >= result["faulty"]).all()
    assert (result["size"].notnull() == result["faulty"]).all()
    assert result["faulty"].sel(channel="y2")[108:].all()


@pytest.mark.parametrize("samples", [1, 7, 8, 130])
def test_diagnosis_is_causal(samples):
    part = MODEL.diagnose(FAULTY.isel(time=slice(samples)))
    xr.testing.assert_allclose(part, MODEL.diagnose(FAULTY).isel(time=slice(samples)))


def test_channels_are_matched_by_name():
    shuffled = FAULTY.isel(input=[1, 0], output=[2, 0, 3, 1]).transpose("output", ...)
    xr.testing.assert_identical(MODEL.diagnose(shuffled), MODEL.diagnose(FAULTY))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FAULTY.isel(output=[0, 1, 3]), "lack the channel 'y3'"),
        (FAULTY.isel(output=[0, 3]), "lack the channels 'y2', 'y3'"),
        (record(PLANT, 50, 0, dt=0.2), "sample time of 0.2 s"),
        (FAULTY.thin(time=3), "sample time of 0.3 s"),
    ],
)
def test_other_channels_or_another_sample_time_are_refused(data, message):
    with pytest.raises(fidiag.FidiagError, match=message):
        MODEL.diagnose(data)


def test_data_without_a_sample_time_are_taken_with_a_warning():
    with pytest.warns(fidiag.FidiagWarning, match="0.1 s is assumed"):
        MODEL.diagnose(record(PLANT, 50, 0))


@settings(max_examples=15)
@given(exponents=st.lists(st.integers(-6, 6), min_size=6, max_size=6), offset=st.floats(-99, 99))
def test_units_and_offsets_change_nothing(exponents, offset):
    unit = 10.0 ** np.array(exponents)

    def converted(data):
        return data.assign(u=(data["u"] + offset) * unit[:2], y=(data["y"] - offset) * unit[2:])

    result = fidiag.fit(converted(HEALTHY), horizon=8).diagnose(converted(FAULTY))
    sizes = {name: result[name] / unit for name in ("size", "episode_size", "episode_amount")}
    xr.testing.assert_allclose(result.assign(sizes), MODEL.diagnose(FAULTY), rtol=1e-3)


@pytest.mark.parametrize("classifier", ["angle", "sequential"])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_pieces_and_single_steps_equal_the_batch(classifier, noise, monkeypatch):
    healthy = record(PLANT, 1500, 0, noise=noise)
    faults = {3: 1.0 * AFTER, 0: np.sin(np.arange(300)) * (np.arange(300) > 240)}
    data = awkward(record(PLANT, 300, 1, noise=noise, faults=faults))
    options = {"horizon": 8, "classifier": classifier, "max_faults": 2}
    expected = fidiag.fit(healthy, **options).diagnose(data)
    tolerance = {"rtol": 1e-7, "atol": 1e-7}

    monkeypatch.setattr(signals, "_LEAST_BLOCK", 37)
    monkeypatch.setattr(signals, "_VALUES_PER_BLOCK", 1)
    monkeypatch.setattr(measuring, "_LEAST_ROWS", 5)
    monkeypatch.setattr(measuring, "_VALUES_PER_PRODUCT", 1)
    model = fidiag.fit(healthy, **options)
    pieces = list(diagnose_in_pieces(model._engine, model._signals(data)))
    joined = xr.concat(pieces, "time", data_vars="minimal")
    monitor, steps = model.monitor(), []
    for k in range(300):
        if k == 200:
            monitor.reset()
        steps.append(monitor.step(data["u"].values[k], data["y"].values[k]))

    assert len(pieces) == 5
    for name in vars(engine.Findings.blank(0, 0)):
        for found in (joined[name].values, np.array([getattr(step, name) for step in steps])):
            np.testing.assert_allclose(found, expected[name].values, **tolerance)


@pytest.mark.parametrize("classifier", ["angle", "sequential"])
def test_a_run_for_episodes_alone_lacks_only_quiet_scores(classifier):
    model, data = fidiag.fit(HEALTHY, horizon=8, classifier=classifier), awkward(FAULTY)
    expected = model.diagnose(data)
    (found,) = diagnose_in_pieces(model._engine, model._signals(data), episodes_only=True)

    assert 0 < expected["alarm"].sum() < expected["valid"].sum()
    xr.testing.assert_allclose(found.drop_vars("score"), expected.drop_vars("score"))
    xr.testing.assert_allclose(*(each.score[each.alarm] for each in (found, expected)))
    assert set(fidiag.events(found)["channel"]) == {model.channels[3]}


def test_a_monitor_takes_names_and_survives_a_bad_sample():
    monitor, rows = MODEL.monitor(), FAULTY.isel(time=slice(120, 128))
    for u, y in zip(rows["u"].values, rows["y"].values, strict=True):
        with pytest.raises(fidiag.FidiagError, match="must hold 4"):
            monitor.step(u, y[:3])
        with pytest.raises(fidiag.FidiagError, match="'u1' is infinite"):
            monitor.step([np.inf, 0], y)
        step = monitor.step({"u2": u[1], "u1": u[0]}, y)
    np.testing.assert_allclose(step.score, MODEL.diagnose(rows)["score"][-1])


def test_a_diagnoser_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(MODEL)).diagnose(FAULTY).identical(MODEL.diagnose(FAULTY))


def test_a_monitor_reads_the_labels_of_a_data_array():
    monitor, rows = MODEL.monitor(), FAULTY.isel(time=slice(120, 128), output=[3, 2, 1, 0])
    steps = [monitor.step(rows["u"][k], rows["y"][k]) for k in range(8)]
    np.testing.assert_allclose(steps[-1].score, MODEL.diagnose(rows)["score"][-1])


def test_default_names_of_python_control_and_fidiag_match_by_position():
    unnamed = control.ss(PLANT.A, PLANT.B, PLANT.C, PLANT.D, 1)
    result = fidiag.from_plant(unnamed).diagnose(record(PLANT, 50, 0, faults={3: 1.0}))
    assert result["faulty"].sel(channel="y[1]")[10:].all()


def test_a_diagnosis_that_could_judge_almost_nothing_says_so():
    holed = FAULTY.copy(deep=True)
    holed["y"][:, 2] = holed["y"][20:] = np.nan
    with pytest.warns(fidiag.FidiagWarning, match=r"Only \d+ of 300.*most of them in 'y3'"):
        MODEL.diagnose(holed)
