"""Put signals that each have their own times into the rows of one table."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from fidiag._core.checks import Floats, Indices
from fidiag._core.data.layout import typical_step
from fidiag._errors import FidiagError
from fidiag._readers.options import Options
from fidiag._readers.table import Cells, Notes, is_text
from fidiag._readers.time.sampling import is_steady

# Points that are polled in turn are stamped a little apart. Within this share of a step, they
# are no further from their row than jitter would put them.
_ONE_POLL = 0.2
_MOST_CELLS = 10**8
_APART = (
    "Its signals are logged at different times, so most values are missing unless resample= and "
    "hold= put them on one time axis."
)


def seconds_of(stamps: NDArray[Any]) -> Floats:
    """Numbers as they are, and dates as seconds since the earliest."""
    if stamps.dtype.kind != "M":
        return np.asarray(stamps, float)
    known = stamps[~np.isnat(stamps)]
    return np.asarray((stamps - (known.min() if len(known) else stamps)) / np.timedelta64(1, "s"))


def common_rows(
    seconds: Floats, owners: Indices, options: Options, notes: Notes
) -> tuple[Indices, Indices]:
    """The row of each stamp, and the first stamp of each row. `owners` number the signals.

    A signal's second value at one time gets a row of its own, and its time that runs backward is
    left so, for both to be refused as in any other log.
    """
    order = np.argsort(seconds, kind="stable")
    busiest = np.sort(seconds[owners == np.bincount(owners).argmax()])[:1000]
    step = typical_step(np.diff(busiest)) if is_steady(busiest) and not options.resample else None
    moments = np.empty(len(seconds), np.intp)
    for reach in (_ONE_POLL * step, 0) if step else (0,):
        begins = np.append(True, ~(np.diff(seconds[order]) <= reach))
        moments[order] = np.cumsum(begins) - 1
        repeats = pd.Series(moments).groupby([moments, owners]).cumcount().to_numpy()
        if not repeats.any() and not (seconds - seconds[order][begins][moments] > reach).any():
            break
    rows = np.unique(moments * (repeats.max() + 1) + repeats, return_inverse=True)[1]
    steps = pd.Series(seconds).groupby(owners).diff()
    if (steps < 0).any() and (steps > 0).any():
        rows = pd.factorize(rows)[0]
    sparse = 2 * len(rows) <= (rows.max() + 1) * (owners.max() + 1)
    if sparse and not options.resample and _APART not in notes.remarks:
        notes.remarks.append(_APART)
    return rows, order[np.unique(rows[order], return_index=True)[1]]


def spread(cells: Cells, rows: Indices, count: int) -> Cells:
    """A column of `count` rows that has these cells in `rows`, and is empty elsewhere."""
    places = np.full(count, -1)
    places[rows] = np.arange(len(rows))
    if is_text(cells):
        return cells.take(pa.array(places, mask=places < 0)).fill_null("")
    if cells.dtype.kind == "M":
        return cells.take(places, fill_value=pd.NaT)
    return np.append(cells, np.nan)[places]


def require_small(signals: int, rows: int) -> None:
    if signals * rows > _MOST_CELLS:
        raise FidiagError(
            f"Its {signals} signals at {rows} times make too large a table. Ask for fewer, with "
            "inputs= and outputs=."
        )
