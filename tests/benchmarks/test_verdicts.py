"""The scoreboard's faults, and how it judges them."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.verdicts import injected
from benchmarks.verdicts.plant import Plant, load, save
from benchmarks.verdicts.scoring import score
from fidiag.plants import _loop as loop


@pytest.fixture
def measured():
    """A plant whose sensor `b` has mean 10 and spread 2 in training."""
    train = np.tile([[0.0, 1, 8], [1, 0, 12]], (50, 1))
    held_out = np.random.default_rng(0).normal(size=(4000, 3))
    return injected.with_faults(Plant(1.0, ["u"], ["a", "b"], [], [train], [held_out], []), "b", 0)


def test_injected_faults_have_their_sizes_and_touch_nothing_else(measured):
    clean = measured.healthy[0]
    for fault in measured.faults:
        assert (fault.channel, fault.start, fault.end) == ("b", 1000, 4000)
        np.testing.assert_array_equal(fault.record[:1000], clean[:1000])
        np.testing.assert_array_equal(fault.record[:, :2], clean[:, :2])
    read, true = {fault.kind: fault.record[1000:, 2] for fault in measured.faults}, clean[1000:, 2]
    np.testing.assert_allclose(abs(read["bias"] - true), 2)
    np.testing.assert_allclose(abs(read["drift"] - true)[[0, 1500, -1]], [0, 2, 4], atol=0.01)
    np.testing.assert_allclose(read["gain"] - 10, 0.5 * (true - 10))
    assert set(read["frozen"]) == {true[0]}
    assert np.std(read["noise"] - true) == pytest.approx(1, rel=0.05)


def test_a_saved_plant_is_read_back(measured, tmp_path):
    save(measured, tmp_path, "plant")
    again = load(tmp_path, "plant")
    np.testing.assert_equal([vars(f) for f in again.faults], [vars(f) for f in measured.faults])
    np.testing.assert_equal(vars(replace(again, faults=[])), vars(replace(measured, faults=[])))


def lag(state, position, disturbance):
    return [(100 * position[0] - state[0]) / 3], [state[0]] * 3


@pytest.fixture(scope="module")
def looped():
    """A lag of unit gain, whose sensor `held` is controlled. `witness` reads the same state."""
    command = loop.Command("valve", loop.Moves(40, 60), "held", gain=0.3, reset=3)
    sensors = [loop.Sensor(name, noise=0.01) for name in ("held", "witness", "spare")]
    return loop.simulate(loop.Loop(lag, 1.0, [50], [command], sensors, [10]), seed=0)


def test_simulated_faults_act_inside_the_loop_and_the_log_holds_the_command(looped):
    spread = np.concatenate(looped.train).std(axis=0)
    after = {fault.label: fault.record[fault.start + 50 :].T for fault in looped.faults}
    assert len(after) == 4 * 5

    valve, held, witness, _ = after["bias_valve"]
    assert abs(np.median(valve - witness)) == pytest.approx(0.5 * spread[0], rel=0.01)
    valve, held, witness, _ = after["stuck_valve"]
    assert np.ptp(witness) < 0.1 < 20 < np.ptp(valve)
    valve, held, witness, _ = after["gain_held"]
    np.testing.assert_allclose(held, 0.85 * witness, atol=0.1)
    assert witness.min() > 40 / 0.85 - 0.5
    valve, held, witness, _ = after["frozen_held"]
    assert np.ptp(held) == 0
    assert np.ptp(witness) > 20
    valve, held, witness, _ = after["drift_witness"]
    assert abs(witness - held)[-1] == pytest.approx(spread[2], rel=0.02)
    valve, held, witness, _ = after["noise_witness"]
    assert np.std(witness - held) == pytest.approx(0.3 * spread[2], rel=0.1)
    for fault in looped.faults:
        assert np.ptp(fault.record[: fault.start, 1:], axis=1).max() < 0.1


@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
def test_a_gross_fault_is_named_soon_after_its_onset(looped):
    (fault,) = (fault for fault in looped.faults if fault.label == "noise_witness")
    card = score(replace(looped, healthy=[fault.record], faults=[fault, replace(fault, start=0)]))
    assert [judged.verdict.outcome for judged in card.faults] == ["named", "named"]
    assert 0 <= card.faults[0].delay < 100
    assert card.faults[1].delay is None
    assert (card.false_episodes, card.healthy_samples) == (1, 2000)
