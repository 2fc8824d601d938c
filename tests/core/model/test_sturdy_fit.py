"""Bad values and transients in the healthy data. The yardstick is the fit without them."""

import json
import re

import numpy as np
import pytest
from scipy.signal import lfilter

import fidiag
from benchmarks.verdicts.plant import load
from fidiag._core.data.signals import Signals
from fidiag._core.fitting.pilot import Pilot
from tests.plants import fit_quietly, random_plant, record

PLANT = random_plant(0)
PLACES = [300, 1100, 2500]


def logged(samples=3000, noise=0.05):
    data = record(PLANT, samples, 0, noise=noise)
    return np.column_stack([data["u"], data["y"]])


def dataset(values):
    return fidiag.dataset(values[:, :2], values[:, 2:])


def set_aside(values):
    signals = Signals.of(dataset(values))
    return np.isnan(Pilot.of(signals).screen.clean(signals.block(0, len(signals))).values)


def spoilt(values, kind, channels):
    values, spread = values.copy(), values.std(axis=0)[channels]
    for place in PLACES[:1] if kind == "run" else PLACES:
        length = {"burst": 8, "noise": 10, "run": 600}.get(kind, 1)
        rows = slice(place, place + length)
        if kind in ("code", "run"):
            values[rows, channels] = -777
        else:
            shape = np.random.default_rng(place).normal(size=(length, 1)) if kind == "noise" else 1
            values[rows, channels] += 6 * spread * shape
    return values


@pytest.mark.parametrize(
    ("kind", "channels"),
    [
        *((kind, [channel]) for kind in ("code", "run", "spike", "burst") for channel in (0, 3)),
        ("noise", [4]),
        ("spike", slice(2, None)),
        ("code", slice(None)),
        ("run", slice(None)),
    ],
)
def test_bad_values_fit_as_if_they_were_missing(kind, channels):
    good = logged()
    bad = spoilt(good, kind, channels)
    expected = fit_quietly(dataset(np.where(bad == good, good, np.nan)), horizon=8)._model
    with pytest.warns(fidiag.FidiagWarning, match="set aside.*sample 300"):
        found = fidiag.fit(dataset(bad), horizon=8)._model
    assert found.calibration.threshold == pytest.approx(expected.calibration.threshold, rel=0.02)
    np.testing.assert_allclose(found.singular_values, expected.singular_values, rtol=0.02)


def test_codes_in_noise_free_data_leave_it_exact():
    values = logged(noise=0)
    values[PLACES, 3] = values[700, 0] = values[1800] = -9999
    assert fit_quietly(dataset(values))._model.exact


def test_three_codes_leave_the_day_tanks_as_they_were(shared_data):
    plant = load(shared_data / "field", "day_tanks")
    values = plant.train[0].copy()
    values[[5000, 13264, 20000], [2, 1, 5]] = -9999
    expected, found = (fit_quietly(plant.dataset(each)) for each in (plant.train[0], values))
    ratio = found._model.calibration.threshold / expected._model.calibration.threshold
    assert ratio == pytest.approx(1, abs=0.03)
    assert "1 of 'drain', at sample 13264; 1 of 'level1', at sample 5000" in " ".join(found.notes)


def test_long_data_are_cleaned_throughout_and_alike_on_dask():
    good = logged(60_000)
    values = good.copy()
    # Outside the pilot, and across the seam of two tasks.
    values[19_997:20_003, 3] += 6 * good[:, 3].std()
    values[39_000:41_000, 0] = -9999
    found = fit_quietly(dataset(values), horizon=6)
    assert "2000 of 'u1', from sample 39000; 6 of 'y2', from sample 19997" in found.notes[0]
    expected = fit_quietly(dataset(good), horizon=6)
    np.testing.assert_allclose(found.singular_values, expected.singular_values, rtol=0.01)
    for length in (7001, 20_000):
        chunked = fit_quietly(dataset(values).chunk(time=length), horizon=6)
        assert chunked.notes == found.notes
        np.testing.assert_allclose(chunked.singular_values, found.singular_values, rtol=1e-9)


@pytest.mark.parametrize("noise", [0, 0.05, 1])
def test_gaussian_and_noise_free_data_are_left_alone(noise):
    assert not set_aside(logged(noise=noise)).any()


@pytest.mark.parametrize("rest", [0, 0.01])
@pytest.mark.parametrize("length", [1, 5, 200])
@pytest.mark.parametrize(("wait", "pole"), [(0, 0), (1, 0.9), (40, 0), (40, 0.9)])
def test_a_rare_move_and_its_answer_are_kept(rest, length, wait, pole):
    rng = np.random.default_rng(0)
    u = rest * rng.normal(size=(4000, 2))
    u[2000 : 2000 + length, 0] = 50
    answer = lfilter([0] * wait + [1 - pole], [1, -pole], u.sum(axis=1))
    y = answer[:, None] * [0.8, -2] + 0.02 * rng.normal(size=(4000, 2))
    assert not set_aside(np.column_stack([u, y])).any()


def test_a_transient_is_named_and_leaves_the_threshold_near_the_usual_statistic():
    values = logged(8000)
    values[4000:4060, 4] += 3 * np.exp(-np.arange(60) / 8) * np.cos(np.arange(60))
    assert not set_aside(values).any()
    model = fidiag.fit(dataset(values), horizon=8)
    assert re.search(r"1 transient.*near sample 40[01]\d.*'y3'", model.notes[0])
    values[6000:6060, 4] += 3 * np.exp(-np.arange(60) / 8) * np.cos(np.arange(60))
    with pytest.warns(fidiag.FidiagWarning, match="2 transient"):
        fidiag.fit(dataset(values), horizon=8, support=())
    result = model.diagnose(record(PLANT, 5000, 1, noise=0.05))
    assert result["threshold"].max() < 4 * result["statistic"].median()
    assert result["alarm"].mean() < 0.005


@pytest.mark.parametrize("standby", [0, 1.5, -0.2])
@pytest.mark.parametrize("stops", [[(500, 900)], [(at, at + 3) for at in range(50, 2900, 60)]])
def test_a_stopped_pump_is_no_code(standby, stops):
    values = logged() + 100
    for start, stop in stops:
        values[start:stop, [0, 3]] = standby
    assert not set_aside(values)[:, [0, 3]].any()


def test_a_rare_zero_is_still_set_aside():
    values = logged() + 100
    values[PLACES, 3] = 0
    assert np.argwhere(set_aside(values)).tolist() == [[place, 3] for place in PLACES]


@pytest.mark.parametrize("name", ["field/water_network", "service/heat_pump"])
def test_real_pumps_keep_their_stops(shared_data, name):
    about = json.loads((shared_data / f"{name}.json").read_text("utf-8"))
    with np.load(shared_data / f"{name}.npz") as arrays:
        records = [np.split(arrays[key], [len(about["inputs"])], axis=1) for key in about["train"]]
    signals = Signals.of(fidiag.dataset(*map(list, zip(*records, strict=True))))
    block = signals.block(0, len(signals))
    assert np.isnan(Pilot.of(signals).screen.clean(block).values).mean() < 0.001
