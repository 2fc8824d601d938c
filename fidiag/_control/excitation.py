"""The signals that drive a simulation: inputs, set points, noise and initial states."""

from typing import Any

import numpy as np

from fidiag._core.checks import Floats, position, real_array, whole_number
from fidiag._errors import FidiagError

_PATTERNS = ("prbs", "white", "step")
_DEFAULT_SAMPLES = 1000
_MOST_VALUES = 10**9


def input_records(
    u: Any,
    count: int,
    *,
    samples: int | None,
    records: int | None,
    amplitude: Any,
    hold: int,
    rng: np.random.Generator,
) -> list[Floats]:
    """One array of time × input for each record."""
    samples = None if samples is None else whole_number(samples, "samples")
    hold = whole_number(hold, "hold")
    scale = per_signal(amplitude, count, "amplitude", "input")
    repeats = 1 if records is None else whole_number(records, "records")
    length = samples or _DEFAULT_SAMPLES
    if length * repeats * max(count, 1) > _MOST_VALUES:
        raise FidiagError(
            f"{repeats} record(s) of {length} samples exceed the limit of {_MOST_VALUES:,} input "
            "values. Simulate fewer at a time."
        )
    if isinstance(u, str):
        position(u, _PATTERNS, "input pattern")
        return [scale * _pattern(u, length, count, hold, rng) for _ in range(repeats)]
    if np.isscalar(u):
        return [scale * over_time(u, length, count, "u")] * repeats
    several = isinstance(u, list | tuple) and u and getattr(u[0], "ndim", 0) > 0
    parts = [
        scale * np.repeat(_columns(part, count, "u"), hold, axis=0)
        for part in (u if several else [u] * repeats)
    ]
    if records not in (None, len(parts)):
        raise FidiagError(f"u holds {len(parts)} record(s), not {records}. Leave records out.")
    if samples is not None and any(len(part) < samples for part in parts):
        raise FidiagError(f"u is shorter than samples={samples}. Leave samples out.")
    return [part[:samples] for part in parts]


def _pattern(name: str, samples: int, count: int, hold: int, rng: np.random.Generator) -> Floats:
    k = np.arange(samples)
    if name == "step":
        return (k[:, None] >= samples * np.arange(1, count + 1) // (count + 1)).astype(float)
    shape = ((samples - 1) // hold + 1, count)
    levels = rng.choice([-1.0, 1.0], shape) if name == "prbs" else rng.standard_normal(shape)
    return np.asarray(levels[k // hold])


def finite(values: Any, name: str) -> Floats:
    array = real_array(values, name)
    if not np.isfinite(array).all():
        raise FidiagError(f"{name} must hold finite numbers only.")
    return array


def _columns(values: Any, count: int, name: str) -> Floats:
    array = finite(values, name)
    table = array[:, None] if array.ndim == 1 else array
    if table.ndim != 2 or table.shape[1] != count or not len(table):
        hint = " It looks transposed: pass its .T." if table.shape[:1] == (count,) else ""
        raise FidiagError(f"{name} must be time × {count} signal(s), not {array.shape}.{hint}")
    return table


def per_signal(values: Any, count: int, name: str, what: str) -> Floats:
    array = finite(values, name)
    if array.shape not in ((), (count,)):
        raise FidiagError(f"{name} must be one number, or {count}: one for each {what}.")
    return np.broadcast_to(array, count)


def over_time(values: Any, samples: int, count: int, name: str) -> Floats:
    """A constant, a constant for each signal, or time × signal, as the last."""
    array = finite(values, name)
    if array.shape in ((), (count,)):
        return np.broadcast_to(array, (samples, count))
    table = _columns(array, count, name)
    if len(table) != samples:
        raise FidiagError(f"{name} has {len(table)} samples, but the record has {samples}.")
    return table


def initial_states(given: Any, states: int, records: int, rng: np.random.Generator) -> Floats:
    """Record × state."""
    if isinstance(given, str):
        position(given, ("random",), "initial state")
        return rng.standard_normal((records, states))
    array = finite(0 if given is None else given, "initial_state")
    if array.shape not in ((), (states,), (records, states)):
        raise FidiagError(
            f"initial_state must be 'random', {states} number(s), or a row of them for each "
            f"record, not an array of shape {array.shape}."
        )
    return np.broadcast_to(array, (records, states))


def noise_factor(noise: Any, outputs: int) -> Floats:
    """F with F·Fᵀ = Σe, from a variance, one for each output, or a covariance of any rank."""
    covariance = finite(noise, "noise")
    if covariance.shape in ((), (outputs,)):
        covariance = covariance * np.eye(outputs)
    if covariance.shape != (outputs, outputs):
        raise FidiagError(
            f"noise must be a variance, {outputs} of them, or a covariance of {outputs} × "
            f"{outputs}, not an array of shape {covariance.shape}."
        )
    # As correlations, so that outputs in small units are not lost in the rounding of large ones.
    spread = np.sqrt(np.abs(np.diag(covariance)))
    divisor = np.where(spread > 0, spread, 1)
    correlation = covariance / np.outer(divisor, divisor)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -1e-8 or not np.allclose(correlation, correlation.T, atol=1e-8):
        raise FidiagError("noise must be a covariance: symmetric, with no negative eigenvalue.")
    roots = np.sqrt(np.where(values > 1e-13, values, 0))
    # The symmetric root is unique, so a seed gives the same noise with every LAPACK.
    return np.asarray(spread[:, None] * (vectors * roots) @ vectors.T)


def noise_gain_matrix(gain: Any, states: int, outputs: int) -> Floats:
    if gain is None:
        return np.zeros((states, outputs))
    matrix = finite(gain, "noise_gain")
    if matrix.ndim < 2 and 1 in (states, outputs) and matrix.size == states * outputs:
        return matrix.reshape(states, outputs)
    if matrix.shape != (states, outputs):
        raise FidiagError(
            f"noise_gain must be {states} state(s) × {outputs} output(s), not {matrix.shape}."
        )
    return matrix
