"""A leak on the tanks of the scoreboard. The truth is that of their records."""

import pytest

import fidiag
from benchmarks.verdicts.plant import load
from tests.plants import fit_quietly


@pytest.mark.slow
def test_the_leak_is_named_and_the_meters_faults_stay_on_the_meter(shared_data):
    plant = load(shared_data / "field", "day_tanks")
    faults = {fault.label: fault for fault in plant.faults}
    leak = faults["leak"].record[faults["leak"].start : faults["leak"].end]
    first, second = (
        plant.dataset(half) for half in (leak[: len(leak) // 2], leak[len(leak) // 2 :])
    )
    model = fit_quietly(plant.dataset(*plant.train)).learn(first, name="leak")
    meter = [plant.dataset(faults[label].record) for label in ("gain_outflow", "noisy_outflow")]
    for data, truth in zip([second, *meter], ["leak", "outflow", "outflow"], strict=True):
        (episode,) = fidiag.events(model.diagnose(data)).itertuples()
        assert (episode.channel, episode.verdict) == (truth, "isolated")
