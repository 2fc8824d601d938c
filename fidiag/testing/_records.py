"""Seeded records of one small plant, on which any sound component does well."""

from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.diagnoser import Diagnoser
from fidiag._core.data.dataset import dataset
from fidiag.testing._suite import require

HORIZON = 12
INPUTS, OUTPUTS = 2, 4
_A = np.array([[0.6, 0.3, 0.0], [-0.3, 0.6, 0.2], [0.1, 0.0, -0.5]])
_B = np.array([[1.0, 0.2], [0.0, 0.7], [0.4, -1.0]])
_C = np.array([[1.0, 0.0, 0.3], [0.2, 1.0, 0.0], [0.0, -0.4, 1.0], [0.7, 0.6, -0.6]])
# Units far apart and levels far from zero, as real logs have them.
_UNITS = np.array([1.0, 200.0, 0.01, 5.0, 1000.0, 1.0])
_LEVELS = np.array([3.0, -20.0, 50.0, 0.0, 7.0, -1.0])
_FAULTY_SAMPLES = 120
_LEAST_ACCURACY = 0.8


def record(
    seed: int, samples: int = 1200, *, noise: float = 0.02, faulty: int | None = None
) -> xr.Dataset:
    """White inputs and sensor noise, and a white fault of unit size on the channel `faulty`."""
    rng = np.random.default_rng(seed)
    u, fault = rng.standard_normal((samples, INPUTS)), np.zeros((samples, INPUTS + OUTPUTS))
    if faulty is not None:
        fault[:, faulty] = rng.standard_normal(samples)
    states = np.zeros((samples + 1, len(_A)))
    for sample, drive in enumerate((u + fault[:, :INPUTS]) @ _B.T):
        states[sample + 1] = _A @ states[sample] + drive
    y = states[:-1] @ _C.T + fault[:, INPUTS:] + noise * rng.standard_normal((samples, OUTPUTS))
    logged = (np.hstack([u, y]) + _LEVELS) * _UNITS
    return dataset(logged[:, :INPUTS], logged[:, INPUTS:])


def require_isolation(model: Diagnoser, remedy: str, *, noise: float = 0.02) -> None:
    """Each channel in turn has a fault far above the noise, and must get the top score."""
    for channel, name in enumerate(model.channels):
        data = record(100 + channel, _FAULTY_SAMPLES, noise=noise, faulty=channel)
        # The first half is left to a classifier with memory, to make up its mind.
        scores: Any = model.diagnose(data)["score"].values[_FAULTY_SAMPLES // 2 :]
        rivals = np.delete(scores, channel, axis=1).max(axis=1)
        accuracy = np.mean(scores[:, channel] > rivals + 1e-9 * np.abs(rivals))
        require(
            accuracy >= _LEAST_ACCURACY,
            f"{name} has the top score in {accuracy:.0%} of the windows in which it is faulty, "
            f"and {_LEAST_ACCURACY:.0%} are needed. {remedy}",
        )
