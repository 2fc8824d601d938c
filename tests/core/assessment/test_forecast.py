from dataclasses import replace

import control
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fidiag
from fidiag._core.assessment.holdout import excerpt, folds, stretches
from fidiag._core.data.layout import Layout
from fidiag._core.data.signals import Block, Signals
from fidiag._core.model.protocols import Recipe
from tests.plants import fit_quietly, random_plant

PLANT = random_plant(0, 3, 2, 3)


def healthy(seed, plant=PLANT, samples=2000, noise=0.04):
    return fidiag.simulate(plant, samples, noise=noise, seed=seed)


@pytest.fixture(scope="module")
def model():
    return fit_quietly(healthy(0), horizon=8, false_alarm_rate=0.01)


@pytest.fixture(scope="module")
def assessed(model):
    return model.assess(healthy(1), size=0.15, faults=0)


def really(model, channel, kind, size):
    """The result and data of faults that are simulated, not injected."""
    faults = [fidiag.Fault(channel, kind, size, start=47, record=run) for run in range(8)]
    data = fidiag.simulate(PLANT, 167, records=8, noise=0.04, faults=faults, seed=2)
    return model.diagnose(data), data


@pytest.mark.parametrize("channel", ["u1", "y2"])
@pytest.mark.parametrize("kind", ["bias", "noise"])
def test_real_faults_are_isolated_from_the_smallest_size_on(model, assessed, channel, kind):
    smallest = float(assessed["smallest_by_waveform"].sel(channel=channel, waveform=kind))
    shares = []
    for factor in (0.6, 1.4):
        blamed = really(model, channel, kind, factor * smallest)[0]["faulty"].sel(channel=channel)
        shares.append(blamed.values.reshape(8, -1)[:, 55:].mean())
    assert shares[0] < 0.9 < shares[1]
    assert assessed["smallest_fault"].sel(channel=channel) >= smallest


@pytest.mark.parametrize("channel", ["u2", "y1"])
def test_the_figures_are_those_of_real_faults(model, assessed, channel):
    expected = assessed.sel(channel=channel)
    runs = [
        really(model, channel, kind, float(expected["size"])) for kind in assessed.waveform.values
    ]
    real = xr.concat([fidiag.score(*run) for run in runs], "run").mean("run")
    np.testing.assert_allclose(
        expected["confusion"], real.confusion.sel(channel=channel), atol=0.08
    )
    assert abs(expected["detection_rate"] - real["detection_rate"]) < 0.1
    assert abs(expected["delay"] - real["delay"]) < 0.5 * real["delay"] + 1


def test_the_false_alarm_rate_is_counted(model, assessed):
    result = model.diagnose(healthy(1))
    assert assessed["false_alarm_rate"] == result["alarm"].sum() / result["valid"].sum()
    assert not assessed.attrs["refitted"]


def test_sizes_are_in_the_units_of_the_channel(assessed):
    def converted(data):
        return fidiag.dataset(data.u.values * 1e6, data.y.values * 1e-6, units={"y1": "km"})

    other = fit_quietly(converted(healthy(0)), horizon=8, false_alarm_rate=0.01)
    found = other.assess(converted(healthy(1)), size=0.15, faults=0)
    ratio = found["smallest_fault"] / assessed["smallest_fault"]
    np.testing.assert_allclose(ratio, [1e6, 1e6, 1e-6, 1e-6, 1e-6])
    assert found["unit"].sel(channel="y1") == "km"


