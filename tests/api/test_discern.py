"""verify, sensor_advice and the plain words."""

from itertools import combinations

import control
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fidiag
from benchmarks.discernibility import planted
from benchmarks.protocols import eastman, random_plant
from fidiag import paper
from fidiag._words.discernibility import sentences as explain
from tests.discern_plants import quietly, short_runs, sparse_plant, system

PLANT = random_plant(7, 4, 2, 4)


def fit(plant, deviation=0.0, **options):
    data = fidiag.simulate(plant, 2000, u="white", noise=deviation**2, seed=0)
    return quietly(fidiag.fit, data, horizon=8, **options)


class TestVerify:
    def test_noise_free_data_match_their_plant(self):
        check = fidiag.verify(fit(PLANT), PLANT)
        assert check["agrees"].all()
        assert check["angle"].max() < 1e-9
        assert check["difference"].max() < 1e-9

    @pytest.mark.parametrize("generator", ["nullspace", "innovation"])
    def test_the_angles_grow_with_the_noise(self, generator):
        low, high = (
            fidiag.verify(fit(PLANT, sd, generator=generator), PLANT) for sd in (1e-3, 0.1)
        )
        assert low["agrees"].all()
        assert low["angle"].max() < 0.01
        assert 10 * low["angle"].max() < high["angle"].max()

    def test_whitening_does_not_matter(self):
        generators = (fidiag.generator("nullspace", order=4, whiten=w) for w in (False, True))
        plain, white = (fidiag.verify(fit(PLANT, 0.1, generator=g), PLANT) for g in generators)
        xr.testing.assert_allclose(plain["angle"], white["angle"], rtol=1e-6)

    def test_a_wrong_actuator_is_singled_out(self):
        b = np.column_stack([PLANT.B[:, 0], PLANT.B[::-1, 1]])
        angle = fidiag.verify(fit(PLANT, 0.01), system(PLANT.A, b, PLANT.C, 0))["angle"]
        assert angle.drop_sel(channel="u2").max() < 0.05
        assert angle.sel(channel="u2") > 0.5

    def test_a_wrong_gain_shows_in_the_difference_alone(self):
        check = fidiag.verify(fit(PLANT), system(PLANT.A, PLANT.B * [1, 2], PLANT.C, 0))
        assert check["angle"].max() < 1e-9
        np.testing.assert_allclose(check["difference"], [0, 0.5, 0, 0, 0, 0], atol=1e-9)

    @pytest.mark.parametrize("states", [3, 4, 5])
    @pytest.mark.parametrize("deviation", [0.0, 0.1])
    def test_another_plant_is_far_off(self, states, deviation):
        check = fidiag.verify(fit(PLANT, deviation), random_plant(8, states, 2, 4))
        assert check["angle"][:2].min() > 0.3
        assert bool(check.attrs["notes"]) == (states != 4)

    def test_a_missing_zero_is_a_disagreement(self):
        check = fidiag.verify(fit(paper.repaired_plant()), paper.printed_plant())
        assert np.argwhere(~check["agrees"].values).tolist() == [[0, 2], [2, 0]]
        assert (check["measured"][0, 2], check["predicted"][0, 2]) == (1, 0)

    def test_signals_match_by_name_or_else_by_position(self):
        diagnoser = fit(PLANT, trusted="u1")
        for plant in PLANT[[3, 1, 0, 2], [1, 0]], control.ss(PLANT.A, PLANT.B, PLANT.C, 0, True):
            check = fidiag.verify(diagnoser, plant)
            assert check["agrees"].all()
            assert check["angle"][1:].max() < 1e-9
            assert np.isnan(check["angle"][0])

    def test_disturbances_and_process_faults(self):
        plant = random_plant(1, 4, 3, 4)
        diagnoser = fidiag.from_plant(plant, disturbances="u1", process_faults="u2", noise=0.1)
        check = fidiag.verify(diagnoser, plant)
        assert check["agrees"].all()
        assert check["difference"].max() < 1e-8

    def test_only_a_diagnoser_will_do(self):
        with pytest.raises(fidiag.FidiagError, match="A Diagnoser is needed, not StateSpace"):
            fidiag.verify(PLANT, fit(PLANT))


# y1 and y2 watch the state that u1 drives, y3 that of u2, and y4 is a weighted sum of the two.
TANKS = system(np.diag([0.8, 0.5]), np.eye(2), [[1, 0], [2, 0], [0, 1], [1, -1]], 0)


