import numpy as np
import pytest

import fidiag
from fidiag._api.options import ordinary_kinds
from fidiag._core.assessment.ordinary import ordinary_faults, spoilt
from fidiag._core.assessment.verdicts import Told, Truth, Verdict
from fidiag._core.data.layout import Layout
from fidiag._core.data.signals import Block
from fidiag._core.episodes.episode import Episode
from fidiag._core.isolation.verdict import Blame
from tests.plants import fit_quietly, random_plant

PLANT = random_plant(0, 3, 1, 3)

KINDS = ordinary_kinds(())


def told(blamed="", others="", start=100, stop=200):
    blames = tuple(Blame(name, 1, 1, "bias") for name in blamed)
    fields = {"other_suspects": tuple(others), "samples": 1, "record": 0, "ended": True}
    return Told(Episode(start=start, end=stop - 1, blamed=blames, **fields), start + 7)


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        ([], "missed"),
        ([told("a", "", 0, 100), told("b", "", 200, 300)], "missed"),
        ([told("a", "", 0, 101)], "named"),
        ([told("b")], "wrong"),
        ([told("a"), told("b", "c", 199, 300)], "wrong"),
        ([told("", "b", 0, 120), told("a", "", 130, 160)], "named"),
        ([told("a", "", 0, 120), told("", "b", 130, 160)], "vague"),
        ([told("b", "ca")], "listed"),
        ([told("", "ba")], "listed"),
        ([told("b", "cda")], "vague"),
    ],
)
def test_outcome_of_a_fault_on_a_from_100_to_200(found, expected):
    assert Verdict.of(Truth("a", 100, 200), found).outcome == expected


def test_an_episode_that_is_right_about_another_fault_is_not_wrong_about_this_one():
    truth = Truth("a", 100, 200)
    assert Verdict.of(truth, [told("b")], [Truth("b", 150, 160)]).outcome == "missed"
    assert Verdict.of(truth, [told("b")], [Truth("b", 0, 100)]).outcome == "wrong"


def test_only_a_named_fault_with_a_kind_can_have_the_right_one():
    def right_kind(kind, others=""):
        return Verdict.of(Truth("a", 100, 200, kind), [told("a", others)]).right_kind

    assert [right_kind("bias"), right_kind("gain"), right_kind(None)] == [True, False, None]
    assert right_kind("bias", "b") is None


@pytest.fixture(scope="module")
def model():
    return fit_quietly(fidiag.simulate(PLANT, 2000, noise=0.02, seed=0), horizon=8)


def test_score_counts_verdicts_and_waits_until_an_episode_is_raised(model):
    faults = [
        fidiag.Fault("y1", "bias", 1, start=100, record=0),
        fidiag.Fault("y2", "bias", 1e-6, start=100, record=1),
    ]
    data = fidiag.simulate(PLANT, 300, records=3, noise=0.02, faults=faults, seed=1)
    data["y"][700:, 2] += 1
    result = model.diagnose(data)
    found = fidiag.score(result, data, kinds={"y1": "bias"})
    assert found["verdicts"].to_series().to_dict() == {
        "named": 0.5,
        "listed": 0,
        "vague": 0,
        "missed": 0.5,
        "wrong": 0,
    }
    assert found["verdict_counts"].sel(channel="y2", outcome="missed") == 1
    assert (found["false_episodes"], found["right_kind"]) == (1, 1)
    raised = 100 + int(found["episode_delay"])
    assert [len(fidiag.events(result.isel(time=slice(raised + more)))) for more in (0, 1)] == [0, 1]
    assert fidiag.score(result, data)["right_kind"] == 1
    assert np.isnan(fidiag.score(result, data.drop_attrs())["right_kind"])
    for kinds, message in [("bias", "must map"), ({"z": "bias"}, "'z'"), ({"y1": "bais"}, "bias")]:
        with pytest.raises(fidiag.FidiagError, match=message):
            fidiag.score(result, data, kinds=kinds)


def test_assess_names_gross_faults_and_misses_those_below_the_noise(model):
    healthy = fidiag.simulate(PLANT, 300, noise=0.02, seed=1)
    found = model.assess(healthy, size=1e-6)
    assert (found["verdict"].sel(kind=["bias", "drift", "noise"]) == "missed").all()
    assert (found["verdict"].sel(kind="gain") == "named").all()
    assert found["verdict"].sel(kind="frozen").values.tolist() == ["", "named", "named", "named"]
    assert found["verdicts"].sel(outcome="named") == 7 / 19
    assert (found["false_episodes"], found["healthy_samples"]) == (0, 300)


def test_an_actuator_with_half_its_gain_needs_twice_the_command():
    logged = spoilt(
        np.array([4.0, 7]), KINDS["gain"], 5, 1, np.random.default_rng(0), actuator=True
    )
    assert logged.tolist() == [3, 9]


def test_a_frozen_sensor_keeps_its_holes():
    logged = spoilt(
        np.array([np.nan, 2, 3, np.nan]),
        KINDS["frozen"],
        0,
        1,
        np.random.default_rng(0),
        actuator=False,
    )
    np.testing.assert_array_equal(logged, [np.nan, 2, 2, np.nan])


def test_a_budget_is_shared_among_channels_and_kinds():
    rng, layout = np.random.default_rng(0), Layout(("u", "v"), tuple("abcdefghij"))
    block = Block(rng.normal(size=(5000, 12)), np.arange(5000) % 4990 == 0)
    faults = ordinary_faults(
        [block], layout, ["v"], np.ones(12), KINDS, horizon=5, most=11, rng=rng
    )
    assert [fault.truth.channel for fault in faults] == list("uabcdefghij")
    assert len({fault.truth.kind for fault in faults}) == 5
    assert {len(fault.block) for fault in faults} == {2495}
