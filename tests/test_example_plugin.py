"""examples/fidiag-dpca, once installed, works everywhere with no change to the core."""

import json
import os
from importlib.metadata import PackageNotFoundError, version

import numpy as np
import pytest
import xarray as xr

import fidiag
from fidiag import paper
from fidiag._cli import main
from fidiag.testing import check_generator
from tests.plants import fit_quietly, random_plant, record

PLANT = random_plant(3, 3, 2, 4)


@pytest.fixture(scope="module", autouse=True)
def _installed():
    try:
        version("fidiag-dpca")
    except PackageNotFoundError:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("the example plugin is not installed: pip install -e examples/fidiag-dpca")


@pytest.fixture(scope="module")
def healthy():
    return record(PLANT, 2000, 0, noise=0.05)


@pytest.fixture(scope="module")
def today():
    return record(PLANT, 300, 1, noise=0.05, faults={3: 2.0 * (np.arange(300) >= 100)})


@pytest.fixture(scope="module")
def model(healthy):
    return fidiag.fit(healthy, horizon=8, generator="dpca")


def test_it_conforms():
    assert set(check_generator("dpca").values()) == {"passed"}


def test_it_finds_the_fault(model, today):
    (episode,) = fidiag.events(model.diagnose(today)).itertuples()
    assert (episode.channel, episode.start, episode.end) == ("y2", 100, 299)
    assert model.order == 3


def test_noisy_inputs_bias_least_squares_but_not_total_least_squares():
    # y = u, both logged with half the signal's variance as noise: regression gives a gain of 2/3.
    rng = np.random.default_rng(0)
    u, y = rng.standard_normal(20_000) + 0.5**0.5 * rng.standard_normal((2, 20_000))
    gains = []
    for name in ("nullspace", "dpca"):
        generator = fidiag.generator(name, order=0)
        kernel = fit_quietly(fidiag.dataset(u, y), horizon=1, generator=generator).kernel
        gains.append(-kernel.values[0, 0, 0] / kernel.values[0, 0, 1])
    assert gains == pytest.approx([2 / 3, 1], abs=0.03)


def test_discernibility_shows_the_shared_zero():
    data = fidiag.simulate(paper.repaired_plant(), 500, seed=0)
    pair = fit_quietly(data, horizon=8, generator="dpca").discernibility()
    pair = pair.sel(channel="u1", other="y2")
    assert pair["dimension"] == 1
    assert pair["zeros"].values[0] == pytest.approx(0.95)


def test_an_archive_keeps_it_and_credits_its_package(model, today, tmp_path):
    fidiag.save(model, tmp_path / "model.zarr")
    loaded = fidiag.load(tmp_path / "model.zarr")
    xr.testing.assert_identical(loaded.diagnose(today), model.diagnose(today))
    recipe = loaded._model.generator
    assert (recipe.package, recipe.version) == ("fidiag-dpca", version("fidiag-dpca"))


def test_a_monitor_gives_the_batch_scores(model, today):
    monitor = model.monitor()
    scores = [monitor.step(u, y).score for u, y in zip(today.u.values, today.y.values, strict=True)]
    np.testing.assert_allclose(scores, model.diagnose(today)["score"], atol=1e-7)


def test_the_command_line_lists_and_uses_it(healthy, today, tmp_path, monkeypatch, capsys):
    def run(command):
        assert main(command.split()) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    fidiag.save(healthy, "healthy.zarr")
    fidiag.to_csv(today[["u", "y"]], "today.csv")
    assert "dpca (fidiag-dpca" in run("plugins")
    assert "dpca(order=3)" in run("fit healthy.zarr --generator dpca:order=3 -o model.zarr")
    (episode,) = json.loads(run("diagnose model.zarr today.csv --json"))["episodes"]
    assert episode["channel"] == "y2"
    assert "y2" in run("watch model.zarr today.csv --no-follow")


@pytest.mark.parametrize(("order", "message"), [(-1, "whole number"), (99, "longer horizon")])
def test_a_bad_order_is_refused(healthy, order, message):
    with pytest.raises(fidiag.FidiagError, match=message):
        fidiag.fit(healthy, horizon=8, generator=fidiag.generator("dpca", order=order))