class TestSensorAdvice:
    @pytest.mark.parametrize("deviation", [0.0, 0.05])
    def test_a_sensor_that_alone_backs_another_is_needed(self, deviation):
        advice = fidiag.sensor_advice(fit(TANKS, deviation))
        assert advice["needed"].values.tolist() == [False, False, True, True]
        assert advice["sufficient"].values[2:].all()
        assert advice["sufficient"].sum() == 3
        assert advice["confused"].sel(sensor="y4", channel="u2", other="y3")
        assert advice["loss"].sel(sensor="y4").item().startswith("Faults of 'u2' and 'y3' always")

    def test_the_only_sensor_of_an_actuator(self):
        advice = fidiag.sensor_advice(fit(TANKS[:3, :]))
        assert np.argwhere(advice["invisible"].values).tolist() == [[2, 1]]
        assert "'u2' becomes invisible" in advice["loss"].sel(sensor="y3").item()

    @pytest.mark.parametrize("generator", ["nullspace", "innovation"])
    def test_any_sensor_of_a_dense_plant_can_go(self, generator):
        advice = fidiag.sensor_advice(fit(PLANT, 0.01, generator=generator))
        assert not advice["needed"].any()

    @settings(max_examples=8)
    @given(st.integers(0, 10_000))
    def test_it_matches_designing_again_with_fewer_sensors(self, seed):
        a, b, c, d, denominator = sparse_plant(seed)
        plant, horizon = system(a / denominator, b, c, d), len(a) + 2
        advice = fidiag.sensor_advice(
            quietly(fidiag.fit, short_runs(plant, horizon + 4, runs=30), horizon=horizon)
        )

        def designed(kept):
            return quietly(
                fidiag.from_plant, plant[list(kept), :], horizon=horizon
            ).discernibility()

        sensors, full = range(len(c)), designed(range(len(c)))

        def harmless(kept):
            table = designed(kept)
            before = full["always"].sel(channel=table["channel"], other=table["other"])
            return not (table["always"] & ~before).any()

        for sensor in sensors if len(c) > 1 else ():
            kept = [other for other in sensors if other != sensor]
            left = advice["dimension"][sensor].dropna("channel", how="all").dropna("other")
            np.testing.assert_array_equal(left, designed(kept)["dimension"])
            assert advice["needed"][sensor] == (len(c) == 2 or not harmless(kept))
        chosen = np.flatnonzero(advice["sufficient"]).tolist()
        assert harmless(chosen)
        assert len(chosen) <= 2 or not any(map(harmless, combinations(sensors, len(chosen) - 1)))

    def test_a_short_horizon_is_named_beside_the_loss(self):
        advice = fidiag.sensor_advice(fidiag.from_plant(random_plant(0, 4, 1, 3), horizon=4))
        assert advice["needed"].all()
        assert "horizon of 4 may be too short" in advice["loss"].values[0]

    def test_too_many_channels_are_refused(self):
        with pytest.raises(fidiag.FidiagError, match="limited to 64 channels"):
            fidiag.sensor_advice(fidiag.from_plant(random_plant(0, 1, 1, 64), horizon=2))

    def test_one_sensor(self):
        advice = fidiag.sensor_advice(fit(random_plant(0, 2, 1, 1)))
        assert advice["needed"].all()
        assert "No sensor is left" in advice["loss"].item()


def told(plant, **options):
    return explain(quietly(fidiag.from_plant, plant, **options).discernibility())


class TestExplain:
    @pytest.mark.parametrize("kept", [None, ["dimension", "angle", "zeros"]])
    def test_the_papers_ambiguity(self, kept):
        table = fidiag.from_plant(paper.repaired_plant(), horizon=5).discernibility()
        table = table[kept].drop_attrs() if kept else table
        assert explain(table)[0] == (
            "Faults of 'u1' and 'y2' look alike for a fault that decays as 0.95^k."
        )

    @pytest.mark.parametrize(
        ("zero", "words"),
        [
            (1.0, "is constant."),
            (0.998, "decays as 0.998^k."),
            (1.25, "grows as 1.25^k."),
            (-1.0, "changes sign at every sample."),
            (-0.5, "changes sign at every sample and decays as 0.5^k."),
        ],
    )
    def test_shapes(self, zero, words):
        assert f"In 'u1', the residual hides a fault that {words}" in told(planted(PLANT, zero))

    def test_an_oscillation(self):
        poles = np.poly([0.2, 0.5])
        plant = control.tf([[[1, 0, 1]], [[1, 0.3, 0]]], [[poles], [poles]], True)
        assert any("oscillates with a period of 4 samples." in line for line in told(plant))

    def test_a_delay_is_no_lasting_ambiguity(self):
        c = PLANT.C.copy()
        c[1:] -= np.outer(c[1:] @ PLANT.B[:, 0], PLANT.B[:, 0]) / (PLANT.B[:, 0] @ PLANT.B[:, 0])
        assert told(system(PLANT.A, PLANT.B, c, 0)) == [
            "Faults of 'u1' and 'y1' look alike only at the first sample.",
            "After that, all faults can be told apart.",
            "A fault of 'u1', 'u2' is hidden only at the first sample.",
        ]

    @pytest.mark.parametrize("kept", [None, ["dimension", "angle", "zeros"]])
    def test_twins_and_an_invisible_fault(self, kept):
        b = np.column_stack([PLANT.B[:, [0, 0, 0]], np.zeros(4)])
        table = quietly(fidiag.from_plant, system(PLANT.A, b, PLANT.C, 0)).discernibility()
        assert explain(table[kept].drop_attrs() if kept else table)[:2] == [
            "A fault of 'u4' is invisible: it never shows in the residual.",
            "Faults of any two of 'u1', 'u2', 'u3' always look alike, whatever the fault's shape.",
        ]

    def test_a_near_miss(self):
        plant = planted(PLANT, 1.0, but=1)
        lines = told(system(plant.A, plant.B, plant.C + 1e-3 * np.eye(4), 0))
        assert any("'u1' and 'y2' nearly look alike when they are constant" in x for x in lines)

    def test_a_trusted_input_is_not_called_invisible(self):
        table = fidiag.from_plant(PLANT, trusted="u1").discernibility()
        lines = explain(table.assign(trusted=table["channel"] == "u1"))
        assert lines[0] == "Trusted, and so never blamed: 'u1'."
        assert "invisible" not in " ".join(lines)

    def test_it_stays_short_where_everything_is_alike(self, shared_data):
        crowded = told(random_plant(0, 5, 31, 2))
        measured = explain(quietly(fidiag.fit, eastman(shared_data)).discernibility())
        for lines in crowded, measured:
            assert 3 <= len(lines) <= 12
            assert max(map(len, lines)) < 350
