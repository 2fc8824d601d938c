"""Each sort of plugin has a say in the verdict. The truth is what was added."""

from dataclasses import replace

import numpy as np
import pytest

import fidiag
from benchmarks import physics
from benchmarks.verdicts.plugins import Contrary, Useless
from fidiag._cli.demo_tank import OUTPUTS, tank_log
from tests.core.verdicts.plants import PLANT, changed, healthy, model
from tests.plants import fit_quietly, record

TRAIN = record(PLANT, 3000, 0, noise=0.1, dt=2.0)


def named(fitted, size):
    count = 0
    for at, name in enumerate(fitted.channels):
        data = healthy(1, 500, faults={at: size * (np.arange(500) >= 200)})
        table = fidiag.events(fitted.diagnose(data))
        count += table[["channel", "verdict"]].values.tolist() == [[name, "isolated"]]
    return count


def test_in_the_papers_method_the_classifier_names_the_channel():
    paper = {"horizon": 8, "support": (), "kinds": ()}
    assert named(fit_quietly(TRAIN, **paper), 2) == 6
    assert named(fit_quietly(TRAIN, classifier=Contrary(), **paper), 2) == 0


def test_without_support_a_useless_generator_names_next_to_nothing():
    assert named(fit_quietly(TRAIN, horizon=8, support=()), 0.5) >= 5
    assert named(fit_quietly(TRAIN, horizon=8, support=(), generator=Useless()), 0.5) <= 1


def test_only_the_kinds_that_are_given_are_told():
    data = changed("y2", lambda y: y + np.linspace(0, 3, len(y)))
    assert fidiag.events(model().diagnose(data))["kind"].tolist() == ["drift"]
    without = fit_quietly(TRAIN, horizon=8, kinds=["bias"]).diagnose(data)
    assert "drift" not in fidiag.events(without)["kind"].tolist()


@pytest.mark.parametrize("detectors", [(), ["flat_line"]])
def test_without_a_detector_of_residuals_episodes_are_runs_of_alarms(detectors):
    with pytest.warns(fidiag.FidiagWarning, match="runs of alarms"):
        fitted = fidiag.fit(TRAIN, horizon=8, detectors=detectors)
    data, monitor = changed("y2", lambda y: y + 2), fitted.monitor()
    for u, y in zip(data["u"].values, data["y"].values, strict=True):
        monitor.step(u, y)
    for table in (fidiag.events(fitted.diagnose(data)), monitor.events()):
        (episode,) = table.itertuples()
        assert (episode.channel, episode.start) == ("y2", pytest.approx(800, abs=16))
        assert episode.size == pytest.approx(2, rel=0.1)


def test_without_a_detector_unfamiliar_running_is_still_told():
    data = healthy(1)
    data["u"][400:, 0] += 20
    table = fidiag.events(fit_quietly(TRAIN, horizon=8, detectors=()).diagnose(data))
    assert "unfamiliar" in table["verdict"].tolist()
    assert table["id"].nunique() == len(table) > 1


def test_two_biases_on_the_demos_tank_are_both_named():
    columns = {"inputs": ["valve"], "outputs": OUTPUTS}
    before, today = (fidiag.read(tank_log("2026-03-06", 1, seed=x), **columns) for x in (0, 1))
    faults = [
        fidiag.Fault("flow", "bias", 0.3, start=600),
        fidiag.Fault("level", "bias", -0.1, start=600),
    ]
    data = fidiag.inject(today.isel(time=slice(1200)), faults)
    table = fidiag.events(fit_quietly(before, max_faults=2).diagnose(data))
    assert table[["channel", "verdict"]].values.tolist() == [
        ["level", "isolated"],
        ["flow", "isolated"],
    ]
    assert table["size"].tolist() == pytest.approx([-0.1, 0.3], rel=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
def test_a_generator_that_extrapolates_decides_far_outside_the_healthy_range():
    plant = physics.plant_for("far outside the healthy range", 100)
    plant = replace(plant, healthy=plant.healthy[:1])
    card = physics.score(plant, physics.observer(), faults=slice(0, None, 8))
    assert [each.verdict.outcome for each in card.faults] == ["named"] * 3
    assert card.false_episodes == 0


@pytest.mark.slow
def test_false_episodes_come_about_as_often_as_was_asked():
    fitted = fidiag.fit(record(PLANT, 30_000, 0, noise=0.1), horizon=8, false_episodes=30)
    count = len(fidiag.events(fitted.diagnose(record(PLANT, 50_000, 1, noise=0.1))))
    assert 15 / 3 <= count <= 15 * 3


def test_fit_says_when_its_data_cannot_vouch_for_so_few_false_episodes():
    with pytest.warns(fidiag.FidiagWarning, match="limit for 1 false episodes .* is extrapolated"):
        fidiag.fit(TRAIN, horizon=8, false_episodes=1)
