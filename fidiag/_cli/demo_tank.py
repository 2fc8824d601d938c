"""The demo's nonlinear plant: a tank that a valve fills and gravity drains."""

import numpy as np
import pandas as pd

from fidiag._core.checks import Flags

_STEP, _SAMPLES_A_DAY = 10, 8640
OUTPUTS = ["level", "flow", "pressure"]
FAULTS = (
    "the flow meter reads 0.3 l/s too high from 04:00 to 07:00",
    "the valve is stuck from 11:00 to 14:00",
    "the level sensor is frozen from 20:00 on",
)


def tank_logs() -> dict[str, pd.DataFrame]:
    return {
        "healthy.csv": tank_log("2026-03-06", 2, seed=0),
        "today.csv": tank_log("2026-03-09", 1, seed=1, faulty=True),
    }


def tank_log(first_day: str, days: int, *, seed: int, faulty: bool = False) -> pd.DataFrame:
    """The inflow grows faster than the valve opens, and the outflow as the root of the level."""
    rng = np.random.default_rng(seed)
    time = pd.date_range(first_day, periods=days * _SAMPLES_A_DAY, freq=f"{_STEP}s")

    def during(start: int, end: int) -> Flags:
        return np.asarray((time.hour >= start) & (time.hour < end) & faulty)

    command = rng.uniform(35, 75, len(time) // 60).repeat(60).round(1)
    opening = pd.Series(command).mask(during(11, 14)).ffill().to_numpy()
    inflow, level = 5 * (opening / 100) ** 1.5, np.ones(len(time))
    for k in range(1, len(time)):
        # The tank has a floor of 0.2 m², and flows are in litres.
        level[k] = level[k - 1] + _STEP * (inflow[k - 1] - 2 * level[k - 1] ** 0.5) / 200
    readings = {
        "level [m]": pd.Series(rng.normal(level, 0.004)).mask(during(20, 24)).ffill(),
        "flow [l/s]": rng.normal(2 * level**0.5, 0.015) + 0.3 * during(4, 7),
        "pressure [kPa]": rng.normal(9.81 * level, 0.05),
    }
    return pd.DataFrame({"time": time, "valve [%]": command} | readings).round(
        dict.fromkeys(readings, 4)
    )
