"""Questions about discernibility: against a model, without a sensor, and in plain words."""

from typing import Any

import xarray as xr

from fidiag._api.diagnoser import Diagnoser, model_of
from fidiag._core.discernibility.advice import Advice
from fidiag._core.discernibility.comparison import compare
from fidiag._plugins.registry import configure, resolve
from fidiag._words.discernibility import without_sensor


def verify(diagnoser: Diagnoser, plant: Any, *, dt: float | None = None) -> xr.Dataset:
    """Check a diagnoser against a python-control model of its plant.

    Signals are matched by name, or by position if the plant has none of the names. Further inputs
    of the plant are disturbances. `dt` is needed only if neither knows the sample time.

    Parameters
    ----------
    diagnoser
        What is checked.
    plant
        A linear python-control system.
    dt
        The sample time in seconds.

    Returns
    -------
    A Dataset with

    - `angle(channel)`: the largest principal angle, in radians, between the diagnoser's dictionary
      and the model's.
    - `difference(channel)`: their relative difference, which also shows a wrong gain or sign.
    - `measured`, `predicted` and `agrees` over (channel, other): the ranks and the dimensions of
      the intersections, from the kernel and from the model.
    - `broken(channel, other)`: the assumptions of the paper's theorem that do not hold.
    """
    model = model_of(diagnoser).untaught()
    diagnoser = Diagnoser(model)
    settings = {"plant": plant, "dt": dt, "trusted": model.trusted}
    nominal = diagnoser.discernibility(configure("analyzer", "zeros", settings))
    measured, predicted = diagnoser.discernibility()["dimension"], nominal["dimension"]
    angle, difference = compare(
        model.dictionaries, nominal["signature"].values, predicted.values.diagonal()
    )
    notes, order = list(nominal.attrs["notes"]), int(nominal["order"])
    if model.order not in (None, order):
        notes.append(f"The plant has {order} observable states; the diagnoser found {model.order}.")
    return xr.Dataset(
        {
            "angle": ("channel", angle, {"units": "rad"}),
            "difference": ("channel", difference),
            "measured": measured,
            "predicted": predicted,
            "agrees": measured == predicted,
            "broken": nominal["broken"],
        },
        attrs={"horizon": model.horizon, "notes": notes},
    )


def sensor_advice(diagnoser: Diagnoser) -> xr.Dataset:
    """Say which sensors keep every fault isolable, and what is lost without each.

    A fault is isolable if it is visible and no other can imitate it whatever its shape. Faults
    that are not isolable with all the sensors, and those of a dropped sensor, are not counted.

    Parameters
    ----------
    diagnoser
        It needs no new fit, and may have up to 64 channels.

    Returns
    -------
    A Dataset with

    - `needed(sensor)`: dropping this sensor alone costs a fault its isolability.
    - `sufficient(sensor)`: the members of a smallest set that keeps every fault isolable. If the
      attribute `smallest` is 0, none of them can be dropped but a smaller set may exist.
    - `loss(sensor)`: what is lost without the sensor, in words.
    - `invisible(sensor, channel)`, `confused(sensor, channel, other)`: the same as flags.
    - `dimension(sensor, channel, other)`: as in `discernibility`, without the sensor.
    """
    analyzer = resolve("analyzer", "intersection").component
    return Advice(model_of(diagnoser).untaught().dictionaries, analyzer).dataset(without_sensor)
