"""Draw the picture of docs/pictures.md: three simulated tanks in a row, with two faults.

python docs/images/diagnosis.py docs/images/diagnosis.png
"""

import sys

import control
import numpy as np
from matplotlib.figure import Figure

import fidiag

TANKS = control.ss(
    [[-0.3, 0.2, 0], [0.2, -0.5, 0.2], [0, 0.2, -0.3]],
    [[0.5], [0], [0]],
    np.eye(3),
    0,
    inputs="pump",
    outputs=["level 1", "level 2", "level 3"],
).sample(1.0)


def main(path: str = "diagnosis.png") -> Figure:
    run = {"noise": 0.02**2, "hold": 15}
    healthy = fidiag.simulate(TANKS, 6000, seed=1, **run)
    faults = [
        fidiag.Fault("level 2", "bias", 0.2, start=100, stop=240),
        fidiag.Fault("pump", "ramp", -0.3, start=360, stop=520),
    ]
    today = fidiag.simulate(TANKS, 600, faults=faults, seed=2, **run)
    result = fidiag.fit(healthy, horizon=10).diagnose(today)
    figure = fidiag.plot.diagnosis(result, today)[0].figure
    figure.savefig(path, dpi=110)
    return figure


if __name__ == "__main__":
    main(*sys.argv[1:2])
