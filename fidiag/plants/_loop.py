"""Run a nonlinear plant under its controllers, healthy and with faults inside the loop.

All runs of one length advance together, so every signal here has the run as its last axis.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

from fidiag._core.checks import Floats
from fidiag.plants._runs import Fault, Plant

SENSOR_KINDS = ("bias", "drift", "gain", "frozen", "noise")
ACTUATOR_KINDS = tuple("stuck" if kind == "frozen" else kind for kind in SENSOR_KINDS)
TRAIN_RECORDS, HELD_OUT_RECORDS = 3, 2
HEALTHY_SAMPLES, FAULTY_SAMPLES = 5000, 2000
ONSET = FAULTY_SAMPLES // 4
# Samples that are run and thrown away, so that no record shows the initial state.
SETTLING = 500

# From the state, the actuators' positions (0 to 1) and the disturbances (of unit deviation),
# to the state's rates of change per second and what each sensor should read.
Rates = tuple[Any, Any]
Physics = Callable[[Floats, Floats, Floats], Rates]


@dataclass(frozen=True)
class Moves:
    """A level from `low` to `high` that is held for about `hold` samples, and reached in `ramp`."""

    low: float
    high: float
    hold: int = 200
    ramp: int = 1

    def draw(self, samples: int, rng: np.random.Generator) -> Floats:
        count = 4 * samples // self.hold + 2
        holds = rng.integers(self.hold // 3, 5 * self.hold // 3, count)
        levels = np.repeat(rng.uniform(self.low, self.high, count), holds)
        return _ramped(levels, self.ramp)[:samples]


@dataclass(frozen=True)
class Stops:
    """All commands go to zero for `length` samples in `period`, by ramps of `ramp` samples."""

    period: int
    length: int
    ramp: int

    def draw(self, samples: int, rng: np.random.Generator) -> Floats:
        clock = np.arange(samples + self.ramp) + rng.integers(self.period)
        return _ramped(clock % self.period >= self.length, self.ramp)[:samples]


@dataclass(frozen=True)
class Command:
    """A command of 0 to 100 %. A PI controller sets it so that `sensor` follows `target`.

    `gain` is in percent per unit of the sensor, and `reset` is the integral time in seconds.
    Without a sensor, an operator sets the command to `target` itself.
    """

    name: str
    target: Moves
    sensor: str | None = None
    gain: float = 0.0
    reset: float = np.inf


@dataclass(frozen=True)
class Sensor:
    """Its noise's deviation, the step to which it is rounded, and its dead time in samples.

    A `trusted` sensor measures a disturbance. It is logged as an input, and never fails.
    """

    name: str
    noise: float
    step: float = 1e-6
    delay: int = 0
    trusted: bool = False


@dataclass(frozen=True)
class Loop:
    """`disturbances` are time constants in samples. `substeps` Euler steps make one sample."""

    physics: Physics
    dt: float
    state: Sequence[float]
    commands: Sequence[Command]
    sensors: Sequence[Sensor]
    disturbances: Sequence[float]
    stops: Stops | None = None
    substeps: int = 1


@dataclass(frozen=True)
class Damage:
    """From sample ONSET on, a signal becomes `gain`·signal + `offset`, or is `held` where it was.

    `gain` and `held` are channel × run, and `offset` is time since the onset × channel × run.
    """

    gain: Floats
    offset: Floats
    held: Floats

    def apply(self, signal: Floats, before: Floats, channels: slice, age: int) -> Floats:
        changed = self.gain[channels] * signal + self.offset[age, channels]
        return np.where(self.held[channels], before, changed)


def ordinary_damage(
    cases: Sequence[tuple[int, str]], spreads: Floats, rng: np.random.Generator
) -> Damage:
    """One run for each pair of a channel and a kind, sized by the channel's healthy spread."""
    shape, samples = (len(spreads), len(cases)), FAULTY_SAMPLES - ONSET
    damage = Damage(np.ones(shape), np.zeros((samples, *shape)), np.zeros(shape, bool))
    for run, (channel, kind) in enumerate(cases):
        size = rng.choice([-1, 1]) * spreads[channel]
        waveforms = {
            "bias": 0.5,
            "drift": np.linspace(0, 1, samples),
            "noise": 0.3 * rng.standard_normal(samples),
        }
        damage.offset[:, channel, run] = size * waveforms.get(kind, 0)
        damage.gain[channel, run] = 0.85 if kind == "gain" else 1
        damage.held[channel, run] = kind in ("frozen", "stuck")
    return damage


def run(
    loop: Loop,
    runs: int,
    samples: int,
    rng: np.random.Generator,
    damage: Damage | None = None,
    dither: Floats | None = None,
) -> Floats:
    """Logs of run × time × (commands, then sensors). A log never shows what an actuator did.

    `dither` is time × command. It is added to the commands, and the log shows the sum.
    """
    total, count = SETTLING + samples, len(loop.commands)
    actuators, sensors = slice(count), slice(count, None)
    control = _Controllers(loop, runs, total, rng)
    disturbances = np.stack([_wander(tau, total, runs, rng) for tau in loop.disturbances], axis=1)
    deviation, step = (_column(loop.sensors, field) for field in ("noise", "step"))
    noise = deviation * rng.standard_normal((total, len(loop.sensors), runs))
    delays, each = np.array([sensor.delay for sensor in loop.sensors]), np.arange(len(step))

    state = np.outer(loop.state, np.ones(runs))
    position, reading = np.full((count, runs), 50.0), np.zeros_like(noise[0])
    truth, log = np.zeros_like(noise), np.empty((total, count + len(step), runs))
    for now in range(total):
        age = now - SETTLING - ONSET
        faulty = damage is not None and age >= 0
        for _ in range(loop.substeps):
            rates, truth[now] = loop.physics(state, position / 100, disturbances[now])
            state = state + loop.dt / loop.substeps * np.array(rates)
        sensed = truth[np.maximum(now - delays, 0), each] + noise[now]
        sensed = damage.apply(sensed, reading, sensors, age) if damage and faulty else sensed
        reading = step * np.rint(sensed / step)
        added = 0.0 if dither is None or now < SETTLING else dither[now - SETTLING, :, None]
        command = control.answer(reading, now, added)
        position = (
            _limited(damage.apply(command, position, actuators, age))
            if damage and faulty
            else command
        )
        log[now, actuators], log[now, sensors] = command, reading
    return log[SETTLING:].transpose(2, 0, 1)


