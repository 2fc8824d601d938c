"""The wavelets of the fast errors, and where white noise on each channel shows in them."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from fidiag._core.baseline.baseline import Baseline
from fidiag._core.baseline.scales import whitener
from fidiag._core.checks import Flags, Floats
from fidiag._core.inquiry.misfit import Scales


class _Level:
    """The details of one level, or its means."""

    def __init__(self, baseline: Baseline, level: int, *, means: bool) -> None:
        self._half, self._means = 2**level, means
        self._weights = baseline.reader.predictor.weights
        self.whitener = whitener(baseline.fast_scales[int(means), level])

    @cached_property
    def noise(self) -> tuple[Floats, Floats]:
        """For each channel, the variance of its white noise along each axis, and those axes."""
        # A short predictor leaves the noise fewer axes than there are errors.
        span, response = np.linalg.qr((self._weights[::-1] @ self.whitener).transpose(1, 2, 0))
        totals = np.cumsum(np.pad(response, ((0, 0), (0, 0), (1, 0))), axis=2)
        at, gram = np.arange(len(self._weights) + 2 * self._half), []
        for each in totals:
            late, middle, early = (
                each.take(at - self._half * turn, axis=1, mode="clip") for turn in range(3)
            )
            part = (late - middle) if self._means else (late + early - 2 * middle) / 2**0.5
            gram.append(part @ part.T / self._half)
        gains, axes = np.linalg.eigh(np.array(gram))
        return np.maximum(gains, 0), span @ axes


# Every review of a baseline asks for the same few levels.
_known: WeakKeyDictionary[Baseline, dict[tuple[int, bool], _Level]] = WeakKeyDictionary()


def _level(baseline: Baseline, level: int, *, means: bool) -> _Level:
    known = _known.setdefault(baseline, {})
    if (level, means) not in known:
        known[level, means] = _Level(baseline, level, means=means)
    return known[level, means]


class FastScales(Scales):
    """Its wavelets are whitened, since the fast errors are correlated."""

    def __init__(self, sound: Flags, baseline: Baseline) -> None:
        super().__init__(sound)
        self._levels = [_level(baseline, at, means=at == self.top) for at in range(self.top + 1)]
        edges = np.searchsorted(self.basis.level, np.arange(self.top + 2)).tolist()
        self._rows = list(map(slice, edges, edges[1:]))

    @property
    def finest_whitener(self) -> Floats:
        return self._levels[0].whitener

    def of(self, series: Floats) -> Floats:
        parts = super().of(series)
        white = np.empty_like(parts)
        for rows, level in zip(self._rows, self._levels, strict=True):
            np.matmul(parts[..., rows, :], level.whitener, out=white[..., rows, :])
        return white

    def along_noise(self, parts: Floats, channels: list[int]) -> tuple[Floats, Floats]:
        """The squares and gains for `unknown_shape`. The last axis holds what no noise reaches."""
        gains = np.stack([level.noise[0][channels] for level in self._levels], axis=1)
        squares = np.zeros((len(channels), len(parts), gains.shape[2] + 1))
        for rows, level in zip(self._rows, self._levels, strict=True):
            np.matmul(parts[rows], level.noise[1][channels], out=squares[:, rows, :-1])
        squares *= squares
        reached = squares @ np.ones(squares.shape[2])
        squares[..., -1] = np.maximum(np.vecdot(parts, parts) - reached, 0)
        return squares, np.pad(gains, ((0, 0), (0, 0), (0, 1)))
