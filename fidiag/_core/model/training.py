"""What a residual generator is given, and what it gives back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices, frozen
from fidiag._core.data.layout import Layout
from fidiag._core.data.moments import Moments
from fidiag._core.linalg import ROUNDING, damped, least_squares

_MOST_FOLDED = 2**15


@dataclass(frozen=True, eq=False)
class Residuals:
    """What `run` may give in place of plain residuals, where it knows how sure each one is."""

    #: time × residual.
    values: Floats
    _: KW_ONLY
    #: The same shape, or one column. Only its changes count, since healthy data set its size.
    variance: Floats


@dataclass(frozen=True, eq=False)
class Kernel:
    """A generator's answer: filters that are near zero on healthy windows.

    `weights` is residual × lag × channel, or residual × (lag·channel), and acts on the scaled
    windows of the `Training`. The core converts it to the user's units.

    The plant's `order`, the `singular_values` that were examined, and `rows`, a name for each
    residual, are optional.
    """

    weights: Floats
    _: KW_ONLY
    order: int | None = None
    singular_values: Floats | None = None
    #: A name for each residual.
    rows: Sequence[str] | None = None


class Training:
    """Healthy windows, each channel divided by its spread and each Hankel row centred.

    A window has `horizon` lags, oldest first, of all channels, inputs first. Flattened, entry
    `lag * n_channels + channel` is one column of `factor` and of `covariance`.
    """

    def __init__(
        self,
        moments: Moments,
        n_inputs: int,
        scale: Floats,
        records: Callable[[], Iterator[Floats]],
        layout: Layout | None = None,
    ) -> None:
        self._describe(layout, n_inputs, scale, len(moments.mean) // len(scale))
        self._moments, self._records = moments, records
        #: The number of windows.
        self.count = moments.count
        #: Each channel's mean, in the user's units.
        self.centre: Floats = frozen(self.mean.mean(axis=0))
        #: For each input, whether it answers the outputs, as a controller's command does.
        self.feedback: Flags = np.zeros(n_inputs, bool)
        #: channel × channel: a command, and the sensor that alone moved it at a fixed set point.
        self.locked: Flags = np.zeros((len(scale),) * 2, bool)
        self.n_folds = 5
        self.factor  # noqa: B018  (moments that have lost precision must fail here)

    def _describe(self, layout: Layout | None, n_inputs: int, scale: Floats, horizon: int) -> None:
        #: The channels' names, and the sample time in seconds if it is known.
        self.inputs = layout.inputs if layout else ()
        self.outputs = layout.outputs if layout else ()
        self.channels = self.inputs + self.outputs
        self.dt = layout.dt if layout else None
        self.n_inputs = n_inputs
        self.n_channels = len(scale)
        self.n_outputs = self.n_channels - n_inputs
        self.horizon = horizon
        #: Each channel's spread, in the user's units.
        self.scale: Floats = frozen(scale)

    @cached_property
    def mean(self) -> Floats:
        """The mean window, lag × channel, in the user's units."""
        return frozen(self._moments.mean.reshape(self.horizon, -1))

    @cached_property
    def factor(self) -> Floats:
        """Upper triangular, with `factor.T @ factor` the covariance.

        Use it in place of the windows in any least-squares problem or SVD: it keeps full precision.
        """
        return frozen(self._moments.factor() / np.tile(self.scale, self.horizon))

    @cached_property
    def covariance(self) -> Floats:
        return frozen(self.factor.T @ self.factor)

    def records(self) -> Iterator[Floats]:
        """The scaled samples themselves, as unbroken stretches of time × channel.

        This reads the data again, so prefer `factor` where second moments are enough.
        """
        return ((values - self.centre) / self.scale for values in self._records())

    def folds(self) -> Iterator[tuple[int, Floats]]:
        """The same, or an excerpt of long data, with the number of each one's fold.

        There are `n_folds`, for cross-validation. A stretch may be of any length.
        """
        length = min(self.count, _MOST_FOLDED) // self.n_folds + 1
        done = 0
        for record in self.records():
            for part in np.split(record, np.arange(-done % length, len(record), length)):
                if done // length >= self.n_folds:
                    return
                if len(part):
                    yield done // length, part
                done += len(part)

    def input_columns(self, lags: slice = slice(None)) -> Indices:
        return self._columns[lags, : self.n_inputs].ravel()

    def output_columns(self, lags: slice = slice(None)) -> Indices:
        return self._columns[lags, self.n_inputs :].ravel()

    def regress(self, targets: Indices, regressors: Indices) -> tuple[Floats, Floats]:
        """Least squares between columns: the LQ factorisation of [regressors; targets].

        Gives L₂₁·L₁₁⁻¹, as targets × regressors, and E with EᵀE = L₂₂·L₂₂ᵀ, the covariance of
        what is left. Where regressors are dependent, the solution is that of least norm.
        """
        solution, left = least_squares(self.factor[:, regressors], self.factor[:, targets])
        return solution.T, left

    @cached_property
    def noise(self) -> float:
        """The largest spread of the newest outputs that the rest of the window leaves open."""
        return float(np.linalg.norm(self.factor[-self.n_outputs :, -self.n_outputs :], 2))

    @property
    def exact(self) -> bool:
        """Whether the data are noise-free, and the horizon long enough to show it."""
        return self.noise < ROUNDING

    @cached_property
    def order(self) -> int:
        """An estimate of the plant's number of states.

        It is the rank of L₂₂ for exact data. Otherwise it counts the canonical correlations
        between a window's past and its future outputs that chance alone would not reach.
        """
        if self.exact:
            _, left = self.regress(self.output_columns(), self.input_columns())
            return int((np.linalg.svdvals(left) > max(1e3 * self.noise, 1e-13)).sum())
        if self.horizon == 1:
            return 0
        future = slice(self.horizon // 2, None)
        past = self._columns[: self.horizon // 2].ravel()
        outputs = self.output_columns(future)
        _, left = self.regress(np.concatenate([past, outputs]), self.input_columns(future))
        before, after = _orthonormal(left[:, : len(past)]), _orthonormal(left[:, len(past) :])
        chance = (np.sqrt(len(past)) + np.sqrt(len(outputs))) / np.sqrt(self.count)
        # Overlapping windows push chance correlations a little past the Marchenko–Pastur edge.
        return int((np.linalg.svdvals(before.T @ after) > min(1.2 * chance, 0.99)).sum())

    @property
    def _columns(self) -> Indices:
        return np.arange(self.horizon * self.n_channels).reshape(self.horizon, -1)


def channel_scale(moments: Moments, channels: int) -> Floats:
    """Each channel's spread. A constant channel has none, so its level or 1 stands in."""
    spread = np.sqrt(np.mean(moments.spread().reshape(-1, channels) ** 2, axis=0))
    level = np.abs(moments.mean[:channels])
    return np.where(spread > 1e-14 * level, spread, np.where(level > 0, level, 1.0))


def constant_outputs(training: Training) -> Flags:
    return np.asarray(np.linalg.norm(training.factor[:, -training.n_outputs :], axis=0) < ROUNDING)


def _orthonormal(columns: Floats) -> Floats:
    return np.linalg.qr(damped(columns))[0][: len(columns)]
