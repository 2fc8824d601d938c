"""Add faults to data that have already been logged."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from fidiag._api.fault_labels import listed, recorded
from fidiag._api.faults import Fault, schedule
from fidiag._core.checks import Flags, Floats
from fidiag._core.data.faults import generator_from
from fidiag._core.data.holding import with_fault
from fidiag._core.data.layout import labels
from fidiag._core.data.signals import Signals
from fidiag._core.data.truth import without_labels


def inject(
    data: xr.Dataset,
    faults: Fault | Iterable[Fault],
    *,
    seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """A copy of `data` with faults in it, labelled in `fault` and `fault_signal`.

    A sensor fault f is added to the logged output. An actuator fault is subtracted from the logged
    input: the plant did receive u, which is now the command u − f plus the fault. No model is
    needed, and every residual is exactly what f would have caused. No controller reacts to it.

    For a loss of gain or a stuck actuator, f is what the fault would have added to the logged
    commands: −size·u, or kept − u. The residual is that of the real fault, but the logged outputs
    cannot stop moving, so the logged input moves further instead. The same holds for stiction and a
    clipped actuator. Under backlash or a lag, the log gets the very commands that would have led
    to u.

    Missing values stay missing, and labels that `data` already has are kept. `seed` draws the
    noise faults and the frequencies of sines.

    Parameters
    ----------
    data
        A dataset.
    faults
        A `Fault`, or a list of them.

    Examples
    --------
    >>> import fidiag
    >>> healthy = fidiag.dataset([0, 0, 0], [5, 5, 5])
    >>> fidiag.inject(healthy, fidiag.Fault("y1", "bias", 2, start=1))["y"].values.ravel().tolist()
    [5.0, 7.0, 7.0]
    """
    faults = listed(faults)
    signals = Signals.of(data)
    layout, data = signals.layout, signals.data
    values = signals.block(0, len(signals)).values
    record = data["record"].values if "record" in data.variables else np.zeros(len(values))
    starts = np.flatnonzero(record[1:] != record[:-1]) + 1
    edges = [0, *starts.tolist(), len(values)]
    count, lengths = len(layout.inputs), np.diff(edges).tolist()
    plan = schedule(faults, layout.channels, lengths, generator_from(seed), inputs=count)
    error = np.concatenate(
        [plan[start:stop].injected(values[start:stop], count) for start, stop in pairwise(edges)]
    )
    faulty = data.copy(deep=True)
    faulty["u"] = data["u"].copy(data=values[:, :count] - error[:, :count])
    faulty["y"] = data["y"].copy(data=with_fault(values, error, plan)[:, count:])
    return recorded(labelled(faulty, layout.channels, plan.active, error), faults)


def labelled(data: xr.Dataset, channels: Sequence[str], active: Flags, error: Floats) -> xr.Dataset:
    """Add to the truth that `data` holds. A fault labelled without its signal makes that NaN."""
    if "channel" in data.coords:
        # A parameter or a taught fault has a label, but is no signal.
        others = [name for name in data["channel"].values.tolist() if name not in channels]
        padding = (0, 0), (0, len(others))
        active, error = np.pad(active, padding), np.pad(error, padding)
        channels = [*channels, *others]
        data = data.reindex(channel=labels(channels), fill_value={"fault": 0, "fault_signal": 0})
    if "fault" not in data:
        data = without_labels(data)
    dims = ("time", "channel")
    known = data["fault"].transpose(*dims).values != 0 if "fault" in data else False
    if "fault_signal" in data:
        error = error + data["fault_signal"].transpose(*dims).values
    else:
        error = np.where(known, np.nan, error)
    data = data.assign_coords(channel=labels(channels))
    return data.assign(fault=(dims, active | known), fault_signal=(dims, error))
