"""How well the `intersection` analyzer finds a planted zero in noisy data.

Run it as `python -m benchmarks.discernibility`.
"""

import warnings
from collections import Counter
from functools import partial
from typing import Any

import control
import numpy as np

import fidiag
from benchmarks.protocols import random_plant
from fidiag import paper

SEEDS = range(1000, 1100)
DEVIATIONS = (0.001, 0.01, 0.05, 0.2, 0.5)
DECIBELS = (30, 40, 55, 70, 85, 100, 120, 160)
HORIZON = 10


def planted(plant: Any, zero: float, *, but: int | None = None) -> Any:
    """The plant with a real zero from its first input to all outputs, or to all `but` one."""
    state = np.linalg.solve(zero * np.eye(plant.nstates) - plant.A, plant.B[:, 0])
    gain = plant.C @ state + plant.D[:, 0]
    if but is not None:
        gain[but] = 0
    c = plant.C - np.outer(gain, state) / (state @ state)
    names = {"inputs": plant.input_labels, "outputs": plant.output_labels}
    return control.ss(plant.A, plant.B, c, plant.D, plant.dt, **names)


def trial(seed: int, deviation: float) -> dict[str, bool]:
    """The zero lies between u1 and every output but y2, so u1 and y2 share one direction."""
    zero = np.random.default_rng([seed, 7]).uniform(-1, 1)
    plant = planted(random_plant(seed, 4, 2, 4), zero, but=1)
    healthy = fidiag.simulate(plant, 3000, u="white", noise=deviation**2, seed=seed)
    diagnoser = fidiag.fit(healthy, horizon=HORIZON)
    table = diagnoser.discernibility()
    pair = table.sel(channel="u1", other="y2")
    return {
        "table right": bool(fidiag.verify(diagnoser, plant)["agrees"].all()),
        "zero found": bool(pair["zeros"].notnull().any()),
        "within its error": bool((abs(pair["zeros"] - zero) <= pair["zero_error"]).any()),
        "marked uncertain": bool(pair["uncertain"].any()),
    }


def repaired_log(decibels: float, seed: int, *, coloured: bool = False) -> Any:
    """2,000 samples of the repaired plant, with white noise or the paper's this far below them."""
    run = partial(fidiag.simulate, paper.repaired_plant(), 2000, seed=seed)
    variances = run()["y"].values.var(axis=0) / 10 ** (decibels / 10)
    if not coloured:
        return run(noise=np.diag(variances))
    run = partial(run, noise_gain=paper.NOISE_GAIN)
    unit = run(amplitude=0, noise=paper.INNOVATION_COVARIANCE)["y"].values.var(axis=0)
    return run(noise=paper.INNOVATION_COVARIANCE * variances.sum() / unit.sum())


def finds_the_papers_zero(decibels: float, seed: int) -> bool:
    """Whether u1 and y2 share one direction, with a zero near 0.95 that is not in doubt."""
    model = fidiag.fit(repaired_log(decibels, seed, coloured=seed % 2 == 1), horizon=HORIZON)
    pair = model.discernibility().sel(channel="u1", other="y2")
    near = abs(pair["zeros"][0] - 0.95) < 0.01
    return bool(pair["dimension"] == 1 and near and not pair["uncertain"].any())


def main() -> None:
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    for deviation in DEVIATIONS:
        counts: Counter[str] = Counter()
        for seed in SEEDS:
            counts.update({key: int(met) for key, met in trial(seed, deviation).items()})
        print(f"noise {deviation:<6}", *(f"{key}: {n}/{len(SEEDS)}" for key, n in counts.items()))
    for decibels in DECIBELS:
        right = sum(finds_the_papers_zero(decibels, seed) for seed in range(20))
        print(f"repaired plant at {decibels} dB: right in {right}/20")


if __name__ == "__main__":
    main()
