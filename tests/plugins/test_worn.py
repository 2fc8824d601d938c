"""The kinds of worn equipment: made, found, sized and told."""

import pickle
import re
from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import fidiag
from fidiag import Fault, FidiagError, plugin
from fidiag._core.assessment.verdicts import told_by
from fidiag._words.episodes import Teller
from fidiag_kinds.wiring import Dropouts

DT = 2.0
PLANT = control.ss(
    [[0.85, 0], [0.15, 0.8]], [[0.15], [0]], [[1, 0], [0, 1], [0.5, -1.5]], 0, DT,
    inputs=["valve"], outputs=["flow", "level", "heat"],
)  # fmt: skip
PI = control.ss(1, 1, 0.06, 0.5, DT, inputs=["level"], outputs=["valve"])
TELLER = Teller(units={"valve": "%"}, inputs=["valve"], outputs=PLANT.output_labels, timed=False)
SIGNALS = st.lists(st.floats(-9, 9), min_size=2, max_size=30).map(np.array)


def run(*faults, samples=700, seed=1):
    levels = np.random.default_rng(seed).uniform(2, 8, samples // 50 + 2)
    wanted = np.interp(np.arange(samples), 50 * np.arange(len(levels)), levels)
    return fidiag.simulate(
        PLANT, samples, amplitude=0.3, hold=5, noise=4e-4, controller=PI,
        reference=np.outer(wanted, [0, 1, 0]), faults=faults, seed=seed,
    )  # fmt: skip


@cache
def model():
    return fidiag.fit(run(samples=3000, seed=0), horizon=6, generator="innovation")


def longest(data):
    episodes = [each.episode for each in told_by(model().diagnose(data))]
    return max(episodes, key=lambda each: each.end - each.start)


def delivered(commands, fault):
    wire = control.ss([], [], [], 1, 1)
    return fidiag.simulate(wire, u=np.asarray(commands, float)[:, None], faults=fault)[
        "y"
    ].values.ravel()


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        (Fault("u[0]", "backlash", 2), [0, 0, 1, 2, 2, 2, 1]),
        (Fault("u[0]", "stiction", 1.5), [0, 0, 2, 2, 2, 2, 0]),
        (Fault("u[0]", "clipped", 2), [0, 1, 2, 2, 2, 1, 0]),
        (Fault("y[0]", "clipped", -1, at=1.5), [1.5, 1.5, 2, 3, 2, 1.5, 1.5]),
    ],
)
def test_what_a_worn_channel_makes_of_a_triangle(fault, expected):
    assert delivered([0, 1, 2, 3, 2, 1, 0], fault).tolist() == expected


def test_a_lag_is_a_first_order_filter():
    commands, pole = np.append(0, np.random.default_rng(0).normal(size=40)), np.exp(-1 / 7)
    expected = lfilter([1 - pole], [1, -pole], commands)
    np.testing.assert_allclose(delivered(commands, Fault("y[0]", "lag", 7)), expected, atol=1e-12)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(SIGNALS, st.sampled_from(["backlash", "lag"]), st.floats(0.1, 5))
def test_injected_commands_would_have_led_to_the_logged_positions(positions, kind, size):
    logged = fidiag.inject(fidiag.dataset(positions, positions), Fault("u1", kind, size))
    again = delivered(logged["u"].values.ravel(), Fault("u[0]", kind, size))
    np.testing.assert_allclose(again, positions, atol=1e-9)


def test_the_controller_answers_what_a_worn_loop_really_does():
    faults = (
        Fault("valve", "stiction", 0.5, start=30),
        Fault("level", "swapped", other="flow", start=60),
    )
    data = run(*faults, samples=120)
    commands, readings, errors = (data[name].values for name in ("u", "y", "fault_signal"))
    positions, truth = commands[:, 0] + errors[:, 0], readings - errors[:, 1:]
    np.testing.assert_allclose(
        positions, delivered(commands[:, 0], replace(faults[0], channel="u[0]"))
    )
    np.testing.assert_allclose(readings[60:], truth[60:, [1, 0, 2]], atol=1e-12)
    # By linearity, adding the same errors as plain signals must give the same run.
    names = ["valve", "flow", "level"]
    same = run(*(Fault(name, signal=errors[:, at]) for at, name in enumerate(names)), samples=120)
    np.testing.assert_allclose(same["u"], commands, atol=1e-9)
    assert data["fault"].values[-1].tolist() == [True, True, True, False]


def test_holes_stay_holes_and_keep_the_memory():
    data = fidiag.dataset(np.zeros(4), [0, 4, np.nan, 4])
    found = fidiag.inject(data, Fault("y1", "lag", 1 / np.log(2)))["y"].values.ravel()
    np.testing.assert_allclose(found, [0, 2, np.nan, 3])


