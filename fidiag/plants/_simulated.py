"""Six nonlinear plants in service, each of different physics.

Temperatures are in °C and pressures in bar above the atmosphere. Each plant is its equations, then
its controllers and instruments. Disturbances are not logged, unless a trusted sensor reads one.
"""

import numpy as np

from fidiag._core.checks import Floats
from fidiag.plants._loop import Command, Loop, Moves, Rates, Sensor, Stops


def root(drop: Floats) -> Floats:
    """The square root of a pressure drop, for flow through a restriction with a check valve."""
    return np.sqrt(np.maximum(drop, 0))


def reactor(state: Floats, position: Floats, disturbance: Floats) -> Rates:
    """An exothermic reaction in a stirred tank of 600 L, with a cooled jacket. Flows are in L/min.

    The coolant valve has an equal-percentage trim, and the analyser is a minute late.
    """
    feed, coolant, strength, inside, jacket = state
    feed_valve, coolant_valve = position
    feed_strength, coolant_warmth, feed_pressure = disturbance
    reaction = strength / 300 * np.exp(5000 * (1 / 343 - 1 / (273 + inside)))
    renewal = feed / 60 / 600
    rates = (
        (110 * feed_valve**1.3 * (1 + 0.01 * feed_pressure) - feed) / 20,
        (120 * 30 ** (coolant_valve - 1) - coolant) / 25,
        renewal * (2 + 0.015 * feed_strength - strength) - reaction,
        renewal * (50 - inside) + 30 * reaction - (inside - jacket) / 400,
        (inside - jacket) / 100 + coolant / 60 / 150 * (20 + 0.6 * coolant_warmth - jacket),
    )
    return rates, state


REACTOR = Loop(
    reactor,
    dt=10.0,
    state=(60, 30, 0.67, 70, 57),
    commands=(
        Command("feed_valve", Moves(40, 80, hold=260, ramp=15), "feed", gain=0.3, reset=30),
        Command("coolant_valve", Moves(65, 75, hold=330, ramp=40), "T_reactor", gain=-7, reset=500),
    ),
    sensors=(
        Sensor("feed", noise=0.4),
        Sensor("coolant", noise=0.4),
        Sensor("concentration", noise=0.003, step=0.005, delay=6),
        Sensor("T_reactor", noise=0.04, step=0.1),
        Sensor("T_jacket", noise=0.08, step=0.1),
    ),
    disturbances=(900, 1500, 300),
)


def exchanger(state: Floats, position: Floats, disturbance: Floats) -> Rates:
    """A counterflow heat exchanger of three cells a side. Flows are in L/s.

    The controlled temperature is measured at the end of a pipe, 25 samples downstream.
    """
    (heating, product), hot, cold = state[:2], state[2:5], state[5:]
    valve, pump = position
    supply_warmth, inlet_warmth, fouling = disturbance
    film = 1 / ((heating + 0.05) ** -0.8 + (product + 0.05) ** -0.8)
    transfer = 0.9 * (1 + 0.015 * fouling) * film * (hot - cold)
    hot_upstream = np.array([hot[1], hot[2], 90 + 0.5 * supply_warmth])
    cold_upstream = np.array([15 + 0.4 * inlet_warmth, cold[0], cold[1]])
    rates = (
        (3.2 * valve**2 / np.sqrt(0.6 + 0.4 * valve**4) - heating) / 6,
        (2.2 * pump - product) / 4,
        *(heating * (hot_upstream - hot) - transfer) / 16,
        *(product * (cold_upstream - cold) + transfer) / 16,
    )
    return rates, (heating, product, hot[0], cold[2])


EXCHANGER = Loop(
    exchanger,
    dt=2.0,
    state=(1.2, 1.3, 50, 62, 75, 27, 38, 50),
    commands=(
        Command("valve", Moves(44, 54, hold=350), "T_delivered", gain=0.7, reset=55),
        Command("pump", Moves(42, 78, hold=280, ramp=20)),
    ),
    sensors=(
        Sensor("heating_flow", noise=0.012),
        Sensor("product_flow", noise=0.01),
        Sensor("T_return", noise=0.08, step=0.1, delay=4),
        Sensor("T_delivered", noise=0.06, step=0.1, delay=25),
    ),
    disturbances=(500, 1200, 3000),
)


