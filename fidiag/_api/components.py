"""Plugin components with settings."""

from typing import Any

from fidiag._core.model.detectors import Detector
from fidiag._core.model.protocols import (
    Analyzer,
    Classifier,
    Configured,
)
from fidiag._plugins.registry import configure


def generator(name: str, /, **settings: Any) -> Configured[Any]:
    """A residual generator, such as `generator("nullspace", order=4, whiten=False)`.

    Parameters
    ----------
    name
        One that `fidiag plugins` lists.
    settings
        Its keywords, which that command lists too.
    """
    return configure("generator", name, settings)


def classifier(name: str, /, **settings: Any) -> Configured[Classifier]:
    """A classifier, such as `classifier("angle")`.

    Parameters
    ----------
    name
        One that `fidiag plugins` lists.
    settings
        Its keywords, which that command lists too.
    """
    return configure("classifier", name, settings)


def detector(name: str, /, **settings: Any) -> Configured[Detector]:
    """A detector, such as `detector("multiscale", spans=(8, 64))`.

    Parameters
    ----------
    name
        One that `fidiag plugins` lists.
    settings
        Its keywords, which that command lists too.
    """
    return configure("detector", name, settings)


def analyzer(name: str, /, **settings: Any) -> Configured[Analyzer]:
    """A discernibility analyzer, such as `analyzer("zeros", plant=plant)`.

    Parameters
    ----------
    name
        One that `fidiag plugins` lists.
    settings
        Its keywords, which that command lists too.
    """
    return configure("analyzer", name, settings)
