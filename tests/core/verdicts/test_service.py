"""Faults on top of faults, unfamiliar running, and holes. The truth is what was added."""

import numpy as np
import pytest

import fidiag
from benchmarks.protocols import random_plant
from benchmarks.sustained import resting_levels
from fidiag._core.episodes.episode import KINDS
from tests.core.verdicts.plants import PLANT, healthy, model
from tests.plants import fit_quietly


def events(data, fitted=None):
    return fidiag.events((fitted or model()).diagnose(data))


def test_a_lasting_fault_stays_one_episode_while_another_comes_and_goes():
    data = healthy(1, 4000)
    data["y"][300:, 0] += 1.5
    data["y"][2500:2900, 2] -= 1.5
    table = events(data)
    assert table[["id", "channel", "kind"]].values.tolist() == [
        [1, "y1", "bias"],
        [2, "y3", "bias"],
    ]
    np.testing.assert_allclose(table[["start", "end"]] / 2, [[300, 3999], [2500, 2899]], atol=10)


def test_a_drift_is_heard_however_slow():
    data = healthy(2, 40_000)
    data["y"][:, 1] += np.linspace(0, 0.4, 40_000)
    assert events(data)["channel"].tolist() == ["y2"]


@pytest.mark.slow
def test_a_slow_drift_is_heard_under_a_lasting_fault():
    data = healthy(2, 24_000)
    data["y"][300:, 0] += 1.5
    data["y"][4000:, 2] += np.linspace(0, 1, 20_000)
    table = events(data)
    assert table["channel"].tolist() == ["y1", "y3"]
    assert table["start"][1] / 2 > 4000
    assert table["end"].tolist() == [2 * 23_999] * 2


def test_a_fault_that_returns_every_day_is_one_episode():
    hourly = [
        healthy(seed, 3000).assign_coords(time=np.arange(3000) * 120.0).assign_attrs(dt=120.0)
        for seed in (0, 1)
    ]
    hourly[1]["y"][np.arange(3000) % 720 > 600, 1] += 2
    assert events(hourly[1], fit_quietly(hourly[0], horizon=8))["channel"].tolist() == ["y2"]


