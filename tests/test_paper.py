import control
import numpy as np
import pytest
import xarray as xr

import fidiag
from benchmarks import protocols
from fidiag import paper


def zero_near(plant, output):
    zeros = control.tf(plant[output, 0]).zeros()
    return zeros[np.abs(zeros - 0.95).argmin()]


def test_printing_rounded_the_shared_zero_away_and_the_repair_restores_it():
    printed, repaired = paper.printed_plant(), paper.repaired_plant()
    assert [zero_near(printed, row) for row in (0, 2)] == pytest.approx([0.9488, 0.9096], abs=1e-4)
    assert [zero_near(repaired, row) for row in (0, 2)] == pytest.approx([0.95, 0.95], abs=1e-9)
    np.testing.assert_array_equal(repaired.C[1], printed.C[1])


def test_scenario_1_is_ambiguous_exactly_while_the_fault_follows_the_zero():
    result = fidiag.from_plant(paper.repaired_plant(), horizon=5).diagnose(paper.scenario1())
    suspect = result.suspect.sel(channel=["u1", "y1", "y2", "y3"]).values
    assert not result.alarm[:10].any()
    assert (suspect[np.r_[16:70, 136:200]] == [True, False, False, False]).all()
    assert (suspect[74:131] == [True, False, True, False]).all()


def test_scenario_2_follows_its_protocol():
    healthy, test = paper.scenario2(3, size=0.5)
    amplitude = healthy.u.max().item()
    assert set(healthy.u.values.ravel()) == set(test.u.values.ravel()) == {-amplitude, amplitude}
    clean = control.forced_response(paper.printed_plant(), U=healthy.u.values.T).outputs.T
    ratio = clean.var(axis=0).sum() / (healthy.y.values - clean).var(axis=0).sum()
    assert (len(clean), 10 * np.log10(ratio)) == pytest.approx((1000, 25))
    assert test.fault.sum("channel").values.tolist() == ([0] * 40 + [1] * 200) * 4
    assert (test.fault.sum("time") == 200).all()
    sizes = np.sqrt((test.fault_signal**2).sum("time") / 200)
    np.testing.assert_allclose(sizes, 0.5 * amplitude, rtol=0.15)
    xr.testing.assert_identical(test, paper.scenario2(3, size=0.5)[1])


def test_fresh_healthy_data_are_new_data_of_the_same_plant():
    healthy, fresh = protocols.weak_faults(0).healthy, protocols.fresh_healthy(0, 1000)
    assert healthy.u.max() == fresh.u.max()
    assert 0.4 < (healthy.u == fresh.u).mean() < 0.6
    np.testing.assert_allclose(healthy.y.std("time"), fresh.y.std("time"), rtol=0.25)


@pytest.mark.parametrize("variation", protocols.VARIATIONS)
def test_noise_free_training_and_test_data_obey_one_affine_law(variation):
    healthy, test = protocols.noise_free(0, variation)
    signal = test.fault_signal.values
    mended = np.hstack([test.u + signal[:, :3], test.y - signal[:, 3:]])
    records = [np.hstack([healthy.u, healthy.y]), mended]
    windows = np.vstack([np.hstack([z[:-2], z[1:-1], z[2:]]) for z in records])
    windows = (windows - windows.mean(axis=0)) / windows.std(axis=0)
    assert np.linalg.matrix_rank(windows, rtol=1e-9) == 3 * 3 + 5


def test_the_closed_loop_stays_bounded_and_two_faults_cover_every_pair():
    assert np.abs(protocols.closed_loop(0).test.y).max() < 1e3
    sets = np.unique(protocols.two_faults(0).test.fault, axis=0)
    assert np.bincount(sets.sum(axis=1)).tolist() == [0, 8, 28]


def test_measured_records_are_labelled_as_their_sources_say(shared_data):
    eastman = protocols.eastman(shared_data, "d04_te")
    assert eastman.fault.sum() == eastman.fault.sel(channel="XMV 10")[160:].sum() == 800
    assert protocols.eastman(shared_data).sizes["time"] == 500
    assert np.bincount(protocols.air_handler(shared_data).record).tolist() == [1440] * 3 + [1439]
    assert protocols.air_handler(shared_data, 18).fault.sel(channel="outdoor damper").all()
    healthy, held_out = protocols.mirror(shared_data)
    cases = list(protocols.injected(healthy, held_out, 0.5))
    assert len({(fault.channel, fault.kind) for fault, _ in cases}) == 24
    shift = (held_out.u - cases[0][1].u)[:, 0] / healthy.u[:, 0].std()
    np.testing.assert_allclose(shift, [0] * 250 + [0.5] * 750, atol=1e-6)
