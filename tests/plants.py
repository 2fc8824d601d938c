"""Small plants and records for tests, made with python-control and NumPy alone."""

import warnings

import control
import numpy as np

import fidiag
from benchmarks.protocols import random_plant

__all__ = ["fit_quietly", "random_plant", "record", "top_channel"]


def record(plant, samples, seed, *, noise=0.0, faults=None, amplitude=1.0, dt=None):
    """White inputs, white sensor noise, and `faults` as a signal for each channel number."""
    rng = np.random.default_rng(seed)
    u = amplitude * rng.standard_normal((samples, plant.ninputs))
    fault = np.zeros((samples, plant.ninputs + plant.noutputs))
    for channel, signal in (faults or {}).items():
        fault[:, channel] = signal
    driven = (u + fault[:, : plant.ninputs]).T
    y = control.forced_response(plant, inputs=driven, squeeze=False).outputs.T
    y = y + fault[:, plant.ninputs :] + noise * rng.standard_normal(y.shape)
    return fidiag.dataset(u, y, fault=fault, dt=dt)


def fit_quietly(data, **options):
    """For tests that are not about what `fit` warns of."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fidiag.FidiagWarning)
        return fidiag.fit(data, **options)


def top_channel(result):
    return np.nan_to_num(result["score"].values, nan=-1).argmax(axis=1)
