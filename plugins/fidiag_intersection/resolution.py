"""What a kernel can tell from nothing: rank decisions against rounding, or against the noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fidiag.plugin import Dictionaries
from fidiag_intersection.noise import Array, estimated_relations, whitening

# Beside orthonormal relations, gains this small are rounding error: the first where the kernel's
# precision is unknown, and the second however precise it is, since the plant is rounded too.
_ROUNDING, _FINEST = 1e-9, 1e-11
# Rounding errors reach about 3 times the kernel's inconsistency on the published plants.
_MARGIN = 20


@dataclass(frozen=True)
class Subsystem:
    """Some channels side by side. A fault window w goes unseen if ‖seen·w‖ ≤ ‖doubt·w‖.

    The entries of w run over the lags of the first channel, then over those of the next.
    """

    seen: Array
    doubt: Array
    members: int
    #: Whether the doubt comes from noise, and not from rounding alone.
    estimated: bool

    @property
    def horizon(self) -> int:
        return int(self.seen.shape[1]) // self.members

    def directions(self, among: Array | None = None) -> tuple[Array, Array]:
        """Combinations of the columns of `among`, weakest first, and each one's gain over doubt."""
        among = np.eye(self.seen.shape[1]) if among is None else among
        among = among @ np.linalg.inv(triangle(self.doubt @ among))
        ratios, rows = _svd(self.seen @ among)
        return among @ rows[::-1].conj().T, ratios[::-1]

    def unseen(self, among: Array | None = None) -> Array:
        """A basis of the nullspace, within the span of `among`."""
        windows, ratios = self.directions(among)
        return windows[:, ratios <= 1]

    def on_each(self, shapes: Array) -> Array:
        """Columns that put each shape, lag × shape, on each channel in turn."""
        placed = np.eye(self.members)[:, None, :, None] * shapes.reshape(self.horizon, 1, -1)
        return placed.reshape(self.members * self.horizon, -1)


class Resolution:
    """The parity relations of a kernel, channel × relation × lag, and the doubt about them."""

    def __init__(self, dictionaries: Dictionaries) -> None:
        noise, covariance = dictionaries.noise_covariance, dictionaries.window_covariance
        #: Whether the relations are estimates. Those of a known plant are exact even under noise.
        self.estimated = noise is not None and covariance is not None
        scaled = dictionaries.matrices * dictionaries.scale[:, None, None]
        self._least_doubt = np.inf
        if noise is not None and covariance is not None:
            self.seen, doubt, self._least_doubt = estimated_relations(
                dictionaries, noise, covariance
            )
            floors = np.full(len(scaled), _ROUNDING * np.abs(self.seen).max(initial=1))
        else:
            sensors = slice(dictionaries.n_inputs, dictionaries.n_inputs + dictionaries.n_outputs)
            self.seen = whitening(np.concatenate(scaled[sensors], axis=1)) @ scaled
            doubt, floors = self.seen[:, :0], _rounding(self.seen, sensors)
            gains = np.linalg.norm(self.seen, axis=(1, 2)) / np.sqrt(dictionaries.horizon)
            floors = np.maximum(floors, dictionaries.error * gains)
        self._doubt, self._floors = doubt, floors
        #: The share of the sensors' gains that is lost to rounding.
        self.rounding = 0.0 if self.estimated else float(floors[dictionaries.n_inputs])

    def of(self, members: Sequence[int]) -> Subsystem:
        seen, doubt = (np.concatenate(part[list(members)], 1) for part in (self.seen, self._doubt))
        floors = np.diag(np.repeat(self._floors[list(members)], self.seen.shape[2]))
        return Subsystem(
            triangle(np.vstack([seen, 0 * floors])),
            triangle(np.vstack([doubt, floors])),
            len(members),
            self.estimated,
        )

    def extrapolation(self, window: Array) -> float:
        """How many times further than the healthy data went a window takes the plant's state.

        The window is one of `Subsystem.directions`, on which the doubt is 1.
        """
        return float(1 / (self._least_doubt * np.linalg.norm(window)))

    def shows(self, window: Array) -> Array:
        """For each channel, whether a fault with this window is seen."""
        doubt = np.linalg.norm(self._doubt @ window, axis=1) + self._floors * np.linalg.norm(window)
        return np.asarray(np.linalg.norm(self.seen @ window, axis=1) > doubt)


def _svd(matrix: Array) -> tuple[Array, Array]:
    try:
        _, sizes, rows = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        # NumPy's driver can fail on two tight clusters of singular values, as these have.
        from scipy.linalg import svd

        _, sizes, rows = svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return sizes, rows


def triangle(matrix: Array) -> Array:
    """R of a QR factorisation, which has the same gain as the matrix in every direction."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _rounding(relations: Array, sensors: slice) -> Array:
    """For each channel, the gain that rounding errors in an exact kernel can reach.

    A relation that leaves out the newest sample still holds one sample later. How far it then
    lies from the kernel's rows measures their precision, whatever they came from.
    """
    parity = np.concatenate(relations[sensors], axis=1)
    newest = relations[sensors, :, -1]
    later = np.roll(np.linalg.svd(newest)[2][len(newest) :] @ relations, 1, axis=2)
    nearest = np.concatenate(later[sensors], axis=1) @ parity.T @ relations
    slip = np.linalg.norm(later - nearest, axis=(1, 2))
    # A generator is free to leave relations out, and then this says nothing.
    if not later.size or slip[sensors].max() > 1e-2:
        return np.full(len(relations), _ROUNDING)
    gain = np.linalg.norm(relations, axis=(1, 2)) / np.sqrt(relations.shape[2])
    gain[sensors] = 1
    floors = np.maximum(_MARGIN * slip, gain * max(_MARGIN * slip[sensors].max(), _FINEST))
    # A dictionary that is nothing but rounding error must not be taken for a weak one.
    floors = np.where(gain > 10 * floors, floors, 1e3 * gain)
    return np.asarray(np.maximum(floors, 0.01 * _FINEST))
