import control
import numpy as np
import pytest

import fidiag
from tests.plants import fit_quietly, random_plant, record

PLANT = random_plant(3, 3, 2, 4)
HEALTHY = record(PLANT, 600, 0, noise=0.05)
TODAY = record(PLANT, 500, 1, noise=0.05, faults={3: 1.0 * (np.arange(500) >= 350)})


def observer(**settings):
    return fit_quietly(HEALTHY, horizon=9, generator=fidiag.generator("observer", **settings))


def test_it_is_python_controls_kalman_filter():
    a, b, c, d = PLANT.A, PLANT.B, PLANT.C, PLANT.D
    gain, _, _ = control.dlqe(a, np.eye(3), c, 0.01 * np.eye(3), 0.0025 * np.eye(4))
    kalman = control.ss(
        a - gain @ c, np.hstack([b - gain @ d, gain]), -c, np.hstack([-d, np.eye(4)]), True
    )
    expected = control.forced_response(kalman, inputs=np.hstack([TODAY.u, TODAY.y]).T).outputs.T
    for settings in (
        {"plant": PLANT, "process_noise": 0.01, "sensor_noise": 0.0025},
        {"system": kalman},
    ):
        found = observer(whiten=False, **settings).residuals(TODAY).values[:, :4]
        # They differ by a constant, the healthy mean, which fidiag takes off.
        difference = (found - expected)[100:]
        assert np.ptp(difference, axis=0).max() < 1e-6
        assert np.abs(difference).max() < 0.02


def test_the_summary_gives_its_plant_by_type():
    assert "observer(plant=<StateSpace>)" in repr(observer(plant=PLANT))


def test_it_finds_its_noise_names_the_fault_and_is_stored(tmp_path):
    fidiag.save(observer(plant=PLANT), tmp_path / "model.zarr")
    model = fidiag.load(tmp_path / "model.zarr")
    # The record begins in the middle of things, far from the state of rest.
    result = model.diagnose(TODAY.isel(time=slice(50, None)))
    assert not result.alarm[:30].any()
    assert fidiag.events(result).channel.tolist() == ["y2"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs one python-control system"),
        ({"plant": random_plant(3, 3, 2, 3)}, "not all among the plant's"),
        ({"plant": PLANT, "sensor_noise": -1}, "sensor_noise must be a variance"),
        ({"system": control.ss(1, np.ones((1, 6)), 1, 0, True)}, "not stable"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(fidiag.FidiagError, match=message):
        observer(**settings)


def test_the_suite_takes_its_plant():
    from fidiag.testing import check_generator

    known = fidiag.generator("observer", plant=PLANT, process_noise=1e-4, sensor_noise=1e-3)
    slow = ["broken_records", "short_horizon", "few_samples", "far_signals", "small_residual"]
    outcomes = check_generator(known, plant=PLANT, skip=slow)
    assert (outcomes["isolation"], outcomes["storage"]) == ("passed", "passed")
