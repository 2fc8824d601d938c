"""Find the faulty actuator or sensor, from logs of a healthy plant and no model."""

from fidiag._api.reading import read
from fidiag._api.simulation import simulate
from fidiag._core.data import dataset
from fidiag._core.faults import Fault
from fidiag._core.inject import inject
from fidiag._errors import FidiagError, FidiagWarning
from fidiag._version import __version__

__all__ = [
    "Fault",
    "FidiagError",
    "FidiagWarning",
    "__version__",
    "dataset",
    "inject",
    "read",
    "simulate",
]
