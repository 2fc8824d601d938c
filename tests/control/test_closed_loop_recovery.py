import pytest

from examples import closed_loop_recovery as example


@pytest.mark.slow
def test_the_loop_recovers_only_when_it_heeds_the_diagnoser():
    diagnoser = example.commission()
    misled, _ = example.run_loop(diagnoser, recover=False)
    recovered, distrusted = example.run_loop(diagnoser, recover=True)
    assert misled[-100:] == pytest.approx(example.SET_POINT - example.BIAS, abs=0.02)
    assert recovered[-100:] == pytest.approx(example.SET_POINT, abs=0.02)
    assert example.FAULT_START < distrusted < example.FAULT_START + 32
