"""What a fit set aside: bad values from all of it, and transients from its calibration."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.model.calibration import chi_squared_quantile

# A transient is far above all but this share of the windows: by a factor between these two, which
# is larger where the other windows differ more among themselves.
_FEW, _LEAST_FACTOR, _MOST_FACTOR = 0.05, 3.0, 15.0
_MOST_LISTED = 3


@dataclass(frozen=True)
class BadValues:
    """How many values of one channel were bad, and where the first few runs of them begin."""

    count: int
    runs: int
    starts: tuple[int, ...]

    @classmethod
    def of(cls, bad: Flags, before: bool, start: int) -> "BadValues":
        """`bad` begins at sample `start`, and `before` is the flag of the sample before that."""
        starts = start + np.flatnonzero(bad & ~np.append(before, bad[:-1]))
        return cls(int(bad.sum()), len(starts), tuple(starts[:_MOST_LISTED].tolist()))

    def join(self, later: "BadValues") -> "BadValues":
        starts = (self.starts + later.starts)[:_MOST_LISTED]
        return BadValues(self.count + later.count, self.runs + later.runs, starts)


@dataclass(frozen=True)
class Transient:
    """`energy` is its peak, as a multiple of the usual. `channel` explains it best."""

    sample: int
    channel: int
    energy: float


def transient_windows(energies: Floats, samples: Indices, residuals: int, horizon: int) -> Flags:
    """The few windows that lie far above the rest, with their flanks.

    A level that many windows reach is part of how the plant runs, and must stay in the threshold.
    """
    usual, high = np.quantile(energies, [0.5, 1 - _FEW])
    if usual <= 0:
        return np.zeros(len(energies), bool)
    rare = usual * chi_squared_quantile(residuals, 1e-6) / chi_squared_quantile(residuals, 0.5)
    # In short data, the windows of a single spike are more than a few.
    if len(energies) * _FEW < 2 * horizon < len(energies) / 4:
        high = np.sort(energies)[-2 * horizon]
    factor = np.clip(3 * high / usual, _LEAST_FACTOR, _MOST_FACTOR)
    tops = samples[energies > factor * max(high, rare)]
    near = np.searchsorted(tops, samples - horizon) < np.searchsorted(tops, samples + horizon)
    return np.asarray(near & (energies > high))


def peaks(energies: Floats, samples: Indices, transient: Flags, horizon: int) -> list[int]:
    """The position of the worst window of each transient, the worst first."""
    rows = np.flatnonzero(transient)
    groups = np.split(rows, np.flatnonzero(np.diff(samples[rows]) > horizon) + 1)
    tops = [int(group[energies[group].argmax()]) for group in groups if len(group)]
    return sorted(tops, key=lambda row: -energies[row])


def likeliest_channel(kernel: Floats, window: Floats) -> int:
    """The channel whose values in the window, were they free, would leave the least residual."""
    residual = np.tensordot(kernel, window, 2)
    misfits = [
        np.linalg.norm(residual - matrix @ np.linalg.lstsq(matrix, residual, rcond=1e-6)[0])
        for matrix in kernel.transpose(2, 0, 1)
    ]
    return int(np.argmin(misfits))
