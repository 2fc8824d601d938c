"""What a residual generator must do."""

from numbers import Integral

import numpy as np
import xarray as xr

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.fitting import fit
from fidiag._core.checks import Floats
from fidiag._core.model.protocols import Configured, Recipe
from fidiag._core.model.training import Kernel, Training
from fidiag.testing._records import HORIZON, record, require_isolation
from fidiag.testing._suite import Flaw, Subject, Suite, require
from fidiag.testing._values import close, unchanged

SUITE = Suite()
# A filter of random weights scores 1, and the noise in these records leaves about 0.02.
_LARGEST_RESIDUAL = 0.2
_ISOLATION_REMEDY = (
    "Return every relation that holds, and more residuals than lags: with fewer, each dictionary "
    "spans them all."
)


class _Interception(Exception):
    """A generator that stops a fit, to take the `Training` from it."""

    def kernel(self, training: Training) -> Kernel:
        self.training = training
        raise self


def _training(data: xr.Dataset, horizon: int = HORIZON) -> Training:
    interception = _Interception()
    try:
        fit(data, horizon=horizon, generator=Configured("generator", Recipe(""), interception))
    except _Interception:
        return interception.training
    raise AssertionError("fit did not call the generator")


def _weights(kernel: object, training: Training) -> Floats:
    """residual × (lag·channel), from an answer whose form is checked."""
    if not isinstance(kernel, Kernel):
        raise Flaw(f"kernel() gave {type(kernel).__name__}. Return a fidiag.plugin.Kernel.")
    weights, lags, channels = np.asarray(kernel.weights), training.horizon, training.n_channels
    require(
        weights.shape[1:] in ((lags, channels), (lags * channels,)),
        f"The weights have shape {weights.shape}. Give one row a residual: (residuals, {lags}, "
        f"{channels}) or (residuals, {lags * channels}).",
    )
    require(weights.dtype.kind in "fi", f"The weights are {weights.dtype}. Give real numbers.")
    require(np.isfinite(weights).all(), "Some weights are NaN or infinite. Guard each division.")
    require(weights.any(), "There is no weight but zero. Give at least one residual.")
    order, values = kernel.order, kernel.singular_values
    require(
        order is None or (isinstance(order, Integral) and order >= 0),
        f"order is {order!r}. Give a whole number of states, or None.",
    )
    require(
        values is None
        or (np.ndim(values) == 1 and np.isfinite(values).all() and (np.diff(values) <= 0).all()),
        "singular_values must be one row of finite numbers, largest first, or None.",
    )
    return weights.reshape(len(weights), -1).astype(float)


def _fitted(subject: Subject, data: xr.Dataset, horizon: int = HORIZON) -> Diagnoser:
    """Design on the data, and see that the core can work with the design."""
    training = _training(data, horizon)
    _weights(subject.make().kernel(training), training)
    return fit(data, horizon=horizon, generator=subject.configured())


def _require_small_residual(subject: Subject, healthy: xr.Dataset, held_out: xr.Dataset) -> None:
    model = _fitted(subject, healthy)
    residual = np.sqrt(np.nanmean(model.residuals(held_out).values ** 2, axis=0).sum())
    share = residual / np.linalg.norm(model.kernel.values * _training(healthy).scale)
    require(
        share < _LARGEST_RESIDUAL,
        f"The residual of held-out healthy data is {share:.0%} of what unrelated signals would "
        f"give, and must be under {_LARGEST_RESIDUAL:.0%}. Keep the directions in which the "
        "windows vary least. Weights act on scaled windows, oldest lag first, with each lag's "
        "inputs before its outputs.",
    )


@SUITE.check
def form(subject: Subject) -> None:
    """On ordinary data."""
    _fitted(subject, record(0))


@SUITE.check
def repeatable(subject: Subject) -> None:
    """Given the same data again."""
    training, used = _training(record(0)), subject.make()
    first = _weights(used.kernel(training), training)
    require(
        close(_weights(subject.make().kernel(training), training), first),
        "Two new generators give different kernels. Seed any random numbers within kernel().",
    )
    other = _training(record(1))
    require(
        close(_weights(used.kernel(other), other), _weights(subject.make().kernel(other), other)),
        "The kernel depends on earlier calls, but each calibration fold needs its own. Keep "
        "nothing on self.",
    )


@SUITE.check
def arguments_unchanged(subject: Subject) -> None:
    """After a call."""
    training = _training(record(0))
    given = ("factor", "covariance", "mean", "scale", "count", "horizon", "n_inputs", "order")
    values = {name: getattr(training, name) for name in given}
    intact = unchanged(values)
    subject.make().kernel(training)
    values.update({name: getattr(training, name) for name in given})
    require(intact(), "The Training has changed, and the core goes on to use it. Work on a copy.")


@SUITE.check
def small_residual(subject: Subject) -> None:
    """On ordinary data."""
    _require_small_residual(subject, record(0), record(1))


@SUITE.check
def isolation(subject: Subject) -> None:
    """With the classifier `angle`."""
    require_isolation(_fitted(subject, record(0)), _ISOLATION_REMEDY)


@SUITE.check
def broken_records(subject: Subject) -> None:
    """On data with holes, whose stretches can be as short as one window."""
    data = record(0)
    data["y"].values[[HORIZON, 300, 301, 302 + HORIZON, 700], 1] = np.nan
    _require_small_residual(subject, data, record(1))


@SUITE.refusable
def noise_free(subject: Subject) -> None:
    """On noise-free data, whose covariance is singular."""
    healthy = record(0, noise=0)
    _require_small_residual(subject, healthy, record(1, noise=0))
    require_isolation(_fitted(subject, healthy), _ISOLATION_REMEDY, noise=0)


@SUITE.refusable
def redundant_channels(subject: Subject) -> None:
    """With a constant input, a constant output, and one sensor logged twice."""

    def redundant(data: xr.Dataset) -> xr.Dataset:
        data = data.isel(input=[0, 1, 1], output=[0, 1, 2, 3, 3, 3]).copy(deep=True)
        data["u"].values[:, 2], data["y"].values[:, 5] = 4.0, 0.0
        return data.assign_coords(input=list("abc"), output=list("defghi"))

    _require_small_residual(subject, redundant(record(0)), redundant(record(1)))


@SUITE.refusable
def no_inputs(subject: Subject) -> None:
    """On a plant without measured inputs."""
    _fitted(subject, record(0).isel(input=[]))


@SUITE.refusable
def one_output(subject: Subject) -> None:
    """On a plant with one output."""
    _fitted(subject, record(0).isel(output=[0]))


@SUITE.refusable
def short_horizon(subject: Subject) -> None:
    """At horizons 2 and 1."""
    for horizon in (2, 1):
        _fitted(subject, record(0), horizon)


@SUITE.refusable
def few_samples(subject: Subject) -> None:
    """With hardly more windows than a window has values."""
    _fitted(subject, record(0, 110))
