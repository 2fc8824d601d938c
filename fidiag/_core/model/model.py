"""Everything that a diagnoser knows, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices, frozen
from fidiag._core.data.layout import Layout
from fidiag._core.model.calibration import Calibration
from fidiag._core.model.detectors import has_kind
from fidiag._core.model.dictionaries import Dictionaries
from fidiag._core.model.filter import Filter
from fidiag._core.model.lesson import Lessons
from fidiag._core.model.protocols import Classifier, Configured, Recipe
from fidiag._core.model.reference import Reference
from fidiag._core.model.sets import FaultSets
from fidiag._errors import FidiagError

# The covariance of the windows takes 128 MB at this width, and a fit about a minute.
MOST_WINDOW_VALUES = 4000
_LINEARISATION_ERROR = 0.01
ARRAYS = ("kernel", "operating_point", "scale", "singular_values")
#: The optional arrays, with their dimensions.
COVARIANCES = {
    "window_covariance": ("entry", "other_entry"),
    "residual_covariance": ("residual", "other_residual"),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """r[k] = Σ kernel[:, lag, channel] · (z[k − horizon + 1 + lag, channel] − operating_point)."""

    layout: Layout
    #: residual × lag × channel, in the user's units.
    kernel: Floats
    operating_point: Floats
    #: Each channel's healthy spread, or else a size that makes the channels comparable.
    scale: Floats
    calibration: Calibration
    generator: Recipe
    classifier: Configured[Classifier]
    false_alarm_rate: float
    max_faults: int = 1
    #: Where there is one it gives the residual, and `kernel` is only its linearisation.
    filter: Filter | None = None
    #: The residuals' names, if the generator gave any.
    rows: tuple[str, ...] = ()
    #: Inputs that cannot fail.
    trusted: tuple[str, ...] = ()
    #: Inputs whose effect the healthy data did not show, so that no data can rule them out.
    unexcited: tuple[str, ...] = ()
    #: Inputs that follow the outputs.
    feedback: tuple[str, ...] = ()
    #: Those of them that are an exact function of the outputs.
    undithered: tuple[str, ...] = ()
    #: Inputs whose separate effects are guesswork, so that they are suspected together.
    entangled: tuple[str, ...] = ()
    #: Further hypotheses by name, each residual × lag: the residual per unit of that fault.
    process_faults: Mapping[str, Floats] = field(default_factory=dict)
    order: int | None = None
    singular_values: Floats = field(default_factory=lambda: np.empty(0))
    #: The number of healthy windows, and their covariance with each channel divided by `scale`.
    count: int = 0
    window_covariance: Floats | None = None
    #: That of the residual on those windows. It does not follow from theirs once noise is faint.
    residual_covariance: Floats | None = None
    #: None in a model of archive format 1, whose episodes are runs of alarms.
    reference: Reference | None = None
    #: The further generators, the detectors and the fault kinds that episodes rest on.
    support: tuple[Configured[Any], ...] = ()
    detectors: tuple[Configured[Any], ...] = ()
    kinds: tuple[Configured[Any], ...] = ()
    #: To be expected in 100,000 healthy samples. None asks for as few as the data can vouch for.
    false_episodes: float | None = None
    #: Those under a new name are among the `process_faults` too.
    lessons: Lessons = field(default_factory=Lessons)
    #: What limits the trust in this model, in sentences.
    notes: tuple[str, ...] = ()
    #: JSON values that say where the model came from.
    provenance: Mapping[str, Any] = field(default_factory=dict)
    #: What later stages have worked out from it, under keys of their own.
    derived: dict[Any, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        # One memory layout, so that a loaded model rounds exactly as the saved one did.
        for name in (*ARRAYS, *COVARIANCES):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, frozen(getattr(self, name)))

    @property
    def horizon(self) -> int:
        return int(self.kernel.shape[1])

    @property
    def exact(self) -> bool:
        return self.calibration.precision > 0

    @property
    def lacks_detector(self) -> bool:
        """No detector reads its residuals, since one with a `kind` reads only a channel's log.

        Its running verdicts would then miss plain faults, so its episodes are runs of alarms.
        """
        return self.reference is not None and all(map(has_kind, self.detectors))

    @property
    def driven(self) -> tuple[str, ...]:
        """The actuators whose feedback can bias a fit. Without noise there is no bias."""
        return () if self.exact else tuple(n for n in self.feedback if n not in self.trusted)

    @property
    def channels(self) -> tuple[str, ...]:
        """Every hypothesis: the inputs, the outputs, then the process faults."""
        return self.layout.channels + tuple(self.process_faults)

    @property
    def columns(self) -> Indices:
        """lag × channel: each value's place in a flattened window."""
        return np.arange(self.kernel[0].size).reshape(self.horizon, -1)

    @property
    def input_columns(self) -> Indices:
        return self.columns[:, : len(self.layout.inputs)].ravel()

    @cached_property
    def growing_kinds(self) -> set[str]:
        """Those whose amount is a rate."""
        return {x.recipe.name for x in self.kinds if getattr(x.component, "grows", False)}

    @property
    def held(self) -> set[str]:
        """The sensors that a controller holds."""
        controlled = self.reference.loops.controlled if self.reference else ()
        return {self.channels[at] for at in controlled if at >= 0}

    @property
    def in_loops(self) -> set[str]:
        """Those, and the commands that hold them."""
        controlled = self.reference.loops.controlled if self.reference else ()
        return self.held | {self.channels[at] for at, x in enumerate(controlled) if x >= 0}

    def among(self, names: tuple[str, ...]) -> Flags:
        """Which channels bear one of these names."""
        return np.array([channel in names for channel in self.channels])

    def untaught(self) -> "Model":
        """With only the hypotheses whose dictionaries act on a fault signal."""
        if not self.lessons.each:
            return self
        own = {key: x for key, x in self.process_faults.items() if key not in self.lessons.novel}
        return replace(self, lessons=Lessons(), process_faults=own)

    @cached_property
    def dictionaries(self) -> Dictionaries:
        n_inputs = len(self.layout.inputs)
        measured = self.kernel.transpose(2, 0, 1)
        # The plant gets more than the logged input, so an actuator's dictionary is −Kᵤ.
        matrices = np.array(
            [*-measured[:n_inputs], *measured[n_inputs:], *self.process_faults.values()]
        )
        matrices[self.among(self.trusted)] = 0
        gains = np.linalg.norm(matrices, axis=(1, 2))
        typical = (gains[: len(self.scale)] * self.scale).max()
        process_scale = [typical / gain if gain else 1.0 for gain in gains[len(self.scale) :]]
        return Dictionaries(
            channels=self.channels,
            n_inputs=n_inputs,
            n_outputs=len(self.layout.outputs),
            matrices=frozen(matrices),
            scale=frozen([*self.scale, *process_scale]),
            exact=self.exact,
            noise_covariance=self._noise_covariance(),
            window_covariance=self.window_covariance,
            error=0.0 if self.filter is None else _LINEARISATION_ERROR,
            count=self.count,
            entangled=self.entangled,
            order=self.order,
            dt=self.layout.dt,
            rows=self.rows,
        )

    @cached_property
    def fault_sets(self) -> FaultSets:
        return FaultSets(self.dictionaries, self.max_faults)

    def _noise_covariance(self) -> Floats | None:
        if self.exact:
            return None
        residuals, variance = len(self.kernel), self.calibration.variance
        in_sample = self.residual_covariance
        if in_sample is None:
            return frozen(variance * np.eye(residuals))
        return frozen(in_sample * max(variance * residuals / np.trace(in_sample), 1.0))


def require_width(horizon: int, channels: int) -> None:
    if horizon * channels > MOST_WINDOW_VALUES:
        raise FidiagError(
            f"horizon × channels is {horizon} × {channels}, over the limit of "
            f"{MOST_WINDOW_VALUES}. Use a shorter horizon, fewer channels or slower sampling."
        )
