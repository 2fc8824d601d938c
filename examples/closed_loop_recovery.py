"""A control loop recovers from a sensor fault, with the diagnoser running inside it.

Three tanks in a row are filled by one pump, and a PI controller holds the level of the middle one.
Its level sensor then begins to read 0.5 too high, so the controller drains the tank by as much.
The monitor names the sensor, and from then on the controller is given, in place of the reading,
the value that the other channels imply. Only healthy data are used, and no model of the tanks.
"""

import control
import numpy as np

import fidiag

DT = 1.0
NOISE = 0.005
SET_POINT = 1.0
BIAS, FAULT_START, SAMPLES = 0.5, 200, 500
CONTROLLED = "level 2"
# Samples in a row that must blame the sensor alone before it is distrusted.
PATIENCE = 3

TANKS = control.ss(
    [[-0.3, 0.2, 0], [0.2, -0.5, 0.2], [0, 0.2, -0.3]],
    [[0.5], [0], [0]],
    np.eye(3),
    0,
    inputs="pump",
    outputs=["level 1", "level 2", "level 3"],
).sample(DT)


def implied_reading(diagnoser: fidiag.Diagnoser, window: np.ndarray) -> float:
    """The sensor's newest value that makes the residual least, given the other channels."""
    kernel = diagnoser.kernel.values
    sensor = diagnoser.channels.index(CONTROLLED)
    residual = np.tensordot(kernel, window - diagnoser.operating_point.values)
    fault = np.linalg.lstsq(kernel[:, :, sensor], residual)[0]
    return float(window[-1, sensor] - fault[-1])


def run_loop(diagnoser: fidiag.Diagnoser, *, recover: bool) -> tuple[np.ndarray, int | None]:
    """The true level at each sample, and the sample at which the sensor was distrusted."""
    rng = np.random.default_rng(1)
    monitor = diagnoser.monitor()
    sensor = diagnoser.outputs.index(CONTROLLED)
    alone = np.array(diagnoser.channels) == CONTROLLED
    state, pump, integral = np.zeros(3), 0.0, 0.0
    log, levels, streak, distrusted = [], [], 0, None
    for k in range(SAMPLES):
        true = TANKS.C @ state
        measured = true + NOISE * rng.standard_normal(3)
        measured[sensor] += BIAS * (k >= FAULT_START)
        levels.append(true[sensor])
        log.append([pump, *measured])

        step = monitor.step(pump, measured)
        streak = streak + 1 if (step.suspect == alone).all() else 0
        if streak == PATIENCE and distrusted is None:
            distrusted = k
        reading = measured[sensor]
        if recover and distrusted is not None:
            reading = implied_reading(diagnoser, np.array(log[-diagnoser.horizon :]))

        state = TANKS.A @ state + TANKS.B[:, 0] * pump
        integral += DT * (SET_POINT - reading)
        pump = 0.4 * (SET_POINT - reading) + 0.05 * integral
    return np.array(levels), distrusted


def commission() -> fidiag.Diagnoser:
    return fidiag.fit(fidiag.simulate(TANKS, 3000, hold=3, noise=NOISE**2, seed=0))


def main() -> None:
    diagnoser = commission()
    print(
        f"The set point is {SET_POINT}. {CONTROLLED!r} reads {BIAS} high from sample {FAULT_START}."
    )
    levels, _ = run_loop(diagnoser, recover=False)
    print(f"Left alone, the true level settles at {levels[-100:].mean():.3f}.")
    levels, distrusted = run_loop(diagnoser, recover=True)
    print(f"With the sensor replaced at {distrusted}, it settles at {levels[-100:].mean():.3f}.")


if __name__ == "__main__":
    main()
