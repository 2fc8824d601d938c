"""Ask a generator of either kind for its design, and check the answer."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fidiag._core import effort
from fidiag._core.checks import Floats
from fidiag._core.data.signals import Block, windows
from fidiag._core.linalg import ROUNDING
from fidiag._core.model.filter import Filter
from fidiag._core.model.model import Model
from fidiag._core.model.protocols import Configured, Culprit, Generator
from fidiag._core.model.training import Kernel, Training
from fidiag._core.residuals.probing import linearised, require_causal

_WINDOWS_AT_A_TIME = 2048


@dataclass(frozen=True)
class Design:
    """A kernel, or a filter with its linearisation as the kernel."""

    #: On scaled windows.
    kernel: Kernel
    scale: Floats
    operating_point: Floats
    #: Of the residual, on the data that it was designed on.
    covariance: Floats
    filter: Filter | None = None
    #: The share of a fault's signature that changes with the operating point.
    scatter: float = 0.0
    #: The filter's own, each residual × lag: the residual per unit of that fault.
    process_faults: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        generator: Configured[Any],
        training: Training,
        healthy: Sequence[Block],
        like: "Design | None" = None,
    ) -> "Design":
        """`healthy` are stretches of the training data. A fold's filter is `like` the whole's."""
        if isinstance(generator.component, Generator):
            kernel = checked_kernel(generator, training)
            factor = _residual_factor(kernel, training)
            point = _equilibrium(kernel, training, factor)
            effort.spend(effort.of_design(len(factor)))
            return cls(kernel, training.scale, point, factor.T @ factor)
        with Culprit("generator", generator.recipe.name):
            fitted = generator.component.fit(training)
        values = np.concatenate([block.values for block in healthy])
        scaled = (values[~np.isnan(values).any(axis=1)] - training.centre) / training.scale
        filter = checked_filter(generator, fitted, training, scaled)
        if like is None or like.filter is None:
            require_causal(filter, scaled)
            units = filter.process_faults
            linear = linearised(filter, np.pad(scaled, ((0, 0), (0, len(units)))), training.horizon)
            weights, expected = np.split(linear.weights, [training.n_channels], axis=2)
            # A fault that comes unexpected does the opposite of one that is only expected.
            faults = {x: -expected[..., at] / units[x] for at, x in enumerate(units)}
            filter = replace(filter, depth=linear.depth)
            kernel = Kernel(weights, rows=_stacked_names(filter))
            point = _equilibrium(kernel, training, _residual_factor(kernel, training))
            design = cls(kernel, training.scale, point, np.empty(0), filter, linear.scatter, faults)
        else:
            design = replace(like, filter=replace(filter, depth=like.filter.depth))
        residuals = np.concatenate([part for block in healthy for part in design.residuals(block)])
        return replace(design, covariance=np.atleast_2d(np.cov(residuals.T, ddof=0)))

    @classmethod
    def of_model(cls, model: Model) -> "Design":
        kernel = Kernel(model.kernel * model.scale)
        return cls(kernel, model.scale, model.operating_point, np.empty(0), model.filter)

    @property
    def weights(self) -> Floats:
        """The kernel in the user's units."""
        return self.kernel.weights / self.scale

    @property
    def energy(self) -> float:
        return float(np.trace(self.covariance))

    @property
    def level(self) -> float:
        """The spread of one residual."""
        return math.sqrt(self.energy / len(self.covariance))

    def residuals(self, block: Block) -> Iterator[Floats]:
        """Those of the block's whole windows, in batches."""
        horizon = self.kernel.weights.shape[1]
        rows = np.flatnonzero(block.whole_windows(horizon))
        if self.filter is not None:
            yield self.filter.residuals(block)[0][horizon - 1 + rows]
            return
        hankel = windows(block.values - self.operating_point, horizon)
        flat = self.weights.reshape(len(self.kernel.weights), -1)
        for part in np.array_split(rows, len(rows) // _WINDOWS_AT_A_TIME + 1):
            yield hankel[part] @ flat.T
            effort.spend(effort.of_windows(len(part), flat.shape[1]))


def _residual_factor(kernel: Kernel, training: Training) -> Floats:
    """F with FᵀF the covariance of the residual."""
    return training.factor @ kernel.weights.reshape(len(kernel.weights), -1).T


def _equilibrium(kernel: Kernel, training: Training, factor: Floats) -> Floats:
    """The constant signal whose residual is nearest to that of the mean window.

    The sample mean is no equilibrium. The added rows keep it close to the mean where it is free.
    """
    flat = kernel.weights.reshape(len(kernel.weights), -1)
    level = float(np.linalg.norm(factor) / np.sqrt(len(flat)))
    target = flat @ ((training.mean - training.centre) / training.scale).ravel()
    steady = np.vstack([kernel.weights.sum(axis=1), 0.01 * level * np.eye(training.n_channels)])
    shift = np.linalg.lstsq(steady, np.pad(target, (0, training.n_channels)), rcond=ROUNDING)[0]
    return np.asarray(training.centre + shift * training.scale)


def checked_kernel(generator: Configured[Generator], training: Training) -> Kernel:
    with Culprit("generator", generator.recipe.name) as culprit:
        kernel = generator.component.kernel(training)
        weights = np.asarray(kernel.weights) if isinstance(kernel, Kernel) else np.empty(0)
    shape = (training.horizon, training.n_channels)
    if (
        weights.shape[1:] not in (shape, (math.prod(shape),))
        or weights.dtype.kind not in "fi"
        or not np.isfinite(weights).all()
        or not weights.any()
    ):
        raise culprit.error(
            "must return a Kernel with real, finite weights, not all zero, of shape "
            f"(residuals, {shape[0]}, {shape[1]})"
        )
    rows = _names(kernel.rows, len(weights), culprit)
    return replace(kernel, weights=weights.reshape(-1, *shape).astype(float), rows=rows)


def checked_filter(
    generator: Configured[Any], fitted: object, training: Training, healthy: Floats
) -> Filter:
    """From what the generator's `fit` gave. `healthy` are some scaled samples."""
    if not isinstance(fitted, Mapping) or not all(isinstance(name, str) for name in fitted):
        raise Culprit("generator", generator.recipe.name).error(
            "must return a dict from fit(), with what it learnt under names"
        )
    units = fitted.get("process_faults", {})
    if not isinstance(units, Mapping) or not all(
        isinstance(name, str)
        and name not in training.channels
        and isinstance(unit, float)
        and 0 < abs(unit) < np.inf
        for name, unit in units.items()
    ):
        raise Culprit("generator", generator.recipe.name).error(
            'must give "process_faults" as a dict from names that no channel has to finite sizes'
        )
    # One memory layout, so that a loaded copy rounds exactly as this one.
    arrays = {key: x.copy() for key, x in fitted.items() if isinstance(x, np.ndarray)}
    filter = Filter(generator, dict(fitted) | arrays, training.centre, training.scale)
    return replace(filter, width=filter.run(healthy[: 2 * training.horizon])[0].shape[1])


def _stacked_names(filter: Filter) -> tuple[str, ...]:
    names = _names(filter.fitted.get("rows"), filter.width, filter.culprit)
    return tuple(
        f"{name}[-{age}]" if age else name for age in range(filter.depth) for name in names
    )


def _names(given: Any, count: int, culprit: Culprit) -> tuple[str, ...]:
    names = () if given is None else tuple(np.atleast_1d(np.asarray(given, object)).tolist())
    texts = all(isinstance(name, str) for name in names)
    if names and not (texts and len(set(names)) == len(names) == count):
        raise culprit.error(f"must give a name of its own to each of its {count} rows, or to none")
    return tuple(map(str, names))
