import csv
import doctest
import warnings
from importlib import import_module
from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import fidiag
from tests.plants import fit_quietly, random_plant, record

NAMES = ["=cmd|' /C calc'!A0", "$x^$", "weather"]


def plant():
    return random_plant(np.random.default_rng(3), states=3, inputs=3, outputs=4)


def open_loop(second=None, *, noise=0.05):
    """Three inputs that move freely. `second` makes the second one's moves from the first's."""
    rng = np.random.default_rng(0)
    u = rng.standard_normal((1500, 3))
    u[:, 1] = u[:, 1] if second is None else second(u[:, 0])
    y = control.forced_response(plant(), inputs=u.T).outputs.T
    y += noise * rng.standard_normal(y.shape)
    return fidiag.dataset(u, y, dt=0.1, inputs=NAMES, units={NAMES[1]: "%"})


@pytest.fixture(scope="module")
def model():
    return fit_quietly(open_loop(), horizon=6, trusted="weather")


@pytest.fixture(scope="module")
def test(model):
    return fidiag.experiment(model, amplitude=0.5)


def test_the_example_runs():
    assert doctest.testmod(import_module("fidiag._api.experiment")).failed == 0


def test_one_number_moves_all_but_the_trusted(test):
    assert abs(test["u"]).max("time").values.tolist() == [0.5, 0.5, 0]
    assert test["told_apart"].values.tolist() == ["yes", "yes", ""]
    assert test.attrs["duration"] == pytest.approx(0.1 * test.sizes["time"])
    assert test["time"].values[3] == 0.3
    assert any("No test is needed" in note for note in test.attrs["notes"])


@pytest.fixture(scope="module")
def known():
    return fidiag.from_plant(plant())


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(1e-9, 1e9), min_size=3, max_size=3),
    st.integers(1000, 5000),
    st.integers(0, 2**40),
)
def test_the_signal_is_bounded_balanced_and_independent(known, moves, samples, seed):
    u = fidiag.experiment(known, amplitude=moves, samples=samples, seed=seed)["u"].values / moves
    assert u.shape == (samples, 3)
    assert set(u.ravel()) == {-1, 0, 1}
    assert not u[-1].any()
    assert not u.sum(axis=0).any()
    # An integrator strays no further than the longest hold takes it.
    assert np.abs(u.cumsum(axis=0)).max() <= 32
    assert np.abs(np.corrcoef(u.T) - np.eye(3)).max() < 15 / samples**0.5


def test_it_is_reproducible_and_leaving_one_alone_changes_no_other(known):
    whole = fidiag.experiment(known, amplitude=2)
    xr.testing.assert_identical(whole, fidiag.experiment(known, amplitude=np.full(3, 2)))
    assert not whole["u"].equals(fidiag.experiment(known, amplitude=2, seed=1)["u"])
    name = known.inputs[1]
    for moves in ({name: 2}, pd.Series({name: 2}), [0, 2, 0], whole["amplitude"].sel(input=[name])):
        one = fidiag.experiment(known, amplitude=moves)["u"].values
        np.testing.assert_array_equal(one, whole["u"].values * [0, 1, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"amplitude": bad}, "finite number") for bad in (-1, np.nan, np.inf, "5", None, True)),
        ({"amplitude": [1, None, 1]}, r"of '\$x"),
        ({"amplitude": [1, 2]}, "2 values"),
        ({"amplitude": 0}, "No command may move"),
        ({"amplitude": {}}, "No command may move"),
        ({"amplitude": {"wether": 1}}, "Did you mean 'weather'"),
        ({"amplitude": 1, "samples": 50}, "at least 1000"),
        ({"amplitude": 1, "samples": 10**12}, "at most"),
        ({"amplitude": 1, "seed": -1}, "seed"),
    ],
)
def test_bad_arguments_are_refused(model, options, message):
    with pytest.raises(fidiag.FidiagError, match=message):
        fidiag.experiment(model, **options)


def test_it_takes_a_diagnoser_with_commands():
    outputs = fidiag.dataset(None, open_loop()["y"].values)
    with pytest.raises(fidiag.FidiagError, match="no commands"):
        fidiag.experiment(fit_quietly(outputs, horizon=4), amplitude=1)
    with pytest.raises(fidiag.FidiagError, match="A Diagnoser is needed"):
        fidiag.experiment(outputs, amplitude=1)


def test_a_loaded_model_plans_the_same(model, test, tmp_path):
    fidiag.save(model, tmp_path / "model.zip")
    loaded = fidiag.load(tmp_path / "model.zip")
    xr.testing.assert_identical(fidiag.experiment(loaded, amplitude=0.5), test)


