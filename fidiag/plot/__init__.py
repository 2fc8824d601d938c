"""Matplotlib pictures of results that were computed first.

Each function draws on `ax`, or else on a new pyplot figure, and returns what it drew on. None
shows a figure or changes a setting.
"""

from fidiag.plot._diagnosis import diagnosis

__all__ = ["diagnosis"]
