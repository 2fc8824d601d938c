"""Matplotlib pictures of results that were computed first.

Each function draws on `ax`, or else on a new pyplot figure, and returns what it drew on. None
shows a figure or changes a setting.
"""

from fidiag.plot._comparison import comparison
from fidiag.plot._diagnosis import diagnosis
from fidiag.plot._estimate import estimate
from fidiag.plot._experiment import experiment
from fidiag.plot._grid import confusion, discernibility
from fidiag.plot._model import fault_response, singular_values
from fidiag.plot._zeros import zeros

__all__ = [
    "comparison",
    "confusion",
    "diagnosis",
    "discernibility",
    "estimate",
    "experiment",
    "fault_response",
    "singular_values",
    "zeros",
]
