"""The monitor puts its decisions off, yet each step says what `diagnose` says of that sample."""

import numpy as np
import pytest

import fidiag
from tests.core.verdicts.plants import PLANT, healthy
from tests.plants import record

SAMPLES = 1300


def troubled(seed):
    """Brief and lasting troubles of every sort, which may overlap."""
    rng, data = np.random.default_rng(seed), healthy(seed, SAMPLES)
    y = data["y"].values
    for trouble in rng.permutation(6):
        start, channel = rng.integers(SAMPLES), rng.integers(y.shape[1])
        part = y[start : start + rng.choice([3, 14, 70, 250]), channel]
        part[:] = (part + 3, part - 2, part + 0.2, part[0], np.nan, 0.7 * part)[trouble]
    return data


@pytest.mark.parametrize(("seed", "horizon"), [(0, 3), (1, 8), (2, 20), (5, 20)])
def test_each_step_has_the_episode_and_the_evidence_of_the_batch(seed, horizon):
    diagnoser = fidiag.fit(record(PLANT, 2000, 0, noise=0.1, dt=2.0), horizon=horizon)
    data, monitor = troubled(seed), diagnoser.monitor()
    steps = [monitor.step(u, y) for u, y in zip(data["u"].values, data["y"].values, strict=True)]
    expected = diagnoser.diagnose(data)
    assert expected["episode"].max() > 1
    assert [step.episode for step in steps] == expected["episode"].values.tolist()
    assert [step.sustained for step in steps] == pytest.approx(expected["sustained"].values)
    assert monitor.events()["end"].tolist() == fidiag.events(expected)["end"].tolist()
