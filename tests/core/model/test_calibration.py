import numpy as np
import pytest
from scipy import stats

import fidiag
from benchmarks import protocols
from fidiag._core.model.calibration import Calibration
from tests.plants import fit_quietly

KERNEL = np.ones((30, 10, 4))


@pytest.mark.parametrize("rate", [1e-2, 1e-6])
def test_gaussian_residuals_give_the_chi_squared_threshold(rate):
    energies = 7 * stats.chi2.rvs(30, size=50_000, random_state=0)
    found = Calibration.held_out(KERNEL, energies, rate)
    assert found.threshold * found.variance == pytest.approx(7 * stats.chi2.isf(rate, 30), rel=0.03)


def test_heavy_tails_raise_the_threshold_to_keep_the_rate():
    seen, fresh = stats.f.rvs(30, 12, size=(2, 50_000), random_state=0)
    found = Calibration.held_out(KERNEL, seen, 1e-3)
    assert 5e-4 < np.mean(fresh / found.variance > found.threshold) < 2e-3


def test_long_records_are_calibrated_on_a_sample_of_their_windows():
    plant, noise = protocols.weak_fault_plant(0)
    healthy, fresh = (fidiag.simulate(plant, 100_000, seed=seed, **noise) for seed in (0, 1))
    model = fidiag.fit(healthy, horizon=6, false_alarm_rate=0.01)
    assert 0.006 < model.diagnose(fresh)["alarm"].mean() < 0.014


def test_too_few_data_for_the_rate_are_warned_of():
    with pytest.warns(fidiag.FidiagWarning, match="too few to support a false alarm rate of 1e-06"):
        fidiag.fit(protocols.weak_faults(0).healthy, false_alarm_rate=1e-6)


def test_measured_healthy_data_stay_quiet(shared_data):
    pairs = [
        protocols.mirror(shared_data),
        (protocols.eastman(shared_data), protocols.eastman(shared_data, "d00_te")),
        (protocols.air_handler(shared_data, (20, 21, 23)), protocols.air_handler(shared_data, 24)),
    ]
    for healthy, held_out in pairs:
        assert fit_quietly(healthy, false_alarm_rate=0.01).diagnose(held_out)["alarm"].mean() < 0.05
