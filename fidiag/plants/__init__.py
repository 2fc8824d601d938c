"""Nonlinear benchmark plants under PI control, as python-control systems and as labelled runs."""

from fidiag.plants._benchmark import NAMES, Benchmark, get

__all__ = ["NAMES", "Benchmark", "get"]
