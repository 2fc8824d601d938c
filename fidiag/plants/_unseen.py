"""Two more plants, kept out of sight while the method is designed. Do not tune on them."""

import numpy as np

from fidiag._core.checks import Floats
from fidiag.plants._loop import Command, Loop, Moves, Rates, Sensor, Stops
from fidiag.plants._simulated import root


def membrane(state: Floats, position: Floats, disturbance: Floats) -> Rates:
    """A reverse osmosis skid. Pressures are in bar, flows in m³/h and salt in g/l.

    The pump follows its curve, and salt builds up at the membrane as more water is recovered.
    """
    speed, opening, pressure, salt, product_salt = state
    drive, valve = position
    temperature, salinity = disturbance
    feed = 5.5 * root(np.maximum(30 * speed**2 + 2 - pressure, 0))
    permeate = 0.75 * (1 + 0.02 * temperature) * np.maximum(pressure - 0.75 * salt, 0)
    reject = 3.6 * opening**1.3 * root(pressure)
    rates = (
        (drive - speed) / 4,
        (valve - opening) / 6,
        (feed - permeate - reject) / 9,
        (feed * (2 + 0.04 * salinity) - reject * salt) / 400,
        (0.06 * salt / (0.5 + permeate) - product_salt) / 25,
    )
    power = 0.4 + 9 * speed**3 + 0.03 * feed * pressure
    return rates, (pressure, permeate, reject, 2000 * product_salt, power, 18 + 2 * temperature)


MEMBRANE = Loop(
    membrane,
    dt=1.0,
    state=(0.7, 0.5, 12, 4.5, 0.04),
    commands=(
        Command("pump", Moves(4.5, 8.5, hold=320, ramp=25), "permeate", gain=2.0, reset=10),
        Command("reject_valve", Moves(38, 68, hold=230, ramp=8)),
    ),
    sensors=(
        Sensor("pressure", noise=0.04, step=0.05),
        Sensor("permeate", noise=0.04),
        Sensor("reject", noise=0.06, step=0.01),
        Sensor("conductivity", noise=0.5, step=1, delay=6),
        Sensor("power", noise=0.05, step=0.01),
        Sensor("T_feed", noise=0.05, step=0.1, trusted=True),
    ),
    disturbances=(2000, 700),
    substeps=3,
)


def dryer(state: Floats, position: Floats, disturbance: Floats) -> Rates:
    """A belt dryer with a burner and a fan. Wet goods cool the air, and dry ever more slowly."""
    flame, fan, hot, exhaust, moisture, vapour = state
    burner, fan_drive, belt = position
    ambient, wetness = disturbance
    outside, air, load = 15 + 2 * ambient, 0.15 + 1.6 * fan, 0.1 + belt
    drying = 0.016 * np.maximum(hot - 35, 0) * air**0.6 * moisture / (12 + moisture)
    rates = (
        (burner - flame) / 8,
        (fan_drive - fan) / 5,
        (260 * flame - air * (hot - outside) - 0.1 * (hot - 20)) / 45,
        (hot - 75 * drying / air - 0.15 * (hot - 20) - exhaust) / 60,
        (load * (40 + 0.8 * wetness - moisture) - 22 * drying) / 70,
        (8 + 45 * drying / air - vapour) / 20,
    )
    return rates, (hot, exhaust, moisture, vapour, 120 * air**2 * 380 / (273 + hot))


DRYER = Loop(
    dryer,
    dt=3.0,
    state=(0.5, 0.5, 130, 65, 15, 45),
    commands=(
        Command("burner", Moves(105, 150, hold=280, ramp=15), "T_hot", gain=0.35, reset=45),
        Command("fan", Moves(35, 75, hold=190, ramp=6)),
        Command("belt", Moves(35, 80, hold=330, ramp=3)),
    ),
    sensors=(
        Sensor("T_hot", noise=0.3, step=0.1),
        Sensor("T_exhaust", noise=0.2, step=0.5),
        Sensor("moisture", noise=0.25, delay=10),
        Sensor("humidity", noise=0.4, step=0.1),
        Sensor("duct_pressure", noise=2.0, step=1),
    ),
    disturbances=(2500, 400),
    stops=Stops(period=3700, length=200, ramp=40),
    substeps=2,
)

UNSEEN = {loop.physics.__name__: loop for loop in (MEMBRANE, DRYER)}
