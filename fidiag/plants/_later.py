"""Two plants that were added after the first six. They have been in view since."""

import numpy as np

from fidiag._core.checks import Floats
from fidiag.plants._loop import Command, Loop, Moves, Rates, Sensor, Stops
from fidiag.plants._simulated import root


def compressor(state: Floats, position: Floats, disturbance: Floats) -> Rates:
    """A screw compressor with a variable speed, which fills a receiver. Flows are in m³/min.

    It slips more as the pressure rises, and its users draw air through a regulating valve.
    """
    speed, opening, receiver, network, discharge = state
    drive, valve = position
    ambient, demand = disturbance
    intake = 293 + 2.5 * ambient
    ratio = 1 + np.maximum(receiver, 0)
    delivered = np.maximum(12 * speed - 0.35 * root(receiver), 0) * 293 / intake
    passed = 9 * opening**1.4 * root((receiver - network) * ratio / 8)
    used = (1.45 + 0.025 * demand) * network
    work = 72 * speed * (ratio**0.286 - 1)
    rates = (
        (drive - speed) / 6,
        (valve - opening) / 5,
        (delivered - passed - 0.03 * receiver) / 150,
        (passed - used) / 70,
        (intake - 273 + 1.5 * work / (0.4 + speed) ** 0.5 - discharge) / 120,
    )
    return rates, (receiver, network, passed, 3 * speed + work, discharge)


COMPRESSOR = Loop(
    compressor,
    dt=2.0,
    state=(0.6, 0.5, 7.5, 4, 75),
    commands=(
        Command("speed", Moves(6.8, 8.4, hold=380, ramp=30), "p_receiver", gain=30, reset=70),
        Command("valve", Moves(2.5, 5.6, hold=210, ramp=10), "p_network", gain=7, reset=35),
    ),
    sensors=(
        Sensor("p_receiver", noise=0.01, step=0.02),
        Sensor("p_network", noise=0.015, step=0.01),
        Sensor("air_flow", noise=0.06),
        Sensor("power", noise=0.3, step=0.1),
        Sensor("T_discharge", noise=0.15, step=1, delay=3),
    ),
    disturbances=(2500, 300),
)


def web_line(state: Floats, position: Floats, disturbance: Floats) -> Rates:
    """A film drawn from a braked reel through a nip to a winder. SI units.

    The film creeps, stiffens as it stretches, cannot push, and carries its strain downstream.
    """
    reel, nip, winder, strain1, strain2 = state
    brake, nip_drive, winder_drive = position
    stiffness_change, brake_wear = disturbance
    strains = np.maximum(state[3:], 0)
    elastic = 4000 * (1 + 0.02 * stiffness_change) * strains * (1 + 4 * strains)
    stretching = np.array([nip - reel, winder - nip])
    tension1, tension2 = np.maximum(elastic + 350 * stretching, 0)
    drag = (260 * (1 + 0.015 * brake_wear) * brake**1.2 + 6) * np.tanh(reel / 0.15) + 3 * reel
    pull = 700 * nip_drive - 110 * nip
    rates = (
        (tension1 - drag) / 40,
        (pull + tension2 - tension1 - 15 * np.tanh(nip / 0.15)) / 90,
        (300 * winder_drive - tension2 - 8 * np.tanh(winder / 0.15) - 2.5 * winder**2) / 50,
        (nip - reel - np.abs(nip) * strain1) / 3 - strain1 / 30,
        (winder - nip + np.abs(nip) * strain1 - np.abs(winder) * strain2) / 4 - strain2 / 30,
    )
    return rates, (tension1, tension2, nip, winder, pull / 20)


WEB_LINE = Loop(
    web_line,
    dt=0.1,
    state=(3, 3, 3, 0.025, 0.028),
    commands=(
        Command("brake", Moves(80, 150, hold=300, ramp=20), "tension1", gain=0.06, reset=0.8),
        Command("nip", Moves(1.5, 4.8, hold=240, ramp=70), "line_speed", gain=10, reset=2),
        Command("winder", Moves(90, 170, hold=340, ramp=20), "tension2", gain=0.06, reset=0.8),
    ),
    sensors=(
        Sensor("tension1", noise=0.9),
        Sensor("tension2", noise=0.9),
        Sensor("line_speed", noise=0.006, step=0.01),
        Sensor("winder_speed", noise=0.015, step=0.01),
        Sensor("nip_current", noise=0.06, step=0.1),
    ),
    disturbances=(1500, 900),
    stops=Stops(period=3100, length=260, ramp=80),
    substeps=3,
)

LATER = {loop.physics.__name__: loop for loop in (COMPRESSOR, WEB_LINE)}
