"""The kernel's analyzer on noisy data."""

import numpy as np
import pytest

import fidiag
from benchmarks import protocols
from benchmarks.discernibility import planted, repaired_log
from tests.discern_plants import quietly, system, zeros_of

# Two strictly proper actuators, of which the first shares one direction with the second sensor.
EXPECTED = np.diag([9, 9, 10, 10, 10, 10])
EXPECTED[0, 3] = EXPECTED[3, 0] = 1


def analysed(plant, deviation, seed, samples=3000, **options):
    data = fidiag.simulate(plant, samples, u="white", noise=deviation**2, seed=seed)
    return quietly(fidiag.fit, data, horizon=10, **options).discernibility()


@pytest.mark.parametrize("deviation", [1e-8, 1e-6, 1e-3, 0.03])
@pytest.mark.parametrize(("seed", "zero"), [(100, 0.95), (101, -0.6), (102, 1.0)])
def test_a_planted_zero_is_found_within_its_error(seed, zero, deviation):
    table = analysed(planted(protocols.random_plant(seed, 4), zero, but=1), deviation, seed)
    np.testing.assert_array_equal(table["dimension"], EXPECTED)
    assert abs(table["zeros"][0, 3, 0] - zero) < table["zero_error"][0, 3, 0] < 0.02
    assert not table["uncertain"].any()
    assert table["infinite_zeros"].values.diagonal().tolist() == [1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    "generator", ["innovation", fidiag.generator("nullspace", order=4, whiten=False)], ids=str
)
def test_the_generator_does_not_change_the_answer(generator):
    plant = planted(protocols.random_plant(100, 4), 0.8, but=1)
    table = analysed(plant, 0.02, 0, generator=generator)
    np.testing.assert_array_equal(table["dimension"], EXPECTED)
    assert table["zeros"][0, 3, 0] == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("seed", [103, 104, 105])
def test_noise_makes_up_no_intersection(seed):
    table = analysed(protocols.random_plant(seed, 4), 0.03, seed)
    np.testing.assert_array_equal(table["dimension"], np.diag(EXPECTED.diagonal()))


def test_zeros_in_heavy_noise_are_close_or_marked_uncertain():
    marked = 0
    for seed in range(110, 120):
        plant = planted(protocols.random_plant(seed, 4), 0.5, but=1)
        pair = analysed(plant, 0.3, seed, samples=500).isel(channel=0, other=3)
        marked += int(pair["uncertain"].any())
        assert not ((abs(pair["zeros"] - 0.5) > 0.1) & ~pair["uncertain"]).any()
    assert marked >= 2


def repaired_at(decibels, seed, horizon, *, coloured=False):
    data = repaired_log(decibels, seed, coloured=coloured)
    return quietly(fidiag.fit, data, horizon=horizon).discernibility()


@pytest.mark.parametrize("decibels", [30, 40, 50, 55, 60, 70, 85, 100, 120, 160])
@pytest.mark.parametrize(
    ("seed", "horizon", "coloured"), [(120, 10, False), (121, 7, False), (122, 15, True)]
)
@pytest.mark.slow
def test_the_repaired_plant_has_its_one_zero_at_any_noise(decibels, seed, horizon, coloured):
    table = repaired_at(decibels, seed, horizon, coloured=coloured)
    pair = table.sel(channel="u1", other="y2")
    assert pair["dimension"] == 1
    np.testing.assert_allclose(
        zeros_of(table, "u1", "y2"), [0.95], atol=0.3 / 10 ** (decibels / 20) + 2e-3
    )
    assert not pair["uncertain"].any()


def test_a_near_miss_that_the_data_cannot_settle_is_noted():
    """y1 has a zero at 0.404 and y3 at 0.403, on a state that the input hardly moves."""
    (note,) = repaired_at(70, 120, 10).attrs["notes"]
    assert "u1 and y2 near 0.4" in note
    assert repaired_at(110, 120, 10).attrs["notes"] == []


def test_a_near_miss_shows_in_the_steady_angle_and_a_delay_does_not():
    plant = protocols.random_plant(100, 4)
    far, near = (analysed(p, 0.01, 0) for p in (plant, planted(plant, 0.99, but=1)))
    assert near["steady_angle"][0, 3] < 0.1 < far["steady_angle"][0, 3]
    assert near["steady_frequency"][0, 3] == 0


def test_twin_and_idle_actuators():
    plant = protocols.random_plant(106, 4)
    b = np.column_stack([plant.B[:, 0], -2 * plant.B[:, 0], np.zeros(4), plant.B[:, 1]])
    table = analysed(system(plant.A, b, plant.C, 0), 0.05, 0)
    assert np.argwhere(np.triu(table["always"])).tolist() == [[0, 1], [2, 2]]
    assert table["dimension"].values.diagonal()[:4].tolist() == [9, 9, 0, 9]


def test_eastman_valves_look_like_the_sensors_that_drive_them(shared_data):
    """The level loops of the separator and the stripper are proportional controllers."""
    table = quietly(fidiag.fit, protocols.eastman(shared_data, "d00_te")).discernibility()
    assert table["always"].sel(channel="XMV 7", other="XMEAS 12")
    assert table["always"].sel(channel="XMV 8", other="XMEAS 15")
    assert np.triu(table["dimension"], 1).astype(bool).sum() < 20


def test_the_air_handlers_valves_look_alike(shared_data):
    data = protocols.air_handler(shared_data)
    table = quietly(fidiag.fit, data, trusted="outdoor temperature").discernibility()
    assert table["dimension"].sel(channel="heating valve", other="cooling valve") > 0
    assert not table["dimension"].sel(channel="outdoor temperature").any()
