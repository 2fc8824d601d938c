"""Lessons on a linear plant with three inputs that are not logged: the truth is what was added."""

import pickle
import warnings
from functools import cache
from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fidiag
from fidiag import FidiagError, FidiagWarning
from fidiag._words.discernibility import sentences
from tests.plants import fit_quietly, random_plant

PLANT = random_plant(3, 4, 5, 5)
UPSETS, ONSET, SAMPLES = ("leak", "fouling", "wear"), 200, 600
LOGGED = ["u1", "u2", "y1", "y2", "y3", "y4", "y5"]


def log(seed, samples=SAMPLES, noise=0.05, **faults):
    """From ONSET on, each named upset or channel has this much added."""
    rng, added = np.random.default_rng(seed), np.zeros((samples, 10))
    for name, size in faults.items():
        added[ONSET:, [*LOGGED[:2], *UPSETS, *LOGGED[2:]].index(name)] = size
    u = np.pad(rng.standard_normal((samples, 2)), ((0, 0), (0, 3)))
    y = control.forced_response(PLANT, inputs=(u + added[:, :5]).T).outputs.T + added[:, 5:]
    return fidiag.dataset(u[:, :2], y + noise * rng.standard_normal(y.shape))


def example(seed, **faults):
    return log(seed, **faults).isel(time=slice(ONSET, None))


def said(model, data):
    (episode,) = fidiag.events(model.diagnose(data)).itertuples()
    return episode


@cache
def untaught(**options):
    return fit_quietly(log(0, 2000), horizon=5, **options)


@cache
def taught():
    model = untaught().learn(example(1, leak=0.5), name="leak")
    return model.learn(example(2, fouling=0.5), name="fouling")


@pytest.mark.parametrize("name", ["leak", "fouling"])
@pytest.mark.parametrize("multiple", [0.4, 1, 5])
def test_a_lesson_is_known_again_at_another_size(name, multiple):
    episode = said(taught(), log(10, **{name: 0.5 * multiple}))
    # At five times its example's size, the other lesson's scatter explains nine tenths as much.
    assert episode.channel == name
    assert episode.verdict == "isolated" or (name, multiple) == ("fouling", 5)
    assert episode.size == pytest.approx(multiple, rel=0.2)
    assert episode.start == pytest.approx(ONSET, abs=10)


def test_a_lesson_is_known_by_its_course_from_the_onset():
    ages = np.arange(SAMPLES - ONSET)
    course = {"leak": np.exp(-ages / 100), "fouling": 1 - np.exp(-ages / 200)}
    model = untaught().learn(log(1, **course), name="trip")
    half = {name: each / 2 for name, each in course.items()}
    episode = said(model, log(10, **half))
    assert (episode.channel, episode.verdict) == ("trip", "isolated")
    assert episode.size == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize("noise", [0.03, 0.1])
def test_a_lesson_keeps_its_look_far_outside_the_healthy_range(noise):
    rng = np.random.default_rng(0)

    def meters(leak):
        pump = rng.standard_normal(1000)
        flows = np.outer(pump, [1, 2, 3]) - np.multiply(leak, [0, 1, 2])
        return fidiag.dataset(pump, flows + noise * rng.standard_normal(flows.shape))

    model = fit_quietly(meters(0), horizon=3).learn(meters(1), name="leak")
    for multiple in (0.25, 0.5, 2, 4):
        episode = said(model, meters(multiple))
        assert (episode.channel, episode.verdict) == ("leak", "isolated")
        assert episode.size == pytest.approx(multiple, rel=0.25)


def test_a_lesson_is_a_hypothesis_of_single_samples():
    model = taught()
    result = model.diagnose(log(11, leak=1.0)).isel(time=slice(ONSET + 50, None))
    assert model.channels == (*LOGGED, "leak", "fouling")
    assert (result["score"].idxmax("channel") == "leak").mean() > 0.95
    assert result["size"].sel(channel="leak").median() == pytest.approx(2, rel=0.15)
    assert untaught().channels == tuple(LOGGED)


def test_discernibility_has_the_lessons_beside_the_channels():
    with pytest.warns(FidiagWarning):
        model = taught().learn(example(3, y2=1.0), name="offset")
    table = model.discernibility()
    assert table["channel"][table["taught"]].values.tolist() == ["leak", "fouling", "offset"]
    assert table["angle"].sel(channel="leak", other="fouling") > 0.05
    assert table["angle"].sel(channel="offset", other="y2") < 0.05
    assert table["other"][table["always"].sel(channel="offset")].values.tolist() == ["y2"]
    assert "'offset' looks like 'y2'" in " ".join(sentences(table))
    own = table.sel(channel=LOGGED, other=LOGGED).drop_vars("taught")
    xr.testing.assert_identical(own, untaught().discernibility())


