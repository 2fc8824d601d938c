"""What a residual generator must do."""

import math
import pickle
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.filters import filter_to_parts
from fidiag._api.fitting import fit
from fidiag._core.checks import Floats
from fidiag._core.model.protocols import Configured, FilterGenerator, Generator, Recipe
from fidiag._core.model.training import Kernel, Training
from fidiag.testing._records import HORIZON, NonlinearRig, record, require_isolation
from fidiag.testing._suite import Flaw, Subject, Suite, require
from fidiag.testing._values import close, unchanged

SUITE = Suite()
#: The checks that change the plant's channels, which a generator for one plant need not pass.
ON_OTHER_PLANTS = ("redundant_channels", "no_inputs", "one_output")
# A filter of random weights scores 1, and the noise in these records leaves about 0.02.
_LARGEST_RESIDUAL = 0.2
_ISOLATION_REMEDY = (
    "Return every relation that holds, and more residuals than lags: with fewer, each dictionary "
    "spans them all."
)


class _Interception(BaseException):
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


def _record(subject: Subject, seed: int, samples: int = 1200, noise: float = 0.02) -> xr.Dataset:
    return record(seed, samples, noise=noise, rig=subject.rig)


def _horizon(subject: Subject) -> int:
    return int(subject.rig.horizon) if subject.rig else HORIZON


def _design(generator: Any, training: Training) -> Floats:
    """Numbers that stand for what a generator of either kind makes of the training data."""
    if isinstance(generator, Generator):
        return _weights(generator.kernel(training), training)
    return np.asarray(generator.run(generator.fit(training), next(training.records()), None)[0])


def _fitted(subject: Subject, data: xr.Dataset, horizon: int | None = None) -> Diagnoser:
    """Design on the data, and see that the core can work with the design."""
    generator, horizon = subject.make(), horizon or _horizon(subject)
    # The core itself says what is wrong with a filter's answers.
    if isinstance(generator, Generator):
        _design(generator, _training(data, horizon))
    return fit(data, horizon=horizon, generator=subject.configured())


def _require_small_residual(subject: Subject, healthy: xr.Dataset, held_out: xr.Dataset) -> None:
    model = _fitted(subject, healthy)
    residual = np.sqrt(np.nanmean(model.residuals(held_out).values ** 2, axis=0).sum())
    share = residual / np.linalg.norm(model.kernel.values * _training(healthy, model.horizon).scale)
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
    _fitted(subject, _record(subject, 0))


@SUITE.check
def repeatable(subject: Subject) -> None:
    """Given the same data again."""
    training, other = (_training(_record(subject, seed), _horizon(subject)) for seed in (0, 1))
    used = subject.make()
    first = _design(used, training)
    require(
        close(_design(subject.make(), training), first),
        "Two new generators give different kernels or residuals. Seed any random numbers within "
        "kernel() or fit().",
    )
    require(
        close(_design(used, other), _design(subject.make(), other)),
        "The design depends on earlier calls, but each calibration fold needs its own. Keep "
        "nothing on self.",
    )


@SUITE.check
def arguments_unchanged(subject: Subject) -> None:
    """After a call."""
    training = _training(_record(subject, 0), _horizon(subject))
    given = ("factor", "covariance", "mean", "scale", "count", "horizon", "n_inputs", "order")
    values = {name: getattr(training, name) for name in given}
    intact = unchanged(values)
    _design(subject.make(), training)
    values.update({name: getattr(training, name) for name in given})
    require(intact(), "The Training has changed, and the core goes on to use it. Work on a copy.")


@SUITE.check
def small_residual(subject: Subject) -> None:
    """On ordinary data."""
    _require_small_residual(subject, _record(subject, 0), _record(subject, 1))


@SUITE.check
def isolation(subject: Subject) -> None:
    """With the classifier `angle`."""
    require_isolation(_fitted(subject, _record(subject, 0)), _ISOLATION_REMEDY, rig=subject.rig)


@SUITE.check
def broken_records(subject: Subject) -> None:
    """On data with holes, whose stretches can be as short as one window."""
    data = _record(subject, 0)
    data["y"].values[[_horizon(subject), 300, 301, 302 + _horizon(subject), 700], -1] = np.nan
    _require_small_residual(subject, data, _record(subject, 1))


