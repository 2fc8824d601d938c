"""Find the faulty actuator or sensor, from logs of a healthy plant and no model."""

from fidiag._api.reading import read
from fidiag._core.data import dataset
from fidiag._errors import FidiagError, FidiagWarning
from fidiag._version import __version__

__all__ = ["FidiagError", "FidiagWarning", "__version__", "dataset", "read"]