def heater(seed, weather, samples=2400):
    """Its loss bends with the weather, which two meters and a thermometer feel."""
    rng = np.random.default_rng(seed)
    power = np.repeat(rng.uniform(2, 6, samples // 20), 20)
    outside = weather + 2 * np.sin(np.arange(samples) / 60)
    readings = np.column_stack([power, 2 * power, 3 * power + outside + 0.03 * outside**2])
    readings += 0.05 * rng.standard_normal(readings.shape)
    names = {"inputs": ["power", "outside"], "outputs": ["current", "heat", "room"]}
    return fidiag.dataset(np.column_stack([power, outside]), readings, **names)


@pytest.fixture(scope="module")
def winter():
    return fit_quietly(heater(0, 0), trusted="outside")


def test_new_weather_is_unfamiliar_and_blames_no_channel(winter):
    (episode,) = events(heater(1, 20), winter).itertuples()
    assert (episode.verdict, episode.channel, episode.symptoms[0]) == (
        "unfamiliar",
        None,
        "outside high",
    )


def test_unfamiliar_running_tells_only_of_levels_that_were_logged(shared_data):
    """While its fans rest, this plant's sensors are estimated, from commands far out of range."""
    columns = {"inputs": [1, 2, 3, 5, 6], "outputs": [7, 9, 11, 12]}
    log = fidiag.read(shared_data / "logs" / "AHU7.csv", resample=900, **columns)
    winter = fit_quietly(log.sel(time=slice(None, "2025-02-21T11:00")), when="`RF Spd Cmd (%)` > 0")
    result = winter.diagnose(log.sel(time=slice("2025-02-21T11:15", None)))
    told = result["episode_amount"].where(result["episode_kind"] == KINDS.index("unfamiliar"))
    logged = np.hstack([log["u"], log["y"]])
    assert told.notnull().any()
    assert not (told < np.nanmin(logged, axis=0) - 0.01).any()
    assert not (told > np.nanmax(logged, axis=0) + 0.01).any()


def test_a_sudden_fault_and_a_frozen_sensor_are_heard_in_new_weather(winter):
    data = heater(1, 20)
    data["y"][800:1100, 0] += 1
    data["y"][1800:2100, 1] = data["y"][1800, 1]
    table = events(data, winter)
    assert table["verdict"].tolist() == ["unfamiliar", "isolated", "isolated"]
    assert table[["channel", "kind"]][1:].values.tolist() == [
        ["current", "bias"],
        ["heat", "frozen"],
    ]


def test_a_fault_that_drives_the_plant_out_of_its_range_is_a_fault():
    table = events(healthy(1, faults={0: 8.0 * (np.arange(1200) >= 400)}))
    assert table["channel"].tolist() == ["u1"]


def test_an_update_with_the_summer_keeps_the_winter(winter):
    both = winter.update(heater(1, 20))
    assert events(heater(2, 20), both).empty
    assert events(heater(3, 0), both).empty


@pytest.mark.parametrize("share", [0.05, 0.2])
def test_scattered_holes_cost_only_themselves(share):
    data = healthy(1)
    data["y"][400:, 2] += 1
    data["y"][np.random.default_rng(0).random(1200) < share, 1] = np.nan
    result = model().diagnose(data)
    assert result["judged"].mean() > 0.95
    assert fidiag.events(result)["channel"].tolist() == ["y3"]


def test_a_frozen_sensor_is_one_episode_whatever_else_goes_missing():
    data = healthy(1, 2000)
    data["y"][300:, 0] = data["y"][300, 0]
    data["y"][600:800, 1] = data["y"][1200:1400, 2] = np.nan
    assert events(data)["kind"].tolist() == ["frozen", "missing", "missing"]


@pytest.mark.parametrize("start", [0, 400])
def test_a_trusted_input_can_freeze(start):
    data = healthy(1)
    data["u"][start:, 1] = data["u"][400, 1]
    table = events(data, fit_quietly(healthy(0, 3000), horizon=8, trusted="u2"))
    assert table[["channel", "kind"]].values.tolist() == [["u2", "frozen"]]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
def test_an_air_handlers_frozen_outdoor_sensor_is_not_blamed_on_its_damper(shared_data):
    """The sensor reads 70 from 9 January to 28 February, across many gaps in the log."""
    columns = {"inputs": [1, 2, 3, 6, 10], "outputs": [7, 9, 11, 12]}
    log = fidiag.read(shared_data / "logs" / "AHU7.csv", resample=900, **columns)
    january = fidiag.fit(log.sel(time="2025-01"), trusted="OAT (°F)", when="'SF Spd Cmd (%)' > 0")
    table = fidiag.events(january.update(log.sel(time=slice("2025-03", None))).diagnose(log))
    assert table["channel"].tolist() == ["OAT (°F)", "SA Static Press (inH₂O)"]
    assert set(table["kind"]) == {"frozen"}


def test_coarser_rounding_in_a_later_export_is_no_fault():
    def slow(seed):
        u = np.repeat(np.random.default_rng(seed).normal(size=(100, 2)), 30, axis=0)
        return fidiag.simulate(PLANT, u=u, noise=0.002, seed=seed)

    later = slow(1)
    table = events(later.assign(y=later["y"].round(1)), fit_quietly(slow(0)))
    assert set(table["verdict"]) <= {"unfamiliar"}


def test_a_sensor_that_never_moved_gets_no_absurd_size():
    before, data = healthy(0, 3000), healthy(1)
    before["y"][:, 3] = data["y"][:, 3] = 0
    data["y"][400:, 3] = 5 * np.random.default_rng(0).standard_normal(800)
    (episode,) = events(data, fit_quietly(before, horizon=8)).itertuples()
    assert (episode.channel, episode.kind) == ("y4", "noise")
    assert 5 / 2 < episode.deviation < 5 * 2


def test_a_channel_that_an_export_has_rounded_away_does_not_blind_the_others():
    def with_steady_sensor(data):
        data["y"][:, 3] *= 0.01 / 1.5 / float(healthy(0, 4000)["y"][:, 3].std())
        return data

    fitted, data = fit_quietly(with_steady_sensor(healthy(0, 4000))), with_steady_sensor(healthy(1))
    data["y"][600:, 1] += 0.5
    data["y"][:] = data["y"].round(2)
    assert events(data, fitted)["channel"].tolist() == ["y2"]


def test_one_frozen_sensor_after_another_is_two_episodes():
    data = healthy(1, 1600)
    data["y"][500:900, 0] = data["y"][500, 0]
    data["y"][940:1300, 1] = data["y"][940, 1]
    table = events(data)
    assert table[["channel", "kind"]].values.tolist() == [["y1", "frozen"], ["y2", "frozen"]]
    np.testing.assert_allclose(table[["start", "end"]] / 2, [[500, 899], [940, 1299]], atol=2)


@pytest.mark.parametrize("seed", range(6))
def test_faults_on_one_anothers_heels_each_have_their_own_episode(seed):
    rng, start, faults = np.random.default_rng(seed), 300, []
    for name in rng.permutation(model().channels).tolist():
        kind = str(rng.choice(["bias", "gain", "noise"] + ["frozen"] * (name in model().outputs)))
        size = {"gain": [0.5], "frozen": []}.get(kind, [1.5])
        faults.append(fidiag.Fault(name, kind, *size, start=start, stop=start + 200))
        start += 200 + int(rng.choice([0, 20, 50]))
    table = events(fidiag.inject(healthy(1, start + 200), faults, seed=seed)).sort_values("start")
    assert table["channel"].tolist() == [each.channel for each in faults]
    spans = [[each.start, each.stop] for each in faults]
    np.testing.assert_allclose(table[["start", "end"]] / 2, spans, atol=64)


def test_lasting_noise_is_seldom_told_as_over():
    plant, run = random_plant(0, 10, 4, 8), {"u": "white", "noise": 0.01}
    fitted = fit_quietly(fidiag.simulate(plant, 8000, seed=1, **run), horizon=20)
    fault = fidiag.Fault("y2", "noise", start=300)
    runs = (fidiag.simulate(plant, 1000, faults=fault, seed=seed, **run) for seed in range(8))
    assert sum(bool((fitted.diagnose(x)["episode"][360:] != 1).any()) for x in runs) <= 1


def test_a_daily_fault_is_one_episode_across_gaps_in_the_log():
    before, data = (
        healthy(seed, 3000).assign_coords(time=np.arange(3000) * 120.0).assign_attrs(dt=120.0)
        for seed in (0, 1)
    )
    hour = np.arange(3000) % 720
    data["y"][(hour > 300) & (hour < 420), 1] += 2
    table = events(data.isel(time=hour > 0), fit_quietly(before, horizon=8))
    assert table["channel"].tolist() == ["y2"]


def test_a_sensor_with_an_old_bias_is_heard_to_grow_noisy():
    data = healthy(1, 4400)
    data["y"][300:, 0] += 0.5
    data["y"][3600:4000, 0] += np.random.default_rng(0).standard_normal(400)
    table = events(data)
    assert table[["channel", "kind"]].values.tolist() == [["y1", "bias"], ["y1", "noise"]]
    np.testing.assert_allclose(table[["start", "end"]] / 2, [[300, 4399], [3600, 3999]], atol=24)


def test_an_old_fault_outlasts_a_new_one_that_cancels_its_signs():
    data = healthy(1, 4400)
    data["y"][300:, 0] += 0.5
    data["y"][3600:4000, 1] -= 3
    table = events(data)
    assert table["channel"].tolist() == ["y1", "y2"]
    np.testing.assert_allclose(table[["start", "end"]] / 2, [[300, 4399], [3600, 3999]], atol=24)


def test_a_sensor_that_rests_while_its_machine_is_off_is_found_frozen_while_it_runs():
    def pump(seed):
        rng, on = np.random.default_rng(seed), (np.arange(4000) % 1000 > 400).astype(float)
        readings = on[:, None] * (np.array([5, 2]) + 0.1 * rng.standard_normal((4000, 2)))
        return fidiag.dataset(on[:, None], readings, inputs=["on"], outputs=["flow", "power"])

    fitted, data = fit_quietly(pump(0)), pump(1)
    assert events(data, fitted).empty
    data["y"][1600:1800, 0] = data["y"][1600, 0]
    table = events(data, fitted)
    assert table[["channel", "kind"]].values.tolist() == [["flow", "frozen"]]
    np.testing.assert_allclose(table[["start", "end"]], [[1600, 1799]], atol=2)


@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
def test_a_rounded_sensor_that_was_lively_in_health_may_come_to_rest():
    assert resting_levels(0, 4) == 0
