"""The data on which fidiag is measured: simulated by seed, or read from measured records.

Nothing here fits or scores. Each protocol gives a pair: healthy data, and labelled test data.
"""

from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import control
import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter

import fidiag
from fidiag import paper

WAVEFORMS = ("bias", "sine", "ramp", "noise")
VARIATIONS = (
    "plain",
    "feedthrough",
    "correlated",
    "operating point",
    "running start",
    "units",
    "all",
)
AIR_HANDLER_INPUTS = {
    "Outdoor Air Temperature": "outdoor temperature",
    "Supply Air Fan Speed Control Signal": "fan",
    "Outdoor Air Damper Control Signal": "outdoor damper",
    "Cooling Coil Valve Control Signal": "cooling valve",
    "Heating Coil Valve Control Signal": "heating valve",
}
AIR_HANDLER_OUTPUTS = {
    "Supply Air Temperature": "supply temperature",
    "Mixed Air Temperature": "mixed temperature",
    "Return Air Temperature": "return temperature",
}
AIR_HANDLER_HEALTHY_DAYS = (20, 21, 23, 24)
AIR_HANDLER_FAULTS = {
    11: "cooling valve",
    12: "heating valve",
    14: "heating valve",
    15: "heating valve",
    18: "outdoor damper",
    19: "outdoor damper",
    22: "cooling valve",
}


class Trial(NamedTuple):
    healthy: xr.Dataset
    test: xr.Dataset


def random_plant(
    seed: int | np.random.Generator,
    states: int = 5,
    inputs: int = 2,
    outputs: int = 4,
    *,
    radius: float = 0.9,
    feedthrough: bool = False,
) -> Any:
    """A discrete StateSpace of Gaussian matrices with this spectral radius, from u1… to y1…."""
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((states, states))
    return control.ss(
        a * radius / np.abs(np.linalg.eigvals(a)).max(),
        rng.standard_normal((states, inputs)),
        rng.standard_normal((outputs, states)),
        rng.standard_normal((outputs, inputs)) * feedthrough,
        True,
        inputs=[f"u{index + 1}" for index in range(inputs)],
        outputs=[f"y{index + 1}" for index in range(outputs)],
    )


def weak_fault_plant(seed: int) -> tuple[Any, dict[str, Any]]:
    """5 states, 2 inputs and 4 outputs, and its noise as keywords of `simulate`."""
    rng = np.random.default_rng([seed, 0])
    plant = random_plant(rng)
    gain, mixing = 0.3 * rng.standard_normal((5, 4)), rng.standard_normal((4, 4))
    return plant, {"noise": mixing @ mixing.T / 4 + 0.1 * np.eye(4), "noise_gain": gain}


def weak_faults(seed: int, size: float = 0.1) -> Trial:
    """Scenario 2 on a random plant, with faults of `size` times the input's amplitude."""
    plant, noise = weak_fault_plant(seed)
    return Trial(
        *paper.scenario2(np.random.default_rng([seed, 1]), plant=plant, size=size, **noise)
    )


def fresh_healthy(seed: int, samples: int = 10_000) -> xr.Dataset:
    """New healthy data of `weak_faults(seed)`: the same plant, noise and input amplitude."""
    plant, noise = weak_fault_plant(seed)
    amplitude = float(weak_faults(seed).healthy["u"].max())
    rng = np.random.default_rng([seed, 2])
    return fidiag.simulate(plant, samples, amplitude=amplitude, seed=rng, **noise)


def closed_loop(seed: int, size: float = 1.0) -> Trial:
    """An unstable plant under LQG feedback, with Scenario 2's faults inside the loop.

    The innovations have deviation 0.3 and enter the state through the Kalman gain. The dither has
    deviation 0.2. `size` is in the channels' own units.
    """
    rng = np.random.default_rng([seed, 3])
    plant = random_plant(rng, 4, 2, 4, radius=1.1)
    a, b, c = plant.A, plant.B, plant.C
    feedback, kalman = _regulator_gain(a, b), _regulator_gain(a.T, c.T).T
    # The controller is given −y, so u = −F·x̂ is F times its state.
    controller = control.ss(a - b @ feedback - kalman @ c, kalman, feedback, 0, True)
    loop: dict[str, Any] = {
        "controller": controller,
        "u": "white",
        "amplitude": 0.2,
        "noise": 0.3**2,
        "noise_gain": kalman,
        "seed": rng,
    }
    faults = paper.scenario2_faults(_channels(plant), size, rng)
    return Trial(
        fidiag.simulate(plant, 4000, **loop),
        fidiag.simulate(plant, faults[-1].stop, faults=faults, **loop),
    )


