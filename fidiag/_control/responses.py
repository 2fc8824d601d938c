"""Turn python-control's time responses into datasets."""

from typing import Any

import control
import numpy as np
import xarray as xr

from fidiag._core.data.dataset import dataset
from fidiag._errors import FidiagError


def to_dataset(response: Any, *, to_pick_from: bool = False) -> xr.Dataset:
    """A TimeResponseData, or a list of them, with a record for each trace and the labels kept.

    With `to_pick_from`, the states join the inputs, where `read` takes them only when asked to.
    """
    responses = list(response) if isinstance(response, list | tuple) else [response]
    if not responses or not all(isinstance(one, control.TimeResponseData) for one in responses):
        raise FidiagError(
            "Expected a TimeResponseData or a list of them, as control.forced_response gives."
        )
    sides = [_signals(one, to_pick_from) for one in responses]
    inputs, outputs = map(list, sides[0])
    steps = [_sample_time(one.t) for one in responses]
    u, y = [], []
    for (given, measured), step in zip(sides, steps, strict=True):
        if (set(given), set(measured)) != (set(inputs), set(outputs)):
            raise FidiagError("The responses differ in their signals. Give them the same labels.")
        if not np.isclose(step, steps[0], rtol=1e-6, atol=0):
            raise FidiagError(
                f"The responses have sample times of {steps[0]:g} and {step:g} s. "
                "Compute them with the same spacing of timepts."
            )
        values = np.stack([(given | measured)[name] for name in inputs + outputs], axis=2)
        u += list(values[..., : len(inputs)])
        y += list(values[..., len(inputs) :])
    time = responses[0].t if len(y) == 1 else None
    return dataset(u, y, dt=steps[0], inputs=inputs, outputs=outputs, time=time)


def _signals(response: Any, with_states: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The inputs and the outputs by name, each trace × time."""
    # Unlike `outputs` and `inputs`, `y` and `u` are signal × [trace ×] time whatever `squeeze` and
    # `transpose` say.
    given = _named(response.u, response.input_labels, response.ninputs, "u", len(response.t))
    measured = _named(response.y, response.output_labels, response.noutputs, "y", len(response.t))
    for name in given.keys() & measured.keys():
        # An interconnection may pass an input on as an output.
        if not np.array_equal(given[name], measured.pop(name)):
            raise FidiagError(f"An input and an output of the response are both called {name!r}.")
    if not measured:
        raise FidiagError("The response has no output. Add the measured signals to its outputs.")
    if with_states and response.x is not None:
        states = _named(response.x, response.state_labels, response.nstates, "x", len(response.t))
        given = {name: states[name] for name in states if name not in measured} | given
    return given, measured


def _named(values: Any, labels: Any, count: int, letter: str, samples: int) -> dict[str, Any]:
    names = labels or [f"{letter}{index + 1}" for index in range(count)]
    if len(names) != count:
        raise FidiagError(
            "The response lacks a label for some signal. Give each a name of its own."
        )
    return dict(zip(names, np.reshape(values, (count, -1, samples)), strict=True)) if count else {}


def _sample_time(time: Any) -> float:
    steps = np.diff(time)
    if not len(steps) or steps[0] <= 0 or not np.allclose(steps, steps[0], rtol=1e-4, atol=0):
        raise FidiagError(
            "The response is not sampled evenly. Compute it at two or more evenly spaced timepts."
        )
    return float(f"{steps.mean():.12g}")
