"""What a kernel can tell from nothing: rank decisions against rounding, or against the noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fidiag.plugin import Dictionaries

Array: TypeAlias = NDArray[Any]

# Beside orthonormal relations in each channel's typical size, a gain this small is rounding error.
_ROUNDING = 1e-9
# Overlapping windows scatter more than independent ones, so allow this many standard errors.
_STANDARD_ERRORS = 2.0
# A direction is state only if its spread is this many times that of the innovations.
_ABOVE_NOISE = 2.0
# The share of the noise that is taken to lean the same way as a state direction.
_LEAK = 0.5


@dataclass(frozen=True)
class Subsystem:
    """Some channels side by side. A fault window w goes unseen if ‖seen·w‖ ≤ ‖doubt·w‖.

    The entries of w run over the lags of the first channel, then over those of the next.
    """

    seen: Array
    doubt: Array
    members: int

    @property
    def horizon(self) -> int:
        return int(self.seen.shape[1]) // self.members

    def directions(self, among: Array | None = None) -> tuple[Array, Array]:
        """Combinations of the columns of `among`, weakest first, and each one's gain over doubt."""
        among = np.eye(self.seen.shape[1]) if among is None else among
        among = among @ np.linalg.inv(np.linalg.qr(self.doubt @ among, mode="r"))
        _, ratios, rows = np.linalg.svd(self.seen @ among, full_matrices=False)
        return among @ rows[::-1].conj().T, ratios[::-1]

    def unseen(self, among: Array | None = None) -> Array:
        """A basis of the nullspace, within the span of `among`."""
        windows, ratios = self.directions(among)
        return windows[:, ratios <= 1]

    def on_each(self, shapes: Array) -> Array:
        """Columns that put each shape, lag × shape, on each channel in turn."""
        return np.kron(np.eye(self.members), shapes.reshape(self.horizon, -1))


class Resolution:
    """The parity relations of a kernel, channel × relation × lag, and the doubt about them."""

    def __init__(self, dictionaries: Dictionaries) -> None:
        scaled = dictionaries.matrices * dictionaries.scale[:, None, None]
        #: Whether the relations are estimates. Those of a known plant are exact even under noise.
        self.estimated = not dictionaries.exact and dictionaries.window_covariance is not None
        if self.estimated:
            self.seen, self.doubt = _estimated(dictionaries, scaled)
            self._floor = _ROUNDING * float(np.abs(self.seen).max(initial=1))
        else:
            self.seen = _whitening(np.concatenate(list(scaled), axis=1)) @ scaled
            self.doubt, self._floor = self.seen[:, :0], _ROUNDING

    def of(self, members: Sequence[int]) -> Subsystem:
        seen, doubt = (np.concatenate(part[list(members)], 1) for part in (self.seen, self.doubt))
        identity = np.eye(seen.shape[1])
        return Subsystem(
            np.linalg.qr(np.vstack([seen, 0 * identity]), mode="r"),
            np.linalg.qr(np.vstack([doubt, self._floor * identity]), mode="r"),
            len(members),
        )


def _whitening(factor: Array) -> Array:
    """W with orthonormal rows in W·factor. Rows that repeat others are dropped."""
    directions, sizes, _ = np.linalg.svd(factor, full_matrices=False)
    kept = sizes > 1e-12 * sizes.max(initial=0)
    return np.asarray(directions.T[kept] / sizes[kept, None])


def _estimated(dictionaries: Dictionaries, scaled: Array) -> tuple[Array, Array]:
    """Whitened relations without the state directions, and the error of what is left.

    Least squares over N windows errs on a window w by about √(relations / N) times w's size beside
    the healthy inputs and states. Noise also tilts each state direction by (noise / its spread)².
    """
    assert dictionaries.noise_covariance is not None
    assert dictionaries.window_covariance is not None
    inputs, outputs, horizon = dictionaries.n_inputs, dictionaries.n_outputs, dictionaries.horizon
    variances, axes = np.linalg.eigh(dictionaries.noise_covariance)
    white = _whitening(axes * np.sqrt(np.maximum(variances, 0))) @ scaled

    # In units of the innovations, noise has a weight near 1 and a state direction far less.
    sensors = white[inputs : inputs + outputs]
    per_innovation = np.tensordot(_whitening(sensors[:, :, -1]), sensors, 1)
    rows, weights, _ = np.linalg.svd(np.concatenate(per_innovation, 1), full_matrices=False)
    kept_states = (dictionaries.order or 0) - (horizon * outputs - len(weights))
    states = int(np.clip(kept_states, 0, (weights < 1 / _ABOVE_NOISE).sum()))
    relations = len(weights) - states
    seen, state = np.split(rows.T @ white, [relations], axis=1)

    spare = max(dictionaries.count - horizon * (inputs + outputs), 1)
    error = _STANDARD_ERRORS * (np.sqrt(relations) + 1) / np.sqrt(spare)
    columns = np.arange(horizon * (inputs + outputs)).reshape(horizon, -1)[:, :inputs].T.ravel()
    variances, axes = np.linalg.eigh(dictionaries.window_covariance[np.ix_(columns, columns)])
    rarity = np.zeros((len(scaled), len(columns), horizon))
    per_spread = axes / np.sqrt(np.maximum(variances, 1e-12))
    rarity[:inputs] = per_spread.reshape(inputs, horizon, len(columns)).transpose(0, 2, 1)
    tilt = np.hypot(error, _LEAK * weights[relations:])
    return seen, np.concatenate([error * rarity, tilt[:, None] * state], axis=1)