def drive(state: Floats, position: Floats, disturbance: Floats) -> Rates:
    """A DC motor that turns a fan through an elastic shaft, against dry friction. SI units.

    It stops between jobs, and its top speeds are at the limit of its supply.
    """
    current, motor, load, twist = state
    (duty,) = position
    load_change, winding_warmth = disturbance
    shaft = 4 * twist + 0.08 * (motor - load)
    friction = (0.35 + 0.2 * np.exp(-np.abs(load) / 8)) * np.tanh(load / 1.5)
    fan = 1.1e-4 * (1 + 0.03 * load_change) * load * np.abs(load)
    rates = (
        (100 * duty - 1.5 * (1 + 0.015 * winding_warmth) * current - 0.5 * motor) / 0.045,
        (0.5 * current - shaft - 0.1 * np.tanh(motor / 1.5)) / 0.02,
        (shaft - friction - fan) / 0.05,
        motor - load,
    )
    return rates, (current, motor, load, shaft)


DRIVE = Loop(
    drive,
    dt=0.02,
    state=(3, 90, 90, 0.35),
    commands=(Command("duty", Moves(40, 178, hold=170, ramp=45), "motor_speed", 0.5, reset=0.4),),
    sensors=(
        Sensor("current", noise=0.08),
        Sensor("motor_speed", noise=0.15, step=0.5),
        Sensor("load_speed", noise=0.4),
        Sensor("torque", noise=0.04),
    ),
    disturbances=(400, 2500),
    stops=Stops(period=1700, length=220, ramp=60),
    substeps=3,
)


def pipework(state: Floats, position: Floats, disturbance: Floats) -> Rates:
    """A centrifugal pump that holds a header's pressure for two branches. Flows are in m³/h.

    One branch has a flow controller and climbs 6 m, and an operator sets the other.
    """
    speed, opening_a, opening_b, total, header = state
    pump, valve_a, valve_b = position
    suction, back_pressure = disturbance
    flow_a = 32 * opening_a**1.5 * root(header - 0.6 - 0.04 * back_pressure)
    flow_b = root(header) / np.sqrt((30 * opening_b + 1e-3) ** -2 + 25.0**-2)
    lift = 0.2 + 0.03 * suction + 6.5 * speed**2 - header
    power = 2.5 * speed**3 + 0.13 * speed**2 * total
    rates = (
        (pump - speed) / 3,
        (valve_a - opening_a) / 4,
        (valve_b - opening_b) / 5,
        (root(lift / 6e-4) - total) / 3,
        (total - flow_a - flow_b) / 90,
    )
    return rates, (header, total, flow_a, (flow_b / 25) ** 2, power)


PIPEWORK = Loop(
    pipework,
    dt=1.0,
    state=(0.8, 0.5, 0.5, 38, 3.2),
    commands=(
        Command("pump", Moves(2.6, 3.8, hold=420, ramp=20), "p_header", gain=8, reset=8),
        Command("valve_a", Moves(10, 32, hold=190, ramp=8), "flow_a", gain=0.7, reset=6),
        Command("valve_b", Moves(25, 85, hold=240)),
    ),
    sensors=(
        Sensor("p_header", noise=0.012, step=0.01),
        Sensor("flow_total", noise=0.35, step=0.1),
        Sensor("flow_a", noise=0.2, step=0.1),
        Sensor("p_branch_b", noise=0.01, step=0.01),
        Sensor("power", noise=0.04, step=0.1),
    ),
    disturbances=(1200, 500),
    stops=Stops(period=2600, length=250, ramp=25),
)


