import dataclasses

import control
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fidiag
from fidiag import Fault, FidiagError
from fidiag._core.data.faults import waveform

KINDS = ("bias", "sine", "ramp", "noise", "drift", "gain", "stuck", "frozen")


@pytest.fixture
def data():
    k = np.arange(10.0)
    return fidiag.dataset(k + 1, np.column_stack([10 * k, -k]), dt=0.5, units={"y1": "m"})


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"kind": "bias", "size": -2}, [-2, -2, -2, -2]),
        ({"kind": "ramp", "size": 4}, [2, 3, 4, 5]),
        ({"kind": "drift", "size": 4}, [1, 2, 3, 4]),
        ({"kind": "sine", "frequency": 0.25}, [0, 2**0.5, 0, -(2**0.5)]),
        ({"kind": "gain", "size": 0.1}, [-3, -4, -5, -6]),
        ({"kind": "frozen"}, [-10, -20, -30, -40]),
        ({"kind": "stuck", "at": 50}, [20, 10, 0, -10]),
        ({"signal": [1, 0, 3, 4], "size": 2}, [2, 0, 6, 8]),
    ],
)
def test_each_kind_adds_its_signal_to_an_output(data, settings, expected):
    faulty = fidiag.inject(data, Fault("y1", start=3, stop=7, **settings))
    added = np.zeros((10, 3))
    added[3:7, 1] = expected
    np.testing.assert_allclose(faulty.y - data.y, added[:, 1:], atol=1e-12)
    np.testing.assert_allclose(faulty.fault_signal, added, atol=1e-12)
    assert np.argwhere(faulty.fault.values).tolist() == [[k, 1] for k in range(3, 7)]
    xr.testing.assert_identical(faulty.u, data.u)
    assert faulty.attrs.items() >= data.attrs.items()


@given(kind=st.sampled_from(KINDS), start=st.integers(0, 19), seed=st.integers(0, 99))
def test_the_logged_command_plus_the_fault_is_what_the_plant_received(kind, start, seed):
    data = fidiag.dataset(*np.random.default_rng(seed).normal(size=(2, 20)))
    before = data.copy(deep=True)
    faulty = fidiag.inject(data, [Fault("u1", kind, start=start)], seed=seed)
    np.testing.assert_allclose(faulty.u[:, 0] + faulty.fault_signal[:, 0], data.u[:, 0])
    faulty.y.values[:] = faulty.record.values[:] = 7
    xr.testing.assert_identical(data, before)


def test_random_waveforms_have_unit_power_and_sines_stay_in_their_band():
    rng = np.random.default_rng(0)
    assert waveform("noise", 10_000, rng).std() == pytest.approx(1, abs=0.03)
    sines = np.array([waveform("sine", 1000, rng) for _ in range(100)])
    cycles = np.abs(np.fft.rfft(sines)).argmax(axis=1) / 1000
    np.testing.assert_allclose(sines.std(axis=1), 1, atol=0.01)
    assert 0.02 <= cycles.min() < 0.04 < 0.18 < cycles.max() <= 0.2


def test_faults_on_one_channel_combine_and_a_stuck_one_ignores_the_rest(data):
    faults = [Fault("y1", "frozen", start=4, stop=6), Fault("y1", "gain", 0.5), Fault("y1")]
    expected = [1, 6, 11, 16, 16, 16, 31, 36, 41, 46]
    np.testing.assert_allclose(fidiag.inject(data, faults).y[:, 0], expected)


def test_labels_add_up_whatever_their_order(data):
    first = fidiag.inject(data, Fault("u1", size=2, stop=5)).isel(channel=[2, 0, 1])
    second = fidiag.inject(first, [Fault("u1", start=4), Fault("y2", start=9)])
    assert second.fault_signal.sel(channel="u1").values.tolist() == [2] * 4 + [3] + [1] * 5
    assert second.fault.sum("time").values.tolist() == [10, 0, 1]


def test_a_labelled_fault_of_unknown_size_stays_unknown():
    data = fidiag.dataset([1, 2], [3, 4], fault=[[0, 0], [1, 0]])
    faulty = fidiag.inject(data, Fault("y1"))
    np.testing.assert_array_equal(faulty.fault_signal, [[0, 1], [np.nan, 1]])
    np.testing.assert_array_equal(faulty.fault, [[0, 1], [1, 1]])


def test_a_hole_stays_a_hole_and_does_not_spread():
    data = fidiag.dataset(None, [1, np.nan, 3, np.nan, 5])
    frozen = fidiag.inject(data, Fault("y1", "frozen", start=2))
    np.testing.assert_array_equal(frozen.y[:, 0], [1, np.nan, 1, np.nan, 1])


def test_each_record_freezes_at_its_own_value_and_counts_its_own_samples():
    data = fidiag.dataset(None, [np.array([1, 2, 3]), np.array([7, 8, 9])])
    frozen = fidiag.inject(data, Fault("y1", "frozen", start=1))
    assert frozen.y[:, 0].values.tolist() == [1, 1, 1, 7, 7, 7]
    biased = fidiag.inject(data, Fault("y1", record=1, start=1))
    assert biased.y[:, 0].values.tolist() == [1, 2, 3, 7, 9, 10]


def test_a_fault_is_immutable():
    values = np.ones(3)
    fault = Fault("y1", signal=values)
    values[0] = 5
    assert {fault} == {Fault("y1", signal=[1, 1, 1])}
    with pytest.raises(dataclasses.FrozenInstanceError):
        fault.size = 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channel": "y11"}, "Did you mean 'y1'"),
        ({"channel": 0}, "names"),
        ({"kind": "bais"}, "Did you mean 'bias'"),
        ({"size": np.nan}, "finite"),
        ({"start": 2.5}, "counts samples"),
        ({"start": 10}, "10 samples"),
        ({"stop": 11}, "10 samples"),
        ({"start": 5, "stop": 5}, "at least 6"),
        ({"record": 1}, "1 record"),
        ({"kind": "sine", "frequency": 50}, "cycles a sample"),
        ({"frequency": 0.1}, "is for a 'sine'"),
        ({"kind": "stuck", "size": 0.4}, "at="),
        ({"kind": "gain", "size": 30}, "share"),
        ({"kind": "signal"}, "signal="),
        ({"signal": [1, 2], "stop": 5}, "ends at sample 2"),
    ],
)
def test_a_bad_fault_is_refused(data, settings, message):
    with pytest.raises(FidiagError, match=message):
        fidiag.inject(data, Fault(**{"channel": "y1"} | settings))


def test_faults_must_be_faults(data):
    with pytest.raises(FidiagError, match=r"fidiag\.Fault"):
        fidiag.inject(data, {"y1": 1})


def test_the_label_of_a_parameter_is_kept():
    tank = control.nlsys(
        lambda t, x, u, params: (0.8 - params["leak"]) * x + u,
        inputs="pump", outputs="level", states=1, dt=1, params={"leak": 0},
    )  # fmt: skip
    leaking = fidiag.simulate(tank, 50, faults=Fault("leak", "bias", 0.1, start=10), seed=0)
    both = fidiag.inject(leaking, Fault("level", "bias", 2, start=30))
    found = fidiag.catalog(both)[["channel", "size", "start"]]
    assert found.values.tolist() == [["leak", 0.1, 10], ["level", 2, 30]]
    xr.testing.assert_equal(*(x["fault_signal"].sel(channel="leak") for x in (both, leaking)))
