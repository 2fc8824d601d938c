"""A control loop recovers from a sensor fault, with the diagnoser running inside it.

Three tanks in a row are filled by one pump, and a PI controller holds the level of the middle one.
Its level sensor then begins to read 0.5 too high, so the controller drains the tank by as much.
The diagnoser names the sensor, and from then on the controller is given, in place of the reading,
the value that the other channels imply. Only healthy data are used, and no model of the tanks.
"""

import control
import numpy as np

import fidiag

DT = 1.0
NOISE = 0.005
SET_POINT = 1.0
BIAS, FAULT_START, SAMPLES = 0.5, 200, 500
LEVELS = ["level 1", "level 2", "level 3"]
CONTROLLED = "level 2"

TANKS = control.ss(
    [[-0.3, 0.2, 0], [0.2, -0.5, 0.2], [0, 0.2, -0.3]],
    [[0.5], [0], [0]],
    np.eye(3),
    0,
    inputs="pump",
    outputs=LEVELS,
).sample(DT)
PI = control.ss(1, DT, 0.05, 0.45, DT, inputs="error", outputs="pump")


def closed_loop(diagnoser: fidiag.Diagnoser, *, recover: bool) -> control.InterconnectedSystem:
    """From the sensors' errors to the true level, and to whether its sensor is blamed."""
    at, true = diagnoser.channels.index(CONTROLLED), LEVELS.index(CONTROLLED)
    blamed, expected = f"blamed[{at}]", f"expected[{at}]"
    tanks = control.ss(TANKS, outputs=[f"true[{index}]" for index in range(3)], name="tanks")
    sensors = control.ss(
        [], [], [], np.hstack([np.eye(3), np.eye(3)]), DT,
        inputs=[*tanks.output_labels, "e[0]", "e[1]", "e[2]"], outputs=LEVELS,
    )  # fmt: skip

    def error(t, x, u, params):
        reading, is_blamed, stand_in = u
        return SET_POINT - (stand_in if recover and is_blamed else reading)

    switch = control.nlsys(
        None, error, inputs=[CONTROLLED, blamed, expected], outputs="error", dt=DT
    )
    return control.interconnect(
        [tanks, sensors, switch, PI, diagnoser.to_nlsys(episodes=True)],
        inplist="e",
        outlist=[f"true[{true}]", blamed],
        check_unused=False,
    )


def run_loop(diagnoser: fidiag.Diagnoser, *, recover: bool) -> tuple[np.ndarray, int]:
    """The true level at each sample, and the sample at which the sensor was blamed."""
    errors = NOISE * np.random.default_rng(1).standard_normal((3, SAMPLES))
    errors[LEVELS.index(CONTROLLED), FAULT_START:] += BIAS
    loop = closed_loop(diagnoser, recover=recover)
    level, blamed = control.input_output_response(loop, DT * np.arange(SAMPLES), errors).outputs
    return level, int(blamed.argmax())


def commission() -> fidiag.Diagnoser:
    return fidiag.fit(fidiag.simulate(TANKS, 3000, hold=3, noise=NOISE**2, seed=0))


def main() -> None:
    diagnoser = commission()
    print(
        f"The set point is {SET_POINT}. {CONTROLLED!r} reads {BIAS} high from sample {FAULT_START}."
    )
    levels, _ = run_loop(diagnoser, recover=False)
    print(f"Left alone, the true level settles at {levels[-100:].mean():.3f}.")
    levels, blamed = run_loop(diagnoser, recover=True)
    print(f"With the sensor replaced at {blamed}, it settles at {levels[-100:].mean():.3f}.")


if __name__ == "__main__":
    main()
