"""What the three kinds of plugin component must do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, Self, TypeVar, runtime_checkable

import xarray as xr

from fidiag._core.checks import Floats
from fidiag._core.model.dictionaries import Dictionaries, Evidence
from fidiag._core.model.training import Kernel, Training
from fidiag._errors import FidiagError


@runtime_checkable
class Generator(Protocol):
    """Designs a residual generator from healthy data."""

    def kernel(self, training: Training) -> Kernel:
        """Called once on all the data, and once more without each calibration fold."""


@runtime_checkable
class FilterGenerator(Protocol):
    """A residual generator that runs itself, and so may be nonlinear and carry a state."""

    def fit(self, training: Training) -> Mapping[str, Any]:
        """All that `run` needs, by name. Called as often as `Generator.kernel` is.

        Arrays and JSON values can be stored. An entry "rows" names the residuals. docs/plugins.md
        lists the other entries that fidiag reads, such as "process_faults".
        """

    def run(self, fitted: Mapping[str, Any], signals: Floats, state: Any) -> tuple[Floats, Any]:
        """Turn unbroken samples, scaled as `Training.records` are, into time × residual.

        It also gives the state to go on from. That is None at first, and again after a hole.
        """


@runtime_checkable
class Scorer(Protocol):
    """A classifier, prepared for one set of dictionaries."""

    def score(self, evidence: Evidence) -> Floats:
        """window × channel, higher is likelier. Each row depends on its own window alone."""


@runtime_checkable
class Accumulator(Scorer, Protocol):
    """A scorer with memory. The memory lives in `state`, so any chunking gives the same answer."""

    def accumulate(self, scores: Floats, state: Any) -> tuple[Floats, Any]:
        """Turn consecutive rows of `score` into final scores, window × channel, and a new state.

        `state` is None at the start of a record, and must not be changed in place. The rows that
        `score` passes here may have any width.
        """


@runtime_checkable
class Classifier(Protocol):
    """Scores each channel as the cause of a residual."""

    def scorer(self, dictionaries: Dictionaries) -> Scorer:
        """Called once for each diagnoser."""


@runtime_checkable
class Analyzer(Protocol):
    """Says which faults can be told apart."""

    def analyze(self, dictionaries: Dictionaries) -> xr.Dataset:
        """At least `dimension` and `angle` over (channel, other), and `zeros` over `zero` too."""


@dataclass(frozen=True)
class Recipe:
    """How a component was made: enough to make it again, and to credit its package."""

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    package: str = ""
    version: str = ""
    #: The component itself, where it was given as an instance that no name makes again.
    instance: Any = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        return self._written(repr)

    @property
    def brief(self) -> str:
        """For people: a setting that takes several lines, such as a plant, shows only its type."""
        return self._written(lambda x: f"<{type(x).__name__}>" if "\n" in repr(x) else repr(x))

    def _written(self, show: Callable[[Any], str]) -> str:
        settings = ", ".join(f"{key}={show(value)}" for key, value in self.settings.items())
        return f"{self.name}({settings})" if settings else self.name


Component = TypeVar("Component", covariant=True)


@dataclass(frozen=True, repr=False)
class Configured(Generic[Component]):
    """A plugin component with its settings, accepted wherever its name is."""

    kind: str
    recipe: Recipe
    component: Component

    def __repr__(self) -> str:
        return f"<{self.kind} {self.recipe.brief}>"


class PluginError(FidiagError):
    """A component broke its protocol, as opposed to refusing its data."""


@dataclass(frozen=True)
class Culprit:
    """Names a component in errors. As a context, it does so for whatever the component raises."""

    kind: str
    name: str

    def error(self, deed: str) -> PluginError:
        return PluginError(f"The {self.kind} {self.name!r} {deed}. Run fidiag.testing on it.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, Exception) and not isinstance(error, FidiagError):
            reason = " ".join(str(error).split()).rstrip(".")
            raise self.error(f"raised {type(error).__name__}: {reason}") from error