def held_sensors(seed: int) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """A random plant whose decoupling integral controller holds y1 and y2 at fixed set points.

    Only noise and a slow, unlogged disturbance move it. Beside 6,000 healthy samples, each held
    sensor has a record of 1,600, with a bias of half its spread from sample 600 on.
    """
    rng = np.random.default_rng([seed, 7])
    plant = random_plant(rng, 4, 2, 3)
    a, b, c = plant.A, plant.B, plant.C
    decoupler = np.linalg.inv(plant.dcgain()[:2])
    for rate in 0.1 / 2.0 ** np.arange(20):
        closed = np.block([[a, b], [-rate * decoupler @ c[:2], np.eye(2)]])
        if np.abs(np.linalg.eigvals(closed)).max() < 1 - rate / 4:
            break

    def record(samples: int, bias: Any) -> xr.Dataset:
        errors = 0.05 * np.linalg.norm(c, axis=1) * rng.standard_normal((samples, 3))
        errors[600:] += bias
        upset = lfilter([0.02], [1, -0.98], rng.standard_normal(samples))[:, None]
        pushes = upset + 0.03 * rng.standard_normal((samples, 4))
        drive = np.hstack([pushes, -rate * errors[:, :2] @ decoupler.T])
        states = control.forced_response(
            control.ss(closed, np.eye(6), np.eye(6), 0, True), inputs=drive.T
        ).outputs.T
        return fidiag.dataset(states[:, 4:], states[:, :4] @ c.T + errors)

    healthy = record(6000, 0)
    biases = np.diag(healthy["y"].std("time").values / 2)
    return healthy, {f"y{at + 1}": record(1600, biases[at]) for at in (0, 1)}


def _regulator_gain(a: Any, b: Any) -> Any:
    cost = solve_discrete_are(a, b, np.eye(len(a)), np.eye(b.shape[1]))
    return np.linalg.solve(np.eye(b.shape[1]) + b.T @ cost @ b, b.T @ cost @ a)


def _channels(plant: Any) -> list[str]:
    return [*plant.input_labels, *plant.output_labels]


def noise_free(seed: int, variation: str = "plain") -> Trial:
    """Scenario 2's faults, without noise, on a plant of 5 states, 3 inputs and 5 outputs.

    `variation` is one of VARIATIONS: feedthrough; inputs correlated with each other and in time;
    a non-zero operating point; a running start; channel units 1e12 apart; or all at once.
    """
    if variation not in VARIATIONS:
        raise ValueError(f"variation must be one of {VARIATIONS}, not {variation!r}")
    chosen = set(VARIATIONS) if variation == "all" else {variation}
    rng = np.random.default_rng([seed, 4])
    plant = random_plant(rng, 5, 3, 5, feedthrough="feedthrough" in chosen)
    faults = paper.scenario2_faults(_channels(plant), 1.0, rng)
    mixing = np.eye(3) + 0.8 * (1 - np.eye(3))
    offset = 50 * rng.standard_normal(8) * ("operating point" in chosen)
    unit = rng.permutation(np.logspace(-6, 6, 8)) if "units" in chosen else np.ones(8)

    def record(samples: int | None, faults: list[fidiag.Fault]) -> xr.Dataset:
        u = rng.standard_normal((samples or 1000, 3))
        if "correlated" in chosen:
            u = pd.DataFrame(u @ mixing).ewm(alpha=0.3, adjust=False).mean().to_numpy()
        state = 10 * rng.standard_normal(5) * ("running start" in chosen)
        data = fidiag.simulate(plant, u=u, initial_state=state, faults=faults, seed=rng)
        return data.assign(
            u=(data["u"] + offset[:3]) * unit[:3],
            y=(data["y"] + offset[3:]) * unit[3:],
            fault_signal=data["fault_signal"] * unit,
        ).assign_attrs(data.attrs)

    return Trial(record(1000, []), record(faults[-1].stop, faults))


