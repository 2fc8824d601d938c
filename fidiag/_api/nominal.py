"""A diagnoser from a known model: the paper's nominal dictionaries."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.fitting import announced
from fidiag._api.inputs import signals_of
from fidiag._api.nonlinear import observed, point_of
from fidiag._api.options import options_of
from fidiag._core.checks import Floats, whole_number
from fidiag._core.data.signals import Signals
from fidiag._core.fitting.fit import Options, fit_model
from fidiag._core.fitting.healthy import for_plant
from fidiag._core.fitting.horizon import choose_horizon
from fidiag._core.fitting.reference import ReferenceFit
from fidiag._core.linalg import ROUNDING
from fidiag._core.model.calibration import Calibration
from fidiag._core.model.model import MOST_WINDOW_VALUES, Model, require_width
from fidiag._core.model.protocols import Classifier, Configured, Recipe
from fidiag._core.model.training import Kernel, Training
from fidiag._errors import FidiagError, listing
from fidiag._version import __version__
from fidiag._words import notes

if TYPE_CHECKING:
    from fidiag._control.known import KnownPlant, Relations

_RECIPE = Recipe("from_plant", {}, "fidiag", __version__)
_EXACT_HORIZON, _NOISY_HORIZON = 5, 10
# Relations that the noise does not reach get at most this much more weight than the noisiest.
_MOST_WEIGHT = 1e5
# Below this, the square of a residual underflows.
_LEAST_LEVEL = 1e-150


def from_plant(
    plant: Any,
    *,
    horizon: int | None = None,
    disturbances: str | Sequence[str] = (),
    process_faults: Mapping[str, Any] | str | Sequence[str] = (),
    trusted: str | Sequence[str] = (),
    dt: float | None = None,
    healthy: Any = None,
    noise: Any = None,
    noise_gain: Any = None,
    operating_point: Mapping[str, float] | None = None,
    classifier: str | Configured[Classifier] = "angle",
    false_alarm_rate: float = 1e-3,
    max_faults: int = 1,
) -> Diagnoser:
    """Design a diagnoser from a model, with Kʸ·[O, Tᵈ] = 0 and Kᵘ = −Kʸ·Tᵘ.

    Without `healthy` or `noise` it is exact: it is for noise-free data, and any noise is an alarm.
    A nonlinear plant gets the generator `observer` instead. That needs `healthy`, or else `noise`
    and the `operating_point` of the inputs, about which healthy data are then simulated.

    Parameters
    ----------
    plant
        A StateSpace or TransferFunction, which may be unstable, integrating or not minimal. Or a
        `control.nlsys`.
    horizon
        The window length in samples. None chooses one from the plant's order.
    disturbances
        Inputs of the plant that are not measured. The residual is blind to them, or for a
        nonlinear plant to their slow changes.
    process_faults
        Further hypotheses: `{name: (Bf, Df)}` in the plant's own time base and states, or the
        names of inputs of the plant that stand for faults. Of a nonlinear plant, the names of such
        inputs or of parameters, or a mapping from each to "up", "down" or "either".
    trusted
        Measured inputs that cannot fail.
    dt
        The sample time in seconds, which a continuous plant needs. Inputs are held in between.
    healthy
        Data of the healthy plant, which give the noise, the threshold and the operating point.
        Their `types` apply: the plant gives an angle unwrapped, and a counter as its rate.
    noise, noise_gain
        In place of `healthy`, the known Σe and K of the innovation form, as in `simulate`.
    operating_point
        In place of `healthy`, the values by name that the plant's signals are deviations from.
    classifier, false_alarm_rate, max_faults
        As in `fit`.

    Examples
    --------
    >>> import fidiag
    >>> plant = fidiag.paper.repaired_plant()
    >>> today = fidiag.simulate(plant, 100, faults=fidiag.Fault("y3", "bias", 1, start=50), seed=0)
    >>> alarm = fidiag.from_plant(plant).diagnose(today)["alarm"]
    >>> int(alarm.argmax("time"))
    50
    """
    from fidiag._control.known import KnownPlant
    from fidiag._control.nonlinear import is_nonlinear

    if healthy is not None and not (noise is None and operating_point is None):
        raise FidiagError("healthy= gives the noise and the operating point. Leave the others out.")
    if is_nonlinear(plant):
        model = observed(
            plant,
            horizon=horizon,
            disturbances=disturbances,
            process_faults=process_faults,
            dt=dt,
            healthy=healthy,
            noise=noise,
            noise_gain=noise_gain,
            operating_point=operating_point,
            classifier=classifier,
            false_alarm_rate=false_alarm_rate,
            max_faults=max_faults,
            trusted=trusted,
        )
        return announced(model)
    signals = None if healthy is None else signals_of(healthy)
    known = KnownPlant(
        plant,
        dt=dt,
        disturbances=disturbances,
        process_faults=process_faults,
        noise=noise,
        noise_gain=noise_gain,
    )
    signals = None if signals is None else for_plant(signals, known.layout)
    layout = known.layout if signals is None else signals.layout
    options = options_of(
        layout,
        classifier,
        support=(),
        false_alarm_rate=false_alarm_rate,
        max_faults=max_faults,
        trusted=trusted,
    )
    chosen = horizon is None
    horizon = _horizon(known, signals, noise) if chosen else whole_number(horizon, "horizon")
    require_width(horizon, len(layout.channels))
    relations = known.relations(horizon)
    if signals is None:
        model = _nominal(known, relations, options, point_of(operating_point, layout.channels))
    else:
        model = _calibrated(relations, signals, options)

    # The model's rows are combinations of the relations, and so are those of the process faults.
    rows, plain = (_flat(kernel * known.scale) for kernel in (model.kernel, relations.kernel))
    faults = np.tensordot(np.linalg.lstsq(plain.T, rows.T)[0].T, relations.faults, 1)
    model = replace(
        model,
        process_faults={name: faults[:, :, index] for index, name in enumerate(known.faults)},
        order=known.order,
        provenance={**model.provenance, "fidiag": __version__, "horizon_chosen": chosen},
    )
    found = (*model.notes, *notes.on_structure(model), *_limits(known, model))
    model = replace(model, notes=tuple(dict.fromkeys(found)))
    return announced(
        model if model.reference else ReferenceFit.of_model(model, None, extrapolates=True)
    )


def _horizon(known: "KnownPlant", signals: Signals | None, noise: Any) -> int:
    if signals is not None:
        return max(choose_horizon(signals), known.isolating_horizon)
    # The dictionaries settle to their final intersections once the horizon passes the order.
    wanted = max(known.order + 2, _EXACT_HORIZON if noise is None else _NOISY_HORIZON)
    widest = MOST_WINDOW_VALUES // len(known.layout.channels)
    return max(min(wanted, widest), known.isolating_horizon)


def _flat(kernel: Floats) -> Floats:
    return kernel.reshape(len(kernel), -1)


def _whitened(kernel: Floats, factor: Floats) -> Floats:
    """Combine the rows so that a residual of covariance factor·factorᵀ gets unit covariance."""
    directions, spreads, _ = np.linalg.svd(np.pad(factor, ((0, 0), (0, len(factor)))), False)
    weights = directions.T / np.maximum(spreads, spreads[0] / _MOST_WEIGHT)[:, None]
    return np.tensordot(weights, kernel, 1)


def _nominal(known: "KnownPlant", relations: "Relations", options: Options, point: Floats) -> Model:
    kernel = relations.kernel
    if relations.noise.any():
        kernel = _whitened(kernel, _flat(relations.noise))
        calibration = Calibration.white(kernel, options.false_alarm_rate)
    else:
        # A logged value is rounded on the scale of its level, not of its deviation.
        level = max(float(np.finfo(float).eps * np.linalg.norm(kernel * point)), _LEAST_LEVEL)
        calibration = Calibration.exact(kernel, level=level)
    return Model(
        layout=known.layout,
        kernel=kernel,
        operating_point=point,
        scale=known.scale,
        calibration=calibration,
        generator=_RECIPE,
        **vars(options),
    )


class _Whitener:
    """A generator that takes its relations from the plant, and only their weights from data."""

    extrapolates = True

    def __init__(self, kernel: Floats) -> None:
        self._kernel = kernel
        #: Of the residual on all the data, the largest share beyond chance that inputs explain.
        self.mismatch: float | None = None

    def kernel(self, training: Training) -> Kernel:
        rows = np.linalg.qr(_flat(self._kernel * training.scale).T)[0].T
        factor = rows @ training.factor.T
        if np.linalg.norm(factor) < ROUNDING * np.sqrt(len(rows)):
            return Kernel(rows)
        rows = _whitened(rows, factor)
        if self.mismatch is None:
            inputs = training.factor[:, training.input_columns()]
            explained = inputs @ np.linalg.lstsq(inputs, training.factor @ rows.T, ROUNDING)[0]
            chance = (np.sqrt(inputs.shape[1]) + np.sqrt(len(rows))) ** 2 / training.count
            self.mismatch = float(np.linalg.norm(explained, 2) ** 2 - chance)
        return Kernel(rows)


def _calibrated(relations: "Relations", signals: Signals, options: Options) -> Model:
    whitener = _Whitener(relations.kernel)
    horizon = relations.kernel.shape[1]
    generator = Configured("generator", _RECIPE, whitener)
    model = notes.noted(fit_model(signals, horizon, generator, options, known_plant=True))
    found = list(model.notes)
    if (whitener.mismatch or 0) > 0.5 and not model.feedback:
        found.append(
            "The healthy data do not follow the plant: their residual depends on the inputs. The "
            "threshold allows for that, but the wrong channel may be blamed. Check the plant's "
            "gains, signs and delays, or use fidiag.fit."
        )
    # QR leaves rounding errors on channels that the relations do not hold.
    kernel = model.kernel * relations.kernel.any(axis=(0, 1))
    return replace(model, kernel=kernel, notes=tuple(found))


def _limits(known: "KnownPlant", model: Model) -> Iterator[str]:
    unseen = (model.dictionaries.ranks == 0) & ~model.among(model.trusted)
    if unseen.any():
        yield (
            f"A fault of {listing(np.array(model.channels, object)[unseen])} never shows in the "
            "residual: it reaches no output, or a disturbance can imitate it. Add a sensor."
        )
    if known.redundancy == 1 and len(model.layout.outputs) > 1:
        yield (
            "The disturbances leave one relation between the signals, so faults are detected but "
            "cannot be told apart. Add a sensor, or measure a disturbance."
        )
    if model.horizon < known.isolating_horizon:
        yield (
            f"At horizon {model.horizon} a single fault can explain any residual, so faults are "
            f"detected but seldom told apart. Use a horizon of at least {known.isolating_horizon}."
        )
