"""Faint faults and false episodes: python -m benchmarks.sustained."""

import warnings
from collections import Counter
from dataclasses import replace

import control
import numpy as np

import fidiag
from benchmarks import protocols
from benchmarks.verdicts.scoring import score
from fidiag import paper
from fidiag._core.assessment.marks import Marks
from fidiag._core.assessment.verdicts import Truth
from fidiag.plants._benchmark import runs_of
from fidiag.plants._simulated import SIMULATED

ASKED = 50


def faint_bias(seed: int) -> str:
    """The verdict on a lasting bias of one noise deviation on y2 of the paper's plant, at 40 dB."""
    plant, rng = paper.printed_plant(), np.random.default_rng(seed)
    variance = float(fidiag.simulate(plant, 1000, seed=seed)["y"].var("time").mean()) / 1e4
    model = fidiag.fit(fidiag.simulate(plant, 1000, noise=variance, seed=rng))
    fault = fidiag.Fault("y2", "bias", variance**0.5, start=500)
    table = fidiag.events(
        model.diagnose(fidiag.simulate(plant, 1500, noise=variance, faults=fault, seed=rng))
    )
    said = [f"{row.verdict} {row.channel} {row.kind}" for row in table.itertuples()]
    return ", ".join(said) or "missed"


def held_biases(seed: int) -> list[str]:
    """The outcomes of a faint bias on each sensor that a multivariable controller holds."""
    healthy, records = protocols.held_sensors(seed)
    model = fidiag.fit(healthy)
    marks = (
        Marks.of(model.diagnose(record), [Truth(name, 600, 1600, "bias")])
        for name, record in records.items()
    )
    return [each.verdicts[0].outcome for each in marks]


def false_episodes(seed: int, samples: int) -> int:
    """On fresh healthy data of a random plant that was fitted on 1,000 samples."""
    model = fidiag.fit(protocols.weak_faults(seed).healthy)
    return len(fidiag.events(model.diagnose(protocols.fresh_healthy(seed, samples))))


def counted_beside_asked(name: str) -> tuple[int, float]:
    """The false episodes of a simulated plant, and how many `false_episodes` asked for."""
    card = score(replace(runs_of(name, 0), faults=[]), false_episodes=ASKED)
    return card.false_episodes, ASKED * card.healthy_samples / 1e5


def resting_levels(seed: int, levels: int) -> int:
    """How many rests are called a fault, with sensors whose noise is a twentieth of their step."""
    rng, step = np.random.default_rng(seed), 0.02
    plant = protocols.random_plant(seed, 3, 1, 3)

    def logged(u):
        y = control.forced_response(plant, inputs=u).outputs.T
        y = np.round(y / step + rng.standard_normal(y.shape) / 20) * step
        return fidiag.dataset(u[200:], y[200:])

    model = fidiag.fit(logged(np.repeat(rng.uniform(-1, 1, 800), 5)))
    rests = (logged(np.full(2200, level)) for level in rng.uniform(-1, 1, levels))
    verdicts = (fidiag.events(model.diagnose(rest))["verdict"] for rest in rests)
    return sum(bool((each != "unfamiliar").any()) for each in verdicts)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    print("A faint bias, 40 runs:", dict(Counter(map(faint_bias, range(40)))))
    held = Counter(outcome for seed in range(50) for outcome in held_biases(seed))
    print("A faint bias on a held sensor, 100 runs:", dict(held))
    false = sum(false_episodes(seed, 50_000) for seed in range(20))
    print("False episodes in 1,000,000 healthy samples of 20 plants:", false)
    print("False episodes, counted and asked:", {x: counted_beside_asked(x) for x in SIMULATED})
    print("Of 200 rests on 5 plants, with a fault:", sum(resting_levels(s, 40) for s in range(5)))