def test_what_needs_a_fault_signal_leaves_the_lessons_out():
    data = log(11, y1=1.0)
    xr.testing.assert_identical(taught().estimate(data), untaught().estimate(data))
    xr.testing.assert_identical(taught().fault_response(), untaught().fault_response())
    xr.testing.assert_identical(fidiag.sensor_advice(taught()), fidiag.sensor_advice(untaught()))


@pytest.mark.slow
def test_an_assessment_lets_the_lessons_compete():
    model = untaught()
    for sign in (1, -1):
        with pytest.warns(FidiagWarning, match="cannot be told"):
            model = model.learn(example(3, y2=sign), name="leak")
    found = model.assess(log(0, 2000))
    assert found.attrs["refitted"]
    biases = found["verdict"].sel(channel=["y2", "y4"], kind="bias")
    assert biases.values.tolist() == ["listed", "named"]


@pytest.mark.parametrize("fault", [{"wear": 0.5}, {"wear": 20}, {"leak": -0.5}])
def test_a_fault_that_was_never_taught_gets_no_taught_name(fault):
    table = fidiag.events(taught().diagnose(log(12, **fault)))
    assert len(table)
    assert not table["channel"].isin(["leak", "fouling"]).any()


@pytest.mark.parametrize("channel", ["u1", "y1", "y4"])
def test_a_channels_fault_stays_on_the_channel(channel):
    episode = said(taught(), log(13, **{channel: 1.0}))
    assert (episode.channel, episode.verdict, episode.kind) == (channel, "isolated", "bias")


def test_lessons_raise_no_episode_in_health():
    assert fidiag.events(taught().diagnose(log(14, 5000))).empty


def test_an_example_that_is_a_channels_fault_says_so_then_and_later():
    with pytest.warns(FidiagWarning, match="'leak' cannot be told from a fault of 'y2'"):
        model = untaught().learn(example(3, y2=1.0), name="leak")
    episode = said(model, log(15, y2=0.7))
    assert {episode.channel, *episode.other_suspects} == {"leak", "y2"}
    assert "cannot be told" in model.notes[-1]
    assert model.forget("leak").notes == untaught().notes


def test_one_fault_under_two_names_says_so_then_and_later():
    with pytest.warns(FidiagWarning, match="'drip' cannot be told from the earlier lesson 'leak'"):
        model = taught().learn(example(4, leak=0.8), name="drip")
    episode = said(model, log(16, leak=0.6))
    assert {episode.channel, *episode.other_suspects} == {"leak", "drip"}
    assert model.forget("leak").lessons["alike"].tolist() == [(), ()]


def test_an_example_under_a_channels_name_teaches_its_real_look():
    """A valve that also leaks into the plant, which its command never showed."""
    assert said(untaught(), log(17, u1=0.4, wear=0.8)).channel != "u1"
    model = untaught().learn(example(5, u1=0.25, wear=0.5), name="u1")
    assert model.channels == tuple(LOGGED)
    for sign in (1, -1):
        episode = said(model, log(17, u1=0.4 * sign, wear=0.8 * sign))
        assert (episode.channel, episode.verdict) == ("u1", "isolated")


def test_a_further_example_adds_a_look_and_forgetting_undoes_all():
    model = taught().learn(example(6, wear=0.5), name="leak")
    assert model.lessons["name"].tolist() == ["leak", "fouling", "leak"]
    assert [said(model, log(18, **{x: 0.7})).channel for x in ("leak", "wear")] == ["leak"] * 2
    data, bare = log(18, leak=0.7), model.forget("leak").forget("fouling")
    xr.testing.assert_identical(bare.diagnose(data), untaught().diagnose(data))
    with pytest.raises(FidiagError, match=r"no lesson 'leek'\. Did you mean 'leak'"):
        model.forget("leek")


def test_the_healthy_start_of_an_example_is_left_out():
    lesson = untaught().learn(log(7, leak=0.5), name="leak").lessons.iloc[0]
    assert lesson["start"] == pytest.approx(ONSET, abs=10)
    assert (lesson["end"], lesson["samples"]) == (SAMPLES - 1, SAMPLES - lesson["start"])


def labelled(*parts):
    """Pairs of a label and a log, as the records of one dataset."""
    data = fidiag.dataset(*([each[side].values for _, each in parts] for side in "uy"))
    on = np.kron(np.eye(len(parts)), np.arange(SAMPLES)[:, None] >= ONSET) > 0
    names = [name for name, _ in parts]
    return data.assign(fault=(("time", "channel"), on)).assign_coords(channel=names)


def test_a_labelled_archive_teaches_all_its_faults(tmp_path):
    parts = [("leak", log(1, leak=0.5)), ("rumour", log(2)), ("y3", log(3, y3=1.0))]
    fidiag.save(labelled(*parts), tmp_path / "first.zarr")
    fidiag.save(labelled(("wear", log(4, wear=0.5))), tmp_path / "second.zarr")
    data = fidiag.read([tmp_path / "first.zarr", tmp_path / "second.zarr"])
    with pytest.warns(FidiagWarning, match="left out. The example of 'rumour' cannot be told"):
        model = untaught().learn(data)
    assert set(model.lessons["source"]) == {"first.zarr, second.zarr"}
    assert sorted(zip(model.lessons["record"], model.lessons["name"], strict=True)) == [
        (0, "leak"),
        (2, "y3"),
        (3, "wear"),
    ]
    assert [said(model, log(19, **{x: 0.7})).channel for x in ("leak", "wear")] == ["leak", "wear"]
    assert untaught().learn(data, name="wear").lessons["name"].tolist() == ["wear"]
    with pytest.raises(FidiagError, match="label several faults"):
        untaught().learn(data, name="other")


