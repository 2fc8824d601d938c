"""Turn python-control's time responses into datasets."""

from typing import Any

import control
import numpy as np
import xarray as xr

from fidiag._core.data.dataset import dataset
from fidiag._errors import FidiagError


def to_dataset(response: Any) -> xr.Dataset:
    """A TimeResponseData, or a list of them, with a record for each trace and the labels kept."""
    responses = list(response) if isinstance(response, list | tuple) else [response]
    if not responses or not all(isinstance(one, control.TimeResponseData) for one in responses):
        raise FidiagError(
            "Expected a TimeResponseData or a list of them, as control.forced_response gives."
        )
    inputs, outputs = _names(responses[0])
    steps = [_sample_time(one.t) for one in responses]
    u, y = [], []
    for one, step in zip(responses, steps, strict=True):
        own_inputs, own_outputs = _names(one)
        if (set(own_inputs), set(own_outputs)) != (set(inputs), set(outputs)):
            raise FidiagError("The responses differ in their signals. Give them the same labels.")
        if not np.isclose(step, steps[0], rtol=1e-6, atol=0):
            raise FidiagError(
                f"The responses have sample times of {steps[0]:g} and {step:g} s. "
                "Compute them with the same spacing of timepts."
            )
        # Unlike `outputs` and `inputs`, `y` and `u` are signal × [trace ×] time whatever
        # `squeeze` and `transpose` say.
        measured = np.reshape(one.y, (len(outputs), -1, len(one.t)))
        shape = (len(inputs), *measured.shape[1:])
        given = np.reshape(one.u, shape) if inputs else np.empty(shape)
        u += list(given[[own_inputs.index(name) for name in inputs]].transpose(1, 2, 0))
        y += list(measured[[own_outputs.index(name) for name in outputs]].transpose(1, 2, 0))
    time = responses[0].t if len(y) == 1 else None
    return dataset(u, y, dt=steps[0], inputs=inputs, outputs=outputs, time=time)


def _names(response: Any) -> tuple[list[str], list[str]]:
    inputs = response.input_labels or [f"u{index + 1}" for index in range(response.ninputs)]
    outputs = response.output_labels or [f"y{index + 1}" for index in range(response.noutputs)]
    if (len(inputs), len(outputs)) != (response.ninputs, response.noutputs):
        raise FidiagError(
            "The response lacks a label for some signal. Give each a name of its own."
        )
    return list(inputs), list(outputs)


def _sample_time(time: Any) -> float:
    steps = np.diff(time)
    if not len(steps) or steps[0] <= 0 or not np.allclose(steps, steps[0], rtol=1e-4, atol=0):
        raise FidiagError(
            "The response is not sampled evenly. Compute it at two or more evenly spaced timepts."
        )
    return float(f"{steps.mean():.12g}")
