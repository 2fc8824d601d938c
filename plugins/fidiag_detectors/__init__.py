"""The built-in detectors."""

from collections.abc import Callable

from fidiag.plugin import Detector, hookimpl
from fidiag_detectors.change import Change
from fidiag_detectors.flat_line import FlatLine
from fidiag_detectors.multiscale import Multiscale


@hookimpl
def fidiag_detectors() -> dict[str, Callable[..., Detector]]:
    return {"multiscale": Multiscale, "change": Change, "flat_line": FlatLine}