def simulate(loop: Loop, seed: int, *, command_spread: float | None = None) -> Plant:
    """Healthy records, and a record of every ordinary fault on every channel that can fail.

    `command_spread` sizes the actuators' faults, in place of each one's healthy spread.
    """
    rng = np.random.default_rng([seed, zlib.crc32(loop.physics.__name__.encode())])
    healthy = run(loop, TRAIN_RECORDS + HELD_OUT_RECORDS, HEALTHY_SAMPLES, rng)
    commands = [command.name for command in loop.commands]
    trusted = [sensor.name for sensor in loop.sensors if sensor.trusted]
    outputs = [sensor.name for sensor in loop.sensors if not sensor.trusted]
    names = commands + [sensor.name for sensor in loop.sensors]
    cases = [(names.index(name), kind) for name in commands for kind in ACTUATOR_KINDS]
    cases += [(names.index(name), kind) for name in outputs for kind in SENSOR_KINDS]
    spreads = healthy[:TRAIN_RECORDS].std(axis=(0, 1))
    if command_spread is not None:
        spreads[: len(commands)] = command_spread
    damage = ordinary_damage(cases, spreads, rng)
    faulty = run(loop, len(cases), FAULTY_SAMPLES, rng, damage)

    order = [names.index(name) for name in commands + trusted + outputs]
    records = [np.ascontiguousarray(record[:, order]) for record in healthy]
    faults = [
        Fault(record[:, order], f"{kind}_{names[at]}", names[at], kind, ONSET, FAULTY_SAMPLES)
        for record, (at, kind) in zip(faulty, cases, strict=True)
    ]
    faults = [replace(x, size=_size(x, damage, cases[n][0], n)) for n, x in enumerate(faults)]
    train, held_out = records[:TRAIN_RECORDS], records[TRAIN_RECORDS:]
    return Plant(loop.dt, commands + trusted, outputs, trusted, train, held_out, faults)


def _size(fault: Fault, damage: Damage, channel: int, run: int) -> float | None:
    offset = damage.offset[:, channel, run]
    sizes = {"bias": offset[-1], "drift": offset[-1], "noise": offset.std()}
    sizes["gain"] = round(1 - damage.gain[channel, run], 12)
    return float(sizes[fault.kind]) if fault.kind in sizes else None


class _Controllers:
    """A loop's PI controllers and operators. Integrators stay within 0 to 100 %."""

    def __init__(self, loop: Loop, runs: int, samples: int, rng: np.random.Generator) -> None:
        def drawn(schedule: Moves | Stops) -> Floats:
            return np.stack([schedule.draw(samples, rng) for _ in range(runs)], axis=1)

        names = [sensor.name for sensor in loop.sensors]
        self.watched = np.array([names.index(each.sensor or names[0]) for each in loop.commands])
        self.manual = np.array([[each.sensor is None] for each in loop.commands])
        self.targets = np.stack([drawn(each.target) for each in loop.commands], axis=1)
        self.running = drawn(loop.stops) if loop.stops else np.ones((samples, runs))
        self.gain = _column(loop.commands, "gain")
        self.rate = loop.dt / _column(loop.commands, "reset")
        self.integral = np.full((len(loop.commands), runs), 50.0)

    def answer(self, reading: Floats, now: int, added: Floats | float) -> Floats:
        target = self.targets[now]
        running: Floats = self.running[now]
        push = self.gain * (target - reading[self.watched])
        # An integrator waits out a stop, so that the plant restarts near where it was.
        self.integral = _limited(self.integral + self.rate * push * (running == 1))
        return running * _limited(np.where(self.manual, target, self.integral + push) + added)


def _column(items: Sequence[Command] | Sequence[Sensor], field: str) -> Floats:
    return np.array([[getattr(item, field)] for item in items], float)


def _limited(percent: Floats) -> Floats:
    return np.minimum(np.maximum(percent, 0.0), 100.0)


def _ramped(levels: Any, samples: int) -> Floats:
    return np.convolve(levels, np.ones(samples), "valid") / samples


def _wander(tau: float, samples: int, runs: int, rng: np.random.Generator) -> Floats:
    """A stationary process of unit deviation: white noise through lags of `tau` and `tau`/10."""
    lead_in = int(4 * tau)
    signal: Floats = rng.standard_normal((lead_in + samples, runs)) * np.sqrt(2.2 * tau)
    for pole in np.exp([-1 / tau, -10 / tau]):
        signal = lfilter([1 - pole], [1, -pole], signal, axis=0)
    return signal[lead_in:]
