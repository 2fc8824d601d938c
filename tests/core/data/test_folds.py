import numpy as np
import pytest

import fidiag
from fidiag._core.data.folds import Shaking
from tests.plants import fit_quietly


def commands(start, stop):
    """A jittering command with a test signal, one that an operator steps, and one that rests."""
    rng = np.random.default_rng(0)
    values = np.zeros((12_000, 3))
    values[:, 0] = rng.normal(0, 0.1, 12_000)
    values[start:stop, 0] += np.repeat(rng.choice([-1, 1], 1200), 10)[: stop - start]
    values[:, 1] = np.repeat(rng.uniform(0, 50, 60), 200)
    return values


@pytest.mark.parametrize("start", [0, 4321, 10_000])
def test_every_fold_gets_its_share_of_a_test(start):
    values = commands(start, start + 2000)
    values[2500:3500] = np.nan
    shaking = Shaking.of(values, 3)
    assert shaking.inputs.tolist() == [True, False, False]
    assert not shaking.answering.any()
    fold = shaking.folds(~np.isnan(values[:, 0]), 5)
    assert np.bincount(fold[start : start + 2000]).min() > 200


@pytest.mark.parametrize("stop", [0, 300, 12_000], ids=["never", "a burst", "always"])
def test_without_a_test_the_folds_are_contiguous(stop):
    shaking = Shaking.of(commands(0, stop), 3)
    assert not shaking.inputs.any()
    fold = shaking.folds(np.ones(12_000, bool), 4)
    assert (np.diff(fold) >= 0).all()
    np.testing.assert_allclose(np.bincount(fold), 3000, atol=1)


@pytest.mark.parametrize("size", [1, 0.01], ids=["plain", "below the jitter"])
def test_a_test_in_a_linear_loop_does_not_deafen_the_model(size):
    rng = np.random.default_rng(1)
    added = size * np.append(np.zeros(8500), np.repeat(rng.choice([-1, 1], 150), 10))
    level, valve = np.zeros((2, len(added) + 1))
    for k, move in enumerate(added):
        valve[k] = move - 0.5 * level[k]
        level[k + 1] = 0.9 * level[k] + 0.4 * valve[k] + rng.normal(0, 0.1)
    flow = np.roll(valve, 1) + rng.normal(0, 0.05, len(valve))
    assert Shaking.of(np.c_[valve, level, flow], 1).answering.item()
    model = fit_quietly(fidiag.dataset(valve[:-1], np.c_[level, flow][:-1]), horizon=8)
    # At worst all of the residual's energy lies in the test's jumps: every twentieth sample of 15 %
    # of the data. A fold that held the whole test would put the threshold in the millions.
    assert model.threshold < model.kernel.sizes["residual"] * 20 / 0.15
