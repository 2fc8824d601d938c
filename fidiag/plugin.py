"""Everything that the author of a plugin needs."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from fidiag._core.arx import Arx
from fidiag._core.model.detectors import Detector, Frames
from fidiag._core.model.dictionaries import Dictionaries, Evidence
from fidiag._core.model.kinds import Effect, Family, FaultKind, Shape, Trace, Wording
from fidiag._core.model.protocols import (
    Accumulator,
    Analyzer,
    Classifier,
    FilterGenerator,
    Generator,
    Scorer,
)
from fidiag._core.model.training import Kernel, Residuals, Training
from fidiag._plugins import registry as _registry
from fidiag._plugins.hooks import hookimpl
from fidiag._plugins.readers import Column, Reader, Request, Table

if TYPE_CHECKING:
    from fidiag._control.nonlinear import NonlinearPlant
    from fidiag._control.systems import LinearPlant

__all__ = [
    "Accumulator",
    "Analyzer",
    "Arx",
    "Classifier",
    "Column",
    "Detector",
    "Dictionaries",
    "Effect",
    "Evidence",
    "Family",
    "FaultKind",
    "FilterGenerator",
    "Frames",
    "Generator",
    "Kernel",
    "Reader",
    "Request",
    "Residuals",
    "Scorer",
    "Shape",
    "Table",
    "Trace",
    "Training",
    "Wording",
    "hookimpl",
    "linear_plant",
    "nonlinear_plant",
    "register",
]


def register(
    plugin: object = None,
    *,
    generators: Mapping[str, Callable[..., Generator | FilterGenerator]] | None = None,
    classifiers: Mapping[str, Callable[..., Classifier]] | None = None,
    analyzers: Mapping[str, Callable[..., Analyzer]] | None = None,
    detectors: Mapping[str, Callable[..., Detector]] | None = None,
    fault_kinds: Mapping[str, Callable[..., FaultKind]] | None = None,
    readers: Mapping[str, Callable[..., Reader]] | None = None,
) -> None:
    """Add components to this process: a module or object with hooks, or classes by name.

    A name that was registered before is replaced. That of an installed plugin is refused.

    Parameters
    ----------
    plugin
        A module or an object with hooks.
    generators, classifiers, analyzers, detectors, fault_kinds, readers
        Each maps names to the classes or functions that make the components.
    """
    entries = [] if plugin is None else _registry.listed_by(plugin)
    listed = (generators, classifiers, analyzers, detectors, fault_kinds, readers)
    for kind, given in zip(_registry.PROTOCOLS, listed, strict=True):
        entries += _registry.entries_of(kind, given or {})
    _registry.registry().add(entries)


def linear_plant(plant: Any, *, dt: float | None = None) -> "LinearPlant":
    """The discrete-time matrices and signal names of a linear python-control system.

    Parameters
    ----------
    plant
        A StateSpace or a TransferFunction.
    dt
        The sample time in seconds, which a continuous plant needs.
    """
    from fidiag._control import systems

    return systems.linear_plant(plant, dt=dt)


def nonlinear_plant(plant: Any, *, dt: float | None = None) -> "NonlinearPlant":
    """The `update` and `output` functions, parameters and signal names of a `control.nlsys`.

    Parameters
    ----------
    plant
        A nonlinear system or an interconnection.
    dt
        The sample time in seconds, which a continuous plant needs.
    """
    from fidiag._control import nonlinear

    return nonlinear.nonlinear_plant(plant, dt=dt)