@pytest.mark.parametrize("name", ["default", "from_plant", "two_sensors"])
def test_released_models_plan_a_test(name):
    old = fidiag.load(Path(__file__).parents[1] / "released" / "0.1.0" / f"{name}.zip")
    test = fidiag.experiment(old, amplitude=1)
    assert abs(test["u"]).max() == 1
    assert ("duration" in test.attrs) == (old.dt is not None)


@pytest.mark.parametrize("generator", ["nonlinear", "observer"])
def test_generators_that_run_themselves(generator):
    system = control.ss([[0.8, 0.1], [0, 0.5]], [[1], [0.5]], [[1, 0], [0, 1], [1, -1]], 0, True)
    if generator == "observer":
        system.update_names(inputs=["u1"], outputs=["y1", "y2", "y3"])
        generator = fidiag.generator("observer", plant=system)
    fitted = fit_quietly(record(system, 1200, 0, noise=0.05), horizon=6, generator=generator)
    test = fidiag.experiment(fitted, amplitude=1)
    assert test["told_apart"].item() == "yes"
    assert test.attrs["time_unit"] == "sample"


def test_twin_actuators_stay_alike_whatever_the_test():
    twins = control.ss([[0.8, 0], [0, 0.3]], [[1, 2], [0.5, 1]], np.eye(2), 0, True)
    with warnings.catch_warnings(action="ignore"):
        models = fidiag.from_plant(twins), fidiag.fit(record(twins, 1500, 0, noise=0.05), horizon=6)
    for each in models:
        test = fidiag.experiment(each, amplitude=100)
        assert test["told_apart"].values.tolist() == ["no", "no"]
        assert repr(each.inputs[1]) in test["reason"].values[0]


@pytest.mark.parametrize("second", [np.zeros_like, np.negative], ids=["still", "tied"])
def test_an_unexcited_command_that_is_left_alone_spoils_the_others(second):
    fitted = fit_quietly(open_loop(second), horizon=6)
    assert any("fidiag experiment" in note for note in fitted.notes)
    test = fidiag.experiment(fitted, amplitude=[1, 0, 1])
    assert set(test["told_apart"].values) == {"no"}
    assert repr(NAMES[1]) in test["reason"].values[2]
    assert "no" not in fidiag.experiment(fitted, amplitude=1)["told_apart"].values


def test_against_noise_four_times_as_long_a_test_needs_half_the_move():
    faint = open_loop(lambda first: 0.006 * np.roll(first, 700), noise=0.1)
    fitted = fit_quietly(faint, horizon=6, trusted=[NAMES[0], NAMES[2]])
    short, long = (
        fidiag.experiment(fitted, amplitude=[0, 1, 0], samples=samples)["needed"].values[1]
        for samples in (2000, 8000)
    )
    assert 0 < long == pytest.approx(short / 2, rel=0.1)
    usual, longer = (fidiag.experiment(fitted, amplitude=[0, move, 0]) for move in (1, long))
    assert longer.sizes["time"] > 3 * usual.sizes["time"]


def test_names_stay_text_in_the_csv_and_the_picture(test, tmp_path):
    fidiag.to_csv(test, tmp_path / "test.csv")
    header, *rows = csv.reader((tmp_path / "test.csv").read_text().splitlines())
    assert header == ["time [s]", f"'{NAMES[0]}", "$x^$ [%]", "weather"]
    np.testing.assert_array_equal(np.array(rows, float)[:, 1:], test["u"].values)
    figure = Figure()
    axes = fidiag.plot.experiment(test, ax=figure.add_subplot())
    figure.savefig(tmp_path / "test.png")  # as mathematics, $x^$ would raise here
    assert [ax.get_title("left") for ax in axes] == [f"Add to {name}" for name in NAMES]
    assert set(axes[0].lines[-1].get_ydata()) == {-0.5, 0, 0.5}


def test_models_with_lessons_or_process_faults_plan_a_test(model, test):
    example = open_loop()
    example["y"][300:] += [1, -1, 2, 0]
    with warnings.catch_warnings(action="ignore"):
        taught = model.learn(example.isel(time=slice(300, 900)), name="leak")
    assert fidiag.experiment(taught, amplitude=0.5)["u"].equals(test["u"])
    leaky = fidiag.from_plant(plant(), process_faults={"leak": (np.eye(3, 1), np.zeros((4, 1)))})
    assert fidiag.experiment(leaky, amplitude=1)["told_apart"].size == 3