@pytest.mark.parametrize(
    ("fault", "amount", "words"),
    [
        (Fault("valve", "backlash", 1.0), 1.0, "stands still until its command has moved about"),
        (Fault("valve", "stiction", 1.0), 1.0, "sticks until its command has moved about"),
        (Fault("valve", "lag", 10), 10 * DT, "supply of air"),
        (Fault("valve", "clipped", 8.0), 8.0, "end stops"),
        (Fault("flow", "lag", 15), 15 * DT, "fouling"),
        (Fault("level", "lag", 5), 5 * DT, "seconds, since"),
        (Fault("flow", "clipped", 4.5), 4.5, "flow .* clipped at 4.5 .* transmitter"),
        (Fault("heat", "clipped", -1, at=-3.5), -3.5, "clipped at -3.5"),
        (Fault("level", "dropouts", 0.1), 0.1, "% of its readings.*loose contact"),
    ],
)
def test_each_kind_is_named_sized_and_told_inside_a_loop(fault, amount, words):
    episode = longest(run(replace(fault, start=200)))
    (blame,) = episode.blamed
    assert (blame.channel, blame.kind) == (fault.channel, fault.kind)
    assert blame.amount == pytest.approx(amount, rel=1 / 3)
    assert re.search(words, str(TELLER.tell(replace(episode, ended=False))))


@pytest.mark.parametrize("start", [0, 200])
def test_a_swap_has_a_row_for_each_sensor_and_is_told_once(start):
    result = model().diagnose(run(Fault("flow", "swapped", other="heat", start=start)))
    table = fidiag.events(result)
    assert table[["channel", "kind", "id"]].values.tolist() == [
        ["flow", "swapped", 1],
        ["heat", "swapped", 1],
    ]
    told = TELLER.tell(told_by(result)[0].episode)
    assert told.finding.startswith("flow was swapped with heat from")
    assert "wires" in told.step


def test_a_sensor_that_froze_at_its_peak_may_be_clipped_and_that_is_said():
    peak = 250 + int(run()["y"].values[250:450, 0].argmax())
    data = run(Fault("flow", "frozen", start=peak + 1)).isel(time=slice(peak - 100, None))
    episode = longest(data)
    assert [(x.kind, x.other_kind) for x in episode.blamed] == [("frozen", "clipped")]
    assert "cannot tell the kind 'frozen' from 'clipped'" in str(TELLER.tell(episode))
    result = model().diagnose(data)
    assert fidiag.events(result)["other_kind"].dropna().tolist() == ["clipped"]
    assert fidiag.events(result.drop_vars("episode_other_kind"))["other_kind"].isna().all()


@pytest.mark.slow
def test_an_assessment_injects_the_kinds_that_it_is_asked_for():
    found = model().assess(run(samples=500), kinds=["backlash", "dropouts", "swapped"], faults=4)
    table = found["verdict"].to_pandas()
    assert table.columns.tolist() == ["backlash", "dropouts", "swapped"]
    assert table["backlash"].tolist() == ["named", "", "", ""]
    assert found["verdicts"].sel(outcome="named") == found["right_kind"] == 1
    with pytest.raises(FidiagError, match="cannot be injected"):
        model().assess(run(), kinds="stuck")


class RateLimit:
    def effect(self, fault, samples, rng):
        return plugin.Effect(step=lambda v, last: last + np.clip(v - last, -fault.size, fault.size))

    def shapes(self, trace, onset):
        return ()

    def phrase(self, found):
        return "too slow"


def test_a_fault_takes_an_instance_of_the_users_own_kind():
    fault = pickle.loads(pickle.dumps(replace(Fault("u[0]", RateLimit()), size=2)))
    assert fault.kind == "RateLimit"
    assert delivered([0, 5, 5, 5, 0], fault).tolist() == [0, 2, 4, 5, 3]


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        (lambda: Fault("valve", "backlash", 0), "above 0"),
        (lambda: Fault("flow", "lag", -3), "in samples"),
        (lambda: Fault("flow", "dropouts", 5), "0.05 is 5 %"),
        (lambda: Fault("flow", "clipped", 3, at=4), "size=-1"),
        (lambda: Fault("flow", "swapped"), "other="),
        (lambda: Fault("flow", "bias", other="heat"), "is for a 'swapped'"),
        (lambda: Fault("flow", "swapped", other="valve"), "two sensors"),
        (lambda: Fault("flow", "swapped", other="haet"), "heat"),
        (lambda: Fault("flow", RateLimit), "instance"),
        (lambda: [Fault("flow", "lag", 3), Fault("flow", "clipped")], "order would matter"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(faults, message):
    with pytest.raises(FidiagError, match=message):
        fidiag.inject(run(samples=20), faults())


@pytest.mark.parametrize("ramp", [1, 40])
def test_a_rest_at_zero_does_not_count_as_dropouts(ramp):
    rng = np.random.default_rng(0)
    true = np.interp(np.arange(1000), [400 - ramp, 400, 600, 600 + ramp], [5, 0, 0, 5])
    values = np.round(true + 0.01 * rng.standard_normal(1000) * (true > 0), 2)
    values[::20] = 0
    trace = plugin.Trace(
        values=values, actuator=False, centre=4, spread=2, dt=1, repeats=0, healthy_repeats=200,
        low=0, high=5, noise=0.01, rounding=0.01,
    )  # fmt: skip
    assert next(Dropouts().shapes(trace, 0)).amount(1) == pytest.approx(0.05, rel=0.1)


def test_dropouts_are_not_mistaken_for_the_flicker_of_a_coarse_reading():
    values = 26 + 0.2 * (np.arange(600) // 10 % 2)
    values[[403, 446, 485, 527]] = 0
    trace = plugin.Trace(
        values=values, actuator=False, centre=26, spread=2, dt=1, repeats=0, healthy_repeats=50,
        low=20, high=30, noise=0.01,
    )  # fmt: skip
    shape = next(Dropouts().shapes(trace, 400))
    assert np.flatnonzero(shape.scaled).tolist() == [403, 446, 485, 527]