def building(state: Floats, position: Floats, disturbance: Floats) -> Rates:
    """Two rooms with radiators, whose supply is warmer in cold weather. Heat is in kW.

    The weather is logged, but the heat from people and the sun is not.
    """
    rooms, radiators, walls = state[:2], state[2:4], state[4:]
    weather, gains = disturbance[0], disturbance[1:]
    outdoor = 3 + 6 * np.tanh(weather / 1.5)
    supplied = 0.13 * position**1.5 * (66 - 0.8 * outdoor - radiators)
    emitted = 0.028 * np.maximum(radiators - rooms, 0) ** 1.3
    stored = 0.25 * (rooms - walls)
    lost = np.array([[0.035], [0.05]]) * (rooms - outdoor) + 0.04 * (rooms - rooms[::-1])
    rates = (
        *(emitted + 0.15 + 0.04 * gains - stored - lost) / 900,
        *(supplied - emitted) / 160,
        *(stored - 0.025 * (walls - outdoor)) / 9000,
    )
    return rates, (*rooms, *radiators, supplied[0] + supplied[1], outdoor)


BUILDING = Loop(
    building,
    dt=300.0,
    state=(20, 20, 36, 38, 18.5, 18.5),
    commands=(
        Command("valve1", Moves(18, 22.5, hold=130), "T_room1", gain=16, reset=5000),
        Command("valve2", Moves(18, 22.5, hold=160), "T_room2", gain=16, reset=5000),
    ),
    sensors=(
        Sensor("T_room1", noise=0.02, step=0.1),
        Sensor("T_room2", noise=0.02, step=0.1),
        Sensor("T_return1", noise=0.1, step=0.5),
        Sensor("T_return2", noise=0.1, step=0.5),
        Sensor("heat", noise=0.025, step=0.01),
        Sensor("T_outdoor", noise=0.05, step=0.1, trusted=True),
    ),
    disturbances=(250, 100, 100),
)


def boiler(state: Floats, position: Floats, disturbance: Floats) -> Rates:
    """A drum boiler whose level, in mm, swells when more steam is drawn. Flows are in t/h.

    The level's set point never moves. The water stays between an empty drum and a full one.
    """
    firing, feed, opening, pressure, water, settled_steam, flue = state
    fuel, feed_valve, steam_valve = position
    fuel_quality, blowdown, feed_pressure = disturbance
    steam = 1.15 * opening * pressure
    raised = 24 * firing * (1 - 0.12 * firing) * (1 + 0.01 * fuel_quality)
    inflow = 3 * (feed - steam - 0.3 - 0.04 * blowdown) / 20
    rates = (
        (fuel - firing) / 20,
        (7.5 * feed_valve * root(28 + 0.2 * feed_pressure - pressure) - feed) / 10,
        (steam_valve - opening) / 10,
        (raised - 0.85 * steam - 0.15 * feed - 0.02 * pressure) / 220,
        np.minimum(np.maximum(inflow, -water / 20), (600 - water) / 20),
        (steam - settled_steam) / 60,
        (100 * (pressure + 1) ** 0.25 + 90 * firing**1.4 - flue) / 70,
    )
    return rates, (pressure, water + 9 * (steam - settled_steam), steam, feed, flue)


BOILER = Loop(
    boiler,
    dt=5.0,
    state=(0.5, 11, 0.55, 17, 300, 11, 240),
    commands=(
        Command("fuel", Moves(15.5, 18.5, hold=450, ramp=60), "pressure", gain=14, reset=220),
        Command("feed_valve", Moves(300, 300), "level", gain=0.25, reset=500),
        Command("steam_valve", Moves(32, 78, hold=220, ramp=25)),
    ),
    sensors=(
        Sensor("pressure", noise=0.02, step=0.01),
        Sensor("level", noise=1.2, step=1),
        Sensor("steam", noise=0.08),
        Sensor("feed", noise=0.1),
        Sensor("T_flue", noise=0.3, step=1),
    ),
    disturbances=(700, 1000, 300),
)

SIMULATED = {
    loop.physics.__name__: loop for loop in (REACTOR, EXCHANGER, DRIVE, PIPEWORK, BUILDING, BOILER)
}