@pytest.mark.parametrize("noise", [0, 0.01])
def test_twin_actuators_cannot_be_isolated(noise):
    twins = control.ss(PLANT.A, PLANT.B[:, [0, 0]] * [1, 0.7], PLANT.C, 0, True)
    model = fit_quietly(healthy(0, twins, noise=noise), horizon=8, classifier="sequential")
    found = model.assess(healthy(1, twins, 400, noise), faults=0)
    np.testing.assert_array_equal(np.isinf(found["smallest_fault"]), [1, 1, 0, 0, 0])
    np.testing.assert_allclose(found["confusion"][:2, :2], 0.5, atol=0.03)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_zero_at_one_hides_a_bias(noise):
    hiding = control.ss(PLANT.A, PLANT.B, PLANT.C, -PLANT.dcgain() * [1, 0], True)
    model = fit_quietly(healthy(0, hiding, noise=noise), horizon=8)
    found = model.assess(healthy(1, hiding, 400, noise), faults=0)["smallest_by_waveform"]
    assert np.isinf(found[0].sel(waveform="bias"))
    assert np.isfinite(found[0].sel(waveform="sine"))
    assert np.isfinite(found[1:]).all()


def test_training_data_are_held_out_or_else_warned_of():
    data = healthy(0, samples=300)
    model = fit_quietly(data, horizon=12, false_alarm_rate=0.2, trusted="u1")
    found = model.assess(data, faults=2)
    assert found.attrs["refitted"]
    assert found["smallest_fault"].sel(channel="u1").isnull()
    orphan = fidiag.Diagnoser(replace(model._model, generator=Recipe("gone")))
    with pytest.warns(fidiag.FidiagWarning, match="fitted on.*no generator 'gone'"):
        flattered = orphan.assess(data, faults=2)
    assert flattered["false_alarm_rate"] < 0.05 < found["false_alarm_rate"]


def test_a_known_plant_and_short_records():
    data = fidiag.simulate(PLANT, 30, records=5, seed=0)
    found = fidiag.from_plant(PLANT, horizon=6).assess(data, faults=2)
    assert (found["smallest_fault"] < 1e-4).all()
    np.testing.assert_allclose(found["size"][:2], data.u.std("time"))


def test_only_part_of_long_data_is_read():
    data = fidiag.dataset(np.arange(1e6), np.zeros(10**6))
    block = excerpt(Signals.of(data))
    assert len(block) == 2**16
    assert block.values[-1, 0] == 1e6 - 1
    assert (np.diff(block.values[:, 0])[~block.fresh[1:]] == 1).all()


@given(samples=st.integers(200, 9000), horizon=st.integers(1, 12), interleaved=st.booleans())
def test_folds_share_no_sample_and_join_no_strangers(samples, horizon, interleaved):
    values = np.arange(samples, dtype=float)[:, None]
    values[50] = np.nan
    block, tested = Block(values, values[:, 0] == 0), []
    for rest, part in folds(block, Layout((), ("y",)), horizon, interleaved=interleaved):
        kept = rest.block(0, len(rest))
        assert len(kept) + len(part) == samples
        assert not np.isin(part.values, kept.values).any()
        assert not (np.diff(kept.values[:, 0])[~kept.fresh[1:]] > 1).any()
        for stretch in stretches(part, horizon, 3) if horizon > 1 else []:
            assert (np.diff(stretch.values[:, 0]) == 1).all()
        tested.append(part.values)
    np.testing.assert_array_equal(np.sort(np.concatenate(tested), 0), np.sort(values, 0))


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (9, {}, "Too few samples"),
        (300, {"size": 0}, "positive"),
        (300, {"seed": -1}, "seed"),
        (300, {"faults": -1}, "faults"),
    ],
)
def test_what_cannot_be_assessed(model, samples, options, message):
    with pytest.raises(fidiag.FidiagError, match=message):
        model.assess(healthy(1, samples=samples), **options)


@pytest.mark.slow
def test_a_wide_plant_gets_one_refit_and_each_kind_of_fault_once():
    data = healthy(100, random_plant(0, 4, 4, 36), samples=4000)
    found = fit_quietly(data, horizon=15).assess(data)
    assert found.attrs["refitted"]
    assert int(found["healthy_samples"]) == pytest.approx(1000, abs=15)
    assert (found["verdict"] != "").sum("channel").values.tolist() == [1] * 5
    assert np.isfinite(found["smallest_fault"]).all()
