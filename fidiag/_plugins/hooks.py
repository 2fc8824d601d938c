"""The hooks. Each only lists components: a name, and a callable that takes the settings."""

from collections.abc import Callable, Mapping

import pluggy

from fidiag._core.model.detectors import Detector
from fidiag._core.model.kinds import FaultKind
from fidiag._core.model.protocols import Analyzer, Classifier, FilterGenerator, Generator
from fidiag._plugins.readers import Reader

PROJECT = "fidiag"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def fidiag_generators() -> Mapping[str, Callable[..., Generator | FilterGenerator]]:
    """Residual generators, by name."""
    raise NotImplementedError


@hookspec
def fidiag_classifiers() -> Mapping[str, Callable[..., Classifier]]:
    """Classifiers, by name."""
    raise NotImplementedError


@hookspec
def fidiag_analyzers() -> Mapping[str, Callable[..., Analyzer]]:
    """Discernibility analyzers, by name."""
    raise NotImplementedError


@hookspec
def fidiag_detectors() -> Mapping[str, Callable[..., Detector]]:
    """Detectors, by name."""
    raise NotImplementedError


@hookspec
def fidiag_fault_kinds() -> Mapping[str, Callable[..., FaultKind]]:
    """Kinds of fault, by name."""
    raise NotImplementedError


@hookspec
def fidiag_readers() -> Mapping[str, Callable[..., Reader]]:
    """Readers of files and other sources, by name."""
    raise NotImplementedError