def two_faults(seed: int) -> Trial:
    """Unit white faults on every channel and every pair of channels, to be run at horizon 10.

    5 states, 2 inputs and 6 outputs, unit white inputs, sensor noise of deviation 0.05 and 3,000
    healthy samples. Each set of faults has a record of 100 samples and is present throughout.
    """
    rng = np.random.default_rng([seed, 5])
    plant = random_plant(rng, 5, 2, 6)
    sets = [chosen for count in (1, 2) for chosen in combinations(_channels(plant), count)]
    faults = [
        fidiag.Fault(channel, "noise", record=record)
        for record, chosen in enumerate(sets)
        for channel in chosen
    ]
    run: dict[str, Any] = {"u": "white", "noise": 0.05**2, "seed": rng}
    return Trial(
        fidiag.simulate(plant, 3000, **run),
        fidiag.simulate(plant, 100, records=len(sets), faults=faults, **run),
    )


def injected(
    healthy: xr.Dataset, held_out: xr.Dataset, size: float, seed: int = 0
) -> Iterator[tuple[fidiag.Fault, xr.Dataset]]:
    """For each channel and waveform, a fault from a quarter of the way into `held_out`.

    Its size is `size` times the channel's standard deviation in `healthy`.
    """
    rng = np.random.default_rng([seed, 6])
    for side, names in (("u", "input"), ("y", "output")):
        spreads = healthy[side].std("time").values
        for channel, spread in zip(healthy[names].values, spreads, strict=True):
            for kind in WAVEFORMS:
                fault = fidiag.Fault(
                    channel, kind, size * spread, start=held_out.sizes["time"] // 4
                )
                yield fault, fidiag.inject(held_out, fault, seed=rng)


def mirror(folder: Path, realisation: int = 0) -> Trial:
    """A piezo steering mirror (Floren et al., ISMA-USD 2024), healthy throughout.

    The six training realisations as records, and the first 1,000 samples of one of the three test
    realisations. `injected(*mirror(folder), size)` gives the faulty test records.
    """

    def load(part: str) -> list[Any]:
        return [np.load(folder / "mirror" / f"{side}_100mV_{part}.npy")[..., 0] for side in "uy"]

    u, y = (list(np.moveaxis(values, 2, 0)) for values in load("train"))
    u_test, y_test = (values[:1000, :, realisation] for values in load("test"))
    return Trial(fidiag.dataset(u, y, dt=1 / 6400), fidiag.dataset(u_test, y_test, dt=1 / 6400))


def eastman(folder: Path, name: str = "d00") -> xr.Dataset:
    """A run of the Tennessee Eastman plant (Downs and Vogel; Russell, Chiang and Braatz).

    "d00" and "d00_te" are healthy. In "d04_te" and "d14_te", XMV 10 is faulty after 160 samples.
    """
    table = np.loadtxt(folder / "eastman" / f"{name}.dat")
    table = table.T if name == "d00" else table
    inputs = [f"XMV {index}" for index in range(1, 12)]
    outputs = [f"XMEAS {index}" for index in range(1, 23)]
    fault = np.zeros((len(table), 33), bool)
    fault[160:, inputs.index("XMV 10")] = {"d00": 0, "d04": 1, "d14": 1}[name[:3]]
    return fidiag.dataset(
        table[:, 41:52], table[:, :22], dt=180, inputs=inputs, outputs=outputs, fault=fault
    )


def air_handler(folder: Path, days: int | tuple[int, ...] = AIR_HANDLER_HEALTHY_DAYS) -> xr.Dataset:
    """Days of September 2017 as records, with the labels of Granderson et al. (2020).

    The return and exhaust dampers are left out: their commands follow the outdoor damper's.
    """
    table = pd.read_csv(folder / "air_handler" / "SZVAV.csv")
    table.columns = [name.removeprefix("AHU:").strip() for name in table.columns]
    time = pd.to_datetime(table["Datetime"], format="%m/%d/%Y %H:%M")
    names = AIR_HANDLER_INPUTS | AIR_HANDLER_OUTPUTS
    values = table[list(names)].apply(pd.to_numeric, errors="coerce").rename(columns=names)
    truth = time.dt.day.map(AIR_HANDLER_FAULTS)
    fault = np.column_stack([truth == name for name in names.values()])
    rows = [(time.dt.day == day).to_numpy() for day in np.atleast_1d(days)]
    return fidiag.dataset(
        [values.loc[day, list(AIR_HANDLER_INPUTS.values())] for day in rows],
        [values.loc[day, list(AIR_HANDLER_OUTPUTS.values())] for day in rows],
        time=[time[day] for day in rows],
        fault=[fault[day] for day in rows],
    )
