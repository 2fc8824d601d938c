"""A diagnoser from a nonlinear plant, and runs of such a plant about an operating point."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.inputs import signals_of
from fidiag._api.options import options_of
from fidiag._api.simulation import simulate
from fidiag._core.checks import Floats, name_list, position, real_array, require_distinct
from fidiag._core.data.layout import Layout
from fidiag._core.fitting.fit import fit_model
from fidiag._core.fitting.healthy import for_plant
from fidiag._core.model.model import Model
from fidiag._errors import FidiagError
from fidiag._plugins.registry import configure
from fidiag._words.notes import noted

# Without healthy data, each input is moved by this share of its level, for so many samples.
_MOVES, _SAMPLES, _HOLD = 0.1, 2000, 10


def observed(
    plant: Any,
    *,
    horizon: int | None,
    disturbances: Any,
    process_faults: Any,
    dt: float | None,
    healthy: Any,
    noise: Any,
    noise_gain: Any,
    operating_point: Any,
    **choices: Any,
) -> Model:
    """`from_plant` for a `control.nlsys`: its observer, with no generator that is learnt."""
    from fidiag._control.nonlinear import nonlinear_plant

    signals = None if healthy is None else signals_of(healthy)
    known = nonlinear_plant(plant, dt=dt or (signals.layout.dt if signals else None))
    generator = configure(
        "generator", "observer", {"plant": plant, "process_faults": process_faults}
    )
    unknown, faults = (
        name_list(disturbances, "disturbances"),
        name_list(process_faults, "process_faults"),
    )
    require_distinct(unknown + faults)
    for name in unknown:
        position(name, known.inputs, "input")
    measured = tuple(name for name in known.inputs if name not in unknown + faults)
    layout = Layout(measured, known.outputs, known.dt)
    if signals is None:
        if noise is None:
            raise FidiagError(
                "A nonlinear plant has no exact diagnoser. Give healthy= data, or else its noise= "
                "and the operating_point= of its inputs."
            )
        levels = point_of(operating_point, known.inputs + known.outputs)[: len(known.inputs)]
        moves = np.where(levels, _MOVES * levels, 1) * np.isin(known.inputs, measured)
        steps = np.random.default_rng(0).uniform(-1, 1, (_SAMPLES // _HOLD, len(levels)))
        u = levels + moves * np.repeat(steps, _HOLD, axis=0)
        signals = signals_of(
            run_about(plant, levels, u, dt=dt, noise=noise, noise_gain=noise_gain, seed=0)
        )
    signals = for_plant(signals, layout)
    options = options_of(signals.layout, support=(), **choices)
    model = noted(fit_model(signals, horizon, generator, options, known_plant=True))
    return replace(model, order=known.states)


def point_of(given: Mapping[str, float] | None, names: Sequence[str]) -> Floats:
    point = np.zeros(len(names))
    if not isinstance(given, Mapping | None):
        raise FidiagError("operating_point must map names to values, such as {'level': 1.2}.")
    for name, value in (given or {}).items():
        number = real_array(value, "operating_point")
        if number.ndim or not np.isfinite(number):
            raise FidiagError(f"The operating point of {name!r} must be one finite number.")
        point[position(name, names)] = number
    return point


def run_about(plant: Any, levels: Floats, u: Floats, **options: Any) -> xr.Dataset:
    """Simulate it from the state in which it rests at these levels of its inputs, if it has one."""
    import control

    guesses, rests = [np.linspace(2, 1, plant.nstates), np.zeros(plant.nstates)], []
    for guess in guesses:
        with warnings.catch_warnings(action="ignore"), suppress(ArithmeticError, ValueError):
            rests.append(control.find_operating_point(plant, guess, levels).states)
    for state in (*(each for each in rests if each is not None), *guesses):
        try:
            return simulate(plant, u=u, initial_state=state, **options)
        except FidiagError as error:
            if "diverges" not in str(error):
                raise
    raise FidiagError(
        f"The plant cannot be run without a controller about the inputs {levels.tolist()}. Give "
        "an operating_point= at which it is stable and defined."
    )
