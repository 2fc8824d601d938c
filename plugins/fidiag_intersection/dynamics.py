"""The zero dynamics of a subsystem: what its unseen fault windows are made of.

A finite zero z gives the window zᵏ, which stays unseen as the window slides. An infinite zero (a
delay) gives a window that is zero but for its newest samples, and shows a few samples later.
"""

from dataclasses import dataclass, replace

import numpy as np

from fidiag_intersection.noise import Array
from fidiag_intersection.resolution import Subsystem, triangle

# Points of the unit circle where a plant has no reason to have a zero.
_PROBES = np.exp(1j * np.array([0.0731, 0.317, 0.883, 1.709, 2.671]))
# Rounding splits a zero of multiplicity 5 by less than this.
_SPLIT = 0.01
# The doubt is spread over many relations, and only the part along one of them moves a zero.
# A zero that fits worse than this share is biased, and may be off by its whole misfit.
_ALONG = 0.4
_POLISHING_STEPS = 8
# A window that is within this share of zᵏ has that shape.
_BENT = 0.03


@dataclass(frozen=True)
class Zero:
    value: complex
    #: How far the value may be off.
    error: float
    #: The unseen window that goes with it.
    window: Array
    #: Whether the data leave it open that there is a zero here at all.
    doubtful: bool


@dataclass(frozen=True)
class Dynamics:
    #: Bases, one window a column: of all that is unseen, and of the part due to infinite zeros.
    unseen: Array
    newest: Array
    zeros: list[Zero]


def powers(zero: complex, horizon: int) -> Array:
    """zᵏ over a window, with a largest entry of 1."""
    lags = np.arange(horizon)
    return zero**lags if abs(zero) <= 1 else (1 / zero) ** lags[::-1]


def blind_probes(system: Subsystem) -> Array:
    """For each probing frequency, whether some sinusoid of it goes unseen."""
    shapes = (system.on_each(powers(probe, system.horizon)) for probe in _PROBES)
    return np.array([system.unseen(among).size > 0 for among in shapes])


def zero_dynamics(system: Subsystem, unseen: Array) -> Dynamics:
    """Sort the nullspace of a left invertible subsystem into infinite and finite zeros."""
    newest = unseen[:, :0]
    for lags in range(1, system.horizon):
        if newest.shape[1] >= unseen.shape[1]:
            break
        wider = system.unseen(system.on_each(np.eye(system.horizon)[:, -lags:]))
        if wider.shape[1] <= newest.shape[1]:
            break
        newest = wider
    finite = unseen.shape[1] - newest.shape[1]
    candidates = _shift_eigenvalues(system, unseen)[:finite] if finite > 0 else np.empty(0)
    values = [complex(value) for value in candidates]
    if system.estimated:
        values = [_polished(system, at, values) for at in range(len(values))]
    zeros = (_confirmed(system, value, unseen) for value in values)
    return Dynamics(unseen, newest, _merged([zero for zero in zeros if zero is not None]))


def _merged(zeros: list[Zero]) -> list[Zero]:
    """Rounding splits a repeated zero into a ring of very sensitive ones. Their mean is precise."""
    merged = []
    for zero in zeros:
        ring = [
            other.value
            for other in zeros
            if abs(other.value - zero.value) <= min(_SPLIT, 0.1 * min(zero.error, other.error))
        ]
        mean = complex(np.mean(ring))
        error = zero.error if len(ring) == 1 else float(np.abs(np.subtract(ring, mean)).max())
        merged.append(replace(zero, value=mean, error=error))
    return merged


def _shift_eigenvalues(system: Subsystem, unseen: Array) -> Array:
    """The z with w[k+1] = z·w[k] for some unseen window w, smallest first."""
    from scipy.linalg import eigvals

    count = unseen.shape[1]
    windows = np.linalg.qr(unseen)[0].reshape(system.members, system.horizon, count)
    earlier, later = windows[:, :-1].reshape(-1, count), windows[:, 1:].reshape(-1, count)
    if len(earlier) < count:
        return np.empty(0, complex)
    # Total least squares makes the pencil square.
    rows = np.linalg.svd(np.hstack([earlier, later]), full_matrices=False)[0][:, :count].T
    values = eigvals(rows @ later, rows @ earlier)
    values = values[np.isfinite(values)]
    return np.asarray(values[np.argsort(np.abs(values))])