@pytest.mark.parametrize(
    ("data", "name", "message"),
    [
        (lambda: log(1).isel(time=slice(0)), "leak", "holds no samples"),
        (lambda: example(1, leak=1).isel(time=slice(12)), "leak", "too short"),
        (lambda: example(1, leak=1).where(lambda x: x["output"] != "y2"), "leak", None),
        (lambda: log(1), "leak", "cannot be told from health"),
        (lambda: example(1, leak=1).isel(output=[0, 1]), "leak", "lack the channels 'y3'"),
        (lambda: example(1, leak=1), None, "label no fault"),
        (lambda: example(1, leak=1), " ", "one line of text"),
        (lambda: example(1, leak=1), "a\nb", "one line of text"),
        (lambda: example(1, leak=1), 4, "one line of text"),
        (lambda: example(1, leak=1), "Y 1", "Did you mean 'y1'"),
        (lambda: pd.DataFrame(), "leak", "Expected a dataset"),
    ],
)
def test_a_bad_example_is_refused_and_changes_nothing(data, name, message):
    model = untaught()
    with pytest.raises(FidiagError, match=message):
        model.learn(data(), name=name)
    assert model.lessons.empty
    assert model.channels == tuple(LOGGED)


def test_a_trusted_input_cannot_be_taught():
    with pytest.raises(FidiagError, match="trusted"):
        untaught(trusted="u1").learn(example(1, u1=1.0), name="u1")


def test_a_stored_model_learns_and_keeps_its_lessons(tmp_path):
    fidiag.save(untaught(), tmp_path / "plain.zarr")
    model = fidiag.load(tmp_path / "plain.zarr").learn(example(1, leak=0.5), name="leak")
    model = model.learn(example(2, fouling=0.5), name="fouling")
    fidiag.save(model, tmp_path / "taught.zarr")
    data = log(20, leak=0.7)
    for other in (fidiag.load(tmp_path / "taught.zarr"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(other.lessons, taught().lessons)
        xr.testing.assert_identical(other.diagnose(data), taught().diagnose(data))


def test_the_monitor_and_dask_say_the_same():
    data, monitor = log(21, fouling=0.7), taught().monitor()
    for u, y in zip(data["u"].values, data["y"].values, strict=True):
        monitor.step(u, y)
    expected = fidiag.events(taught().diagnose(data))
    assert expected["channel"].tolist() == ["fouling"]
    pd.testing.assert_frame_equal(monitor.events(), expected)
    pd.testing.assert_frame_equal(fidiag.events(taught().diagnose(data.chunk(time=170))), expected)


def test_a_lesson_is_known_with_a_sensor_out():
    data = log(22, leak=1.0)
    data["y"].loc[{"output": "y5"}] = np.nan
    table = fidiag.events(taught().diagnose(data))
    assert table["channel"].tolist() == ["y5", "leak"]


def test_a_model_of_the_first_format_learns_a_new_name():
    folder = Path(__file__).parents[1] / "released" / "0.1.0"
    old, data = fidiag.load(folder / "default.zip"), fidiag.load(folder / "data.zip")
    # The record has a leak on both sides of its break.
    first, second = (data.isel(time=slice(at, at + 50)) for at in (550, 600))
    assert said(old, second).channel != "leak"
    assert said(old.learn(first, name="leak"), second).channel == "leak"
    with pytest.raises(FidiagError, match="format 1"):
        old.learn(first, name=old.outputs[0])


def known(**options):
    return fidiag.from_plant(PLANT[:, :2], horizon=6, **options)


@pytest.mark.parametrize(
    ("make", "noise"),
    [
        (lambda: untaught(generator="innovation", classifier="sequential"), 0.05),
        (lambda: untaught(generator="nonlinear"), 0.05),
        (lambda: untaught(max_faults=2), 0.05),
        (lambda: known(healthy=log(0, 2000)), 0.05),
        (known, 0),
        (lambda: fit_quietly(log(0, noise=0), horizon=6), 0),
    ],
)
def test_it_works_with_every_generator(make, noise):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FidiagWarning)
        model = make().learn(example(1, leak=0.5, noise=noise), name="leak")
    episode = said(model, log(23, leak=1.0, noise=noise))
    assert (episode.channel, episode.verdict) == ("leak", "isolated")
    other = fidiag.events(model.diagnose(log(24, wear=1.0, noise=noise)))
    assert "leak" not in other["channel"].tolist()
