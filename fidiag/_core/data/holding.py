"""Readings that a fault holds, free of the rounding errors of adding that fault."""

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.faults import Schedule


def with_fault(values: Floats, error: Floats, plan: Schedule) -> Floats:
    """values + error. A frozen sensor is known by its repeats, and v + (kept − v) is not `kept`."""
    readings, rows = values + error, np.arange(len(values))[:, None]
    still = plan.held | ((plan.loss == 1) & (np.diff(plan.offset, axis=0, prepend=np.nan) == 0))
    source = np.maximum.accumulate(np.where(still | np.isnan(readings), 0, rows), axis=0)
    kept = np.take_along_axis(readings, source, axis=0)
    rounding = 1e-12 * (np.abs(values) + np.abs(kept))
    return np.where(still & (np.abs(readings - kept) <= rounding), kept, readings)
