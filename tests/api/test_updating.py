"""Updates of a linear plant's model. The truth is what was changed."""

import numpy as np
import pytest

import fidiag
from fidiag import FidiagError, FidiagWarning
from fidiag._cli.demo_tank import OUTPUTS, tank_log
from fidiag._core.data.signals import Block
from fidiag._core.updating.thinning import thinned
from tests.core.verdicts.plants import PLANT, healthy, model
from tests.plants import fit_quietly


def moved(seed, shifts=(0, 0, 0, 0), factors=(1, 1, 1, 1), start=0, stop=None, samples=1200):
    data = healthy(seed, samples)
    data["y"][start:stop] = data["y"][start:stop] * np.array(factors) + np.array(shifts)
    return data


def channels(fitted, data):
    return fidiag.events(fitted.diagnose(data))["channel"].tolist()


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"shifts": (0, 2, 0, 0)}, r"y2 has moved by \+(2|1\.9)"),
        ({"factors": (1, 1.5, 1, 1)}, "1.5. times"),
    ],
)
def test_after_a_recalibration_the_new_data_win(change, told):
    with pytest.warns(FidiagWarning) as caught:
        updated = model().update(moved(1, **change, start=400))
    assert "look like a plain fault of y2" in str(caught[0].message)
    assert "takes that for health" in str(caught[0].message)
    assert not any("did not silence" in str(each.message) for each in caught)
    assert updated.updates["moved"].str[0].str.contains(told.replace("(", "(?:")).all()
    assert channels(updated, moved(2, **change)) == []
    assert channels(updated, healthy(3)) == ["y2"]
    assert model().updates.empty


def test_a_change_of_several_signals_replaces_the_old_data():
    with pytest.warns(FidiagWarning, match="older samples gave way"):
        updated = model().update(moved(1, (1, -1, 0, 1), samples=3000))
    assert channels(updated, moved(2, (1, -1, 0, 1))) == []
    assert channels(updated, moved(2, (1, -1, 0.3, 1))) == ["y3"]


@pytest.mark.filterwarnings("ignore:These data look like")
def test_an_episode_is_taken_by_its_id_and_the_rest_of_the_log_is_not():
    data = moved(1, (0, 2, 0, 0), start=1000, samples=2000)
    data["y"][200:500, 3] += 2
    with pytest.warns(FidiagWarning, match="y2 has moved"):
        updated = model().update(data, episode=2)
    (row,) = updated.updates.itertuples()
    assert (row.episodes, row.start, row.end) == ([2], pytest.approx(2000, abs=10), 3998)
    assert channels(updated, moved(2, (0, 2, 0, 2))) == ["y4"]
    with pytest.raises(FidiagError, match="in these very data: 1, 2"):
        model().update(data, episode=7)


def tank(days, seed, *, faulty=False):
    log = tank_log("2026-03-06", days, seed=seed, faulty=faulty)
    return fidiag.read(log, inputs=["valve"], outputs=OUTPUTS)


def test_an_episode_that_is_outweighed_is_not_said_to_pass_for_health():
    bias = fidiag.Fault("flow", "bias", 0.3, start=400, stop=700)
    data = fidiag.inject(tank(1, 1).isel(time=slice(1200)), bias)
    with pytest.warns(FidiagWarning) as caught:
        updated = fit_quietly(tank(1, 0), horizon=8).update(data, episode=1)
    assert channels(updated, data) == ["flow"]
    said = " ".join(str(each.message) for each in caught)
    assert "still tells 1 episode there, of flow" in said
    assert "for health" not in said


def test_a_chosen_fault_is_warned_of_though_its_stretch_alone_is_ambiguous():
    fitted = fit_quietly(tank(2, 0).isel(time=slice(3000)), horizon=8)
    with pytest.warns(FidiagWarning) as caught:
        fitted.update(tank(1, 1, faulty=True).isel(time=slice(1000, 3000)), episode=1)
    assert "plain fault of flow" in str(caught[0].message)


def test_settings_lessons_and_updates_are_kept_and_stored(tmp_path):
    leak = (1, -1, 0, 1)
    fitted = fit_quietly(healthy(0, 3000), horizon=7, trusted="u2", when="u1 > -9", kinds=["bias"])
    updated = fitted.learn(moved(1, leak), name="leak").update(healthy(2))
    fidiag.save(updated, tmp_path / "model.zip")
    again = fidiag.load(tmp_path / "model.zip").update(healthy(3))
    assert (again.horizon, again.when, again._model.trusted) == (7, "u1 > -9", ("u2",))
    assert [each.recipe.name for each in again._model.kinds] == ["bias"]
    assert again.updates["samples"].tolist() == [1200, 1200]
    assert channels(again, moved(4, leak, start=300)) == ["leak"]


def test_a_hundred_additions_stay_bounded_and_keep_the_rare_season():
    rng = np.random.default_rng(0)
    kept = Block(rng.normal(9, 1, (1024, 2)), np.zeros(1024, bool))
    for _ in range(100):
        values = np.vstack([kept.values, rng.normal(size=(2000, 2))])
        kept = thinned(Block(values, np.zeros(len(values), bool)), np.ones(2), 8192)
        assert len(kept) <= 8192
    assert (kept.values[:, 0] > 5).sum() >= 500


def test_what_cannot_be_updated_is_refused():
    with pytest.raises(FidiagError, match="add nothing"):
        model().update(healthy(1, 5))
    with pytest.raises(FidiagError, match="plant's equations"):
        fidiag.from_plant(PLANT, horizon=8).update(fidiag.simulate(PLANT, 300))


@pytest.mark.slow
def test_a_model_stays_bounded_and_keen_over_many_updates():
    updated, sizes = fit_quietly(healthy(0, 2000), horizon=6), []
    for seed in range(1, 7):
        updated = updated.update(healthy(seed, 8000))
        sizes.append(len(updated._model.reference.healthy))
    assert max(sizes) <= 2**15 < 2000 + 6 * 8000
    assert channels(updated, healthy(50)) == []
    assert channels(updated, moved(51, (0, 0.5, 0, 0), start=300)) == ["y2"]