def _polished(system: Subsystem, index: int, candidates: list[complex]) -> complex:
    """The z near one of the candidates at which zᵏ is seen least, by Gauss–Newton steps.

    Noise adds to an unseen window a little of the next weakest, so its shift is only a first guess.
    """
    start = value = candidates[index]
    others = [*candidates[:index], *candidates[index + 1 :]]
    # Two candidates must not slide into one zero.
    reach = min((abs(other - start) / 2 for other in others), default=np.inf)
    best, least = value, np.inf
    for _ in range(_POLISHING_STEPS):
        ratio, _, mix = _weakest(system, value)
        if ratio >= least or abs(value - start) > reach:
            break
        best, least = value, ratio
        among = np.column_stack(
            [
                system.on_each(powers(value, system.horizon)),
                np.kron(mix, _slope(value, system.horizon)),
            ]
        )
        weights = np.linalg.lstsq(among, system.directions(among)[0][:, 0])[0]
        step = complex(weights[-1] / np.vdot(mix, weights[:-1]) * np.vdot(mix, mix))
        value += step if start.imag else step.real
    return best


def _weakest(system: Subsystem, value: complex) -> tuple[float, Array, Array]:
    """Of the windows shaped as zᵏ, the least seen: its ratio, itself, and each channel's part."""
    shape = powers(value, system.horizon)
    among = system.on_each(shape)
    windows, ratios = system.directions(among)
    return float(ratios[0]), windows[:, 0], among.conj().T @ windows[:, 0] / np.vdot(shape, shape)


def _slope(value: complex, horizon: int) -> Array:
    """The derivative of `powers` by z."""
    shape, lags = powers(value, horizon), np.arange(horizon)
    return lags * np.roll(shape, 1) if abs(value) <= 1 else (lags - lags[-1]) * shape / value


def _confirmed(system: Subsystem, value: complex, unseen: Array) -> Zero | None:
    """A zero with its error, if zᵏ does go unseen. A short window makes up others."""
    ratio, window, mix = _weakest(system, value)
    # Coloured noise bends an unseen window by more than the doubt, but hardly changes its shape.
    off = window - unseen @ np.linalg.lstsq(unseen, window)[0]
    fits = ratio <= 1 or (system.estimated and np.linalg.norm(off) < _BENT * np.linalg.norm(window))
    if ratio > 2 and not fits:
        return None
    # The error is the step in z that would lift the window above the doubt, whatever the mix.
    others = np.linalg.svd(mix.conj()[None])[2][1:].conj().T
    among = system.on_each(powers(value, system.horizon))
    steps = np.column_stack([among @ others, np.kron(mix, _slope(value, system.horizon))])
    gain = abs(triangle(system.seen @ steps)[-1, -1])
    return Zero(
        value, max(_ALONG, ratio * system.estimated) / max(float(gain), 1e-300), window, not fits
    )


def without(zeros: list[Zero], own: list[Zero]) -> list[Zero]:
    """Take from a pair's zeros the nearest to each that one of its channels has alone."""
    left = list(zeros)
    for zero in own:
        if left:
            del left[int(np.argmin([_chord(zero.value, other.value) for other in left]))]
    return left


def _chord(one: complex, other: complex) -> float:
    return float(abs(one - other) / np.hypot(1, abs(one)) / np.hypot(1, abs(other)))


def modal_basis(dynamics: Dynamics, zeros: list[Zero], known: Array, count: int) -> Array:
    """`count` unseen windows outside the span of `known`, the plainest shapes first."""
    plain = []
    for zero in zeros:
        turned = zero.window / zero.window[np.argmax(np.abs(zero.window))]
        plain.append(turned.imag if zero.value.imag < 0 else turned.real)
    plain += [window / np.linalg.norm(window) for window in dynamics.newest.T]
    chosen, spanned = [], np.linalg.qr(known)[0]
    for window in plain:
        new = window - spanned @ (spanned.T @ window)
        if np.linalg.norm(new) > 0.01:
            chosen.append(window)
            spanned = np.column_stack([spanned, new / np.linalg.norm(new)])
    if len(chosen) < count:
        unseen = np.linalg.qr(dynamics.unseen)[0]
        rest = np.linalg.svd(unseen - spanned @ (spanned.T @ unseen), full_matrices=False)[2]
        chosen += list(rest @ unseen.T)
    return np.reshape(chosen[:count], (count, len(known))).T
