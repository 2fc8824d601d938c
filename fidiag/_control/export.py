"""A model's residual generator as a python-control system, and its frequency response."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.checks import real_array
from fidiag._core.data.layout import labels
from fidiag._core.model.model import Model
from fidiag._errors import FidiagError

_FREQUENCIES = 257


def to_statespace(model: Model) -> Any:
    """The kernel as a shift register, whose state is the window less its newest sample."""
    import control  # here, since `fault_response` can do without it

    residuals, horizon, channels = model.kernel.shape
    flat, states = model.kernel.reshape(residuals, -1), (horizon - 1) * channels
    shift = np.eye(states, states + channels, channels)
    inputs = signal_labels(model.layout.channels)
    prefix = free_label("residual", inputs)
    return control.StateSpace(
        shift[:, :states],
        shift[:, states:],
        flat[:, :states].copy(),
        flat[:, states:].copy(),
        model.layout.dt or True,
        inputs=inputs,
        outputs=[f"{prefix}[{index}]" for index in range(residuals)],
        name="residual_generator",
        remove_useless_states=False,
    )


def free_label(label: str, taken: Sequence[str]) -> str:
    """With as many _ at its end as keep `interconnect` from joining it to one of the `taken`."""
    while any(name.partition("[")[0] == label for name in taken):
        label += "_"
    return label


def signal_labels(names: Sequence[str]) -> list[str]:
    """python-control reads a dot as system.signal and a leading minus as a gain. Each becomes _."""
    found: list[str] = []
    for name in names:
        label = ("_" + name[1:] if name.startswith("-") else name).replace(".", "_")
        while label != name and (label in names or label in found):
            label += "_"
        found.append(label)
    return found


def fault_response(model: Model, frequencies: Any = None) -> xr.DataArray:
    """‖Σ D[:, lag]·exp(2πj·f·dt·lag)‖ of each dictionary D, per unit of the fault's amplitude.

    Frequencies are in Hz, or in cycles a sample where the sample time is not known.
    """
    step = model.layout.step
    unit = "cycles/sample" if model.layout.dt is None else "Hz"
    if frequencies is None:
        frequencies = np.linspace(0, 0.5 / step, _FREQUENCIES)
    frequencies = np.array(real_array(frequencies, "frequencies"), ndmin=1)
    cycles = frequencies * step
    if cycles.ndim != 1 or not ((cycles >= 0) & (cycles <= 0.5 + 1e-9)).all():
        raise FidiagError(
            f"frequencies must be a list of numbers from 0 to {0.5 / step:g} {unit}, which is half "
            "the sample rate. Divide angular frequencies by 2π."
        )
    phasors = np.exp(2j * np.pi * np.outer(np.arange(model.horizon), cycles))
    gains = [np.linalg.norm(matrix @ phasors, axis=0) for matrix in model.dictionaries.matrices]
    return xr.DataArray(
        np.transpose(gains),
        {
            "frequency": ("frequency", frequencies, {"units": unit}),
            "channel": labels(model.channels),
        },
        ("frequency", "channel"),
        name="fault_response",
    )