@SUITE.refusable
def noise_free(subject: Subject) -> None:
    """On noise-free data, whose covariance is singular."""
    healthy = _record(subject, 0, noise=0)
    _require_small_residual(subject, healthy, _record(subject, 1, noise=0))
    require_isolation(_fitted(subject, healthy), _ISOLATION_REMEDY, noise=0, rig=subject.rig)


@SUITE.refusable
def redundant_channels(subject: Subject) -> None:
    """With a constant input, a constant output, and one sensor logged twice."""

    def redundant(data: xr.Dataset) -> xr.Dataset:
        data = data.isel(input=[0, 1, 1], output=[0, 1, 2, 3, 3, 3]).copy(deep=True)
        data["u"].values[:, 2], data["y"].values[:, 5] = 4.0, 0.0
        return data.assign_coords(input=list("abc"), output=list("defghi"))

    _require_small_residual(subject, redundant(_record(subject, 0)), redundant(_record(subject, 1)))


@SUITE.refusable
def no_inputs(subject: Subject) -> None:
    """On a plant without measured inputs."""
    _fitted(subject, _record(subject, 0).isel(input=[]))


@SUITE.refusable
def one_output(subject: Subject) -> None:
    """On a plant with one output."""
    _fitted(subject, _record(subject, 0).isel(output=[0]))


@SUITE.refusable
def short_horizon(subject: Subject) -> None:
    """At horizons 2 and 1."""
    for horizon in (2, 1):
        _fitted(subject, _record(subject, 0), horizon)


@SUITE.refusable
def few_samples(subject: Subject) -> None:
    """With hardly more windows than a window has values."""
    width = _horizon(subject) * sum(
        _record(subject, 0, 2).sizes[side] for side in ("input", "output")
    )
    _fitted(subject, _record(subject, 0, int(1.25 * width) + _horizon(subject) + 8))


def any_chunking(subject: Subject) -> None:
    """One sample at a time, across a hole."""
    model, data = _fitted(subject, _record(subject, 0)), _record(subject, 1, 100)
    data["y"].values[50, 0] = np.nan
    monitor = model.monitor(wait=math.inf)
    steps = [
        monitor.step(u, y).statistic for u, y in zip(data.u.values, data.y.values, strict=True)
    ]
    require(
        close(steps, model.diagnose(data)["statistic"].values),
        "A monitor gets other residuals than a batch. Keep all memory in the state.",
    )


def state(subject: Subject) -> None:
    """Over a long record, and on the way to a cluster."""
    generator, training = subject.make(), _training(_record(subject, 0), _horizon(subject))
    fitted, signals = generator.fit(training), np.concatenate(list(training.records()))
    intact = unchanged(fitted)
    early = generator.run(fitted, signals, None)[1]
    late = generator.run(fitted, np.tile(signals, (4, 1)), None)[1]
    require(intact(), "run() changes what fit() gave, which all streams share. Use the state.")
    require(
        len(pickle.dumps(late)) < 2 * len(pickle.dumps(early)) + 100,
        "The state grows with the record, so a monitor would run out of memory. Bound it.",
    )


def far_signals(subject: Subject) -> None:
    """On signals far outside the healthy range, as a failed sensor gives."""
    model, data = _fitted(subject, _record(subject, 0)), _record(subject, 1, 100)
    for size in (-1e6, 1e6):
        data["y"].values[50:, 0] = size
        model.diagnose(data)


def storage(subject: Subject) -> None:
    """When it is saved."""
    model = _fitted(subject, _record(subject, 0))._model
    assert model.filter is not None
    # A nonlinear plant is code, so it is given again when the model is loaded.
    kept = (
        {"plant": subject.settings["plant"]}
        if isinstance(subject.rig, NonlinearRig) and "plant" in subject.settings
        else {}
    )
    filter_to_parts(
        model.filter, lambda stored: replace(subject, settings={**stored, **kept}).configured()
    )


def suite_for(subject: Subject) -> Suite:
    """A generator that runs itself has more to get right."""
    try:
        generator = subject.make()
    except Exception:
        return SUITE  # Its first check reports this.
    if isinstance(generator, Generator) or not isinstance(generator, FilterGenerator):
        return SUITE
    suite = SUITE.copy()
    for check in (any_chunking, state, far_signals):
        suite.check(check)
    suite.check(storage)
    return suite
