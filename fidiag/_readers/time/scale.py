"""What a column of numbers counts: which unit of time, and since when."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.layout import typical_step
from fidiag._errors import FidiagError
from fidiag._readers.names import words_of
from fidiag._readers.numbers import unit_of_column
from fidiag._readers.options import Options
from fidiag._readers.table import Table
from fidiag._readers.time.column import own_name
from fidiag._readers.time.names import unit_in
from fidiag._readers.units import seconds_in

DAY = 86400.0
# The number of 1 January 1970 among the days that Excel counts, and that MATLAB does.
_EXCEL_1970, _MATLAB_1970 = 25569, 719529
_USUAL_STEPS = np.outer([1, 60], [1, 2, 3, 4, 5, 6, 10, 15, 20, 30, 60, 120]).ravel()
# Loggers that are slower than this step by a round number of minutes.
_SLOW = 100
# Steps of these seconds, counted in days, are no rates that anyone samples at.
_STEPS_IN_DAYS = np.array([1, 5, 10, 30, 60, 300, 600]) / DAY


@dataclass(frozen=True)
class Scale:
    """`unit` is in seconds. `epoch` is the value at the start of 1970, if the values are dates."""

    unit: float = 1.0
    epoch: float | None = None
    remarks: tuple[str, ...] = ()


def scale_of(table: Table, number: int, head: Floats, options: Options) -> Scale:
    """`head` holds the column's first numbers."""
    if (given := options.time_unit) == "excel":
        return Scale(DAY, _EXCEL_1970)
    own = unit_of_column(table, number)
    unit = seconds_in(given) if given else unit_in(own_name(table, number), own)
    middle, step = float(np.median(head)), typical_step(np.diff(head)) or 1.0

    def scale(tick: float, epoch: float | None) -> Scale:
        remark = (
            f"{table.label(number)} gives no unit, so {step * tick:g} s a sample was assumed. "
            "Confirm or correct that with time_unit= ('s', 'ms', 'us', 'd' …)."
        )
        doubted = not (unit or options.dt) and _is_odd(step * tick)
        return Scale(tick, epoch, (remark,) if doubted else ())

    for tick in [unit] if unit else [1.0, 1e-3, 1e-6, 1e-9]:
        if tick <= 1 and 9e8 < middle * tick < 2.5e9:
            return scale(tick, 0)
    # A step of 0.00694 is ten minutes in days; nobody samples every 0.00694 seconds.
    odd = abs(float(f"{step:.2g}") / step - 1) > 1e-4
    in_days = odd and np.isclose(_USUAL_STEPS, step * DAY, rtol=2e-3).any()
    dated = {"date", "datetime", "datum", "datenum"} & set(words_of(table.columns[number].name))
    for epoch in (_EXCEL_1970, _MATLAB_1970):
        if unit is None and 0 < middle - epoch < 40000 and (in_days or dated):
            return Scale(DAY, epoch)
    if unit is None and own and own.casefold() not in ("utc", "gmt"):
        raise FidiagError(
            f"{table.label(number)} is in {own!r}, which is no known unit of time. Pass "
            "time_unit=, or time=False and dt=."
        )
    return scale(unit or 1.0, None)


def _is_odd(step: float) -> bool:
    """Whether loggers do not take a step of so many seconds."""
    if step < _SLOW:
        return bool(np.isclose(_STEPS_IN_DAYS, step, rtol=1e-3, atol=0).any())
    minutes = round(step / 60)
    fits_a_day = 1440 % minutes == 0 or minutes % 1440 == 0
    return not fits_a_day or abs(step / 60 / minutes - 1) > 0.01
