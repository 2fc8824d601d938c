"""Build the labelled dataset that everything else takes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fidiag._core.checks import Flags, Floats, name_list, position, positive_number, real_array
from fidiag._core.data.layout import Layout, checked_types, labels, time_steps, typical_step
from fidiag._errors import FidiagError

# With more unnamed signals than this, and fewer samples than signals, an array is on its side.
_PLAUSIBLE_SIGNALS = 16
# Past this, squares overflow. Loggers write such numbers to mark a missing value.
LARGEST = 1e100


def dataset(
    u: Any,
    y: Any,
    *,
    dt: float | None = None,
    inputs: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] | None = None,
    time: Any = None,
    fault: Any = None,
    units: Mapping[str, str] | None = None,
    types: Mapping[str, str] | None = None,
) -> xr.Dataset:
    """Label arrays of inputs and outputs. The arrays are copied.

    Parameters
    ----------
    u, y
        Arrays of time × signal, or 1-D for one signal. Lists of arrays are separate records,
        and no window spans two. NaN marks a missing value. `u` is None for a plant without
        measured inputs.
    dt
        The sample time in seconds. Without it, and without `time`, time counts samples.
    inputs, outputs
        Names. They default to a DataFrame's column names, or else to u1… and y1….
    time
        Time stamps, in seconds or as dates of the years 1 to 9999, shaped like the records.
    fault
        The truth, where known: time × channel, non-zero where a channel is faulty. Channels are
        the inputs, then the outputs.
    units
        The unit of each channel that has one, by name.
    types
        By name: "angle", "counter", "state" or "plain". `fit` finds those that are not given. The
        dataset keeps the values as they are.

    Examples
    --------
    >>> import fidiag
    >>> data = fidiag.dataset([40, 42], [[1.5, 3.1], [1.6, 3.2]], dt=10, outputs=["level", "flow"])
    >>> float(data["y"].sel(output="flow", time=10))
    3.2
    """
    y_records = _records(y, "y")
    u_records = [np.empty((len(part), 0)) for part in y_records] if u is None else _records(u, "u")
    _require_aligned(u_records, y_records)
    record = np.repeat(np.arange(len(y_records)), [len(part) for part in y_records])
    stamps = None if time is None else _stamps(time, len(record))
    if dt is None and stamps is not None:
        dt = _sample_time(stamps, record)
    layout = Layout(
        _names(inputs, u, u_records, "u", "inputs"),
        _names(outputs, y, y_records, "y", "outputs"),
        None if dt is None else positive_number(dt, "dt"),
        {name: str(unit) for name, unit in (units or {}).items() if unit},
        types=checked_types({} if types is None else types),
    )
    for name in (*layout.units, *layout.types):
        position(name, layout.channels)
    u_values, y_values = np.concatenate(u_records), np.concatenate(y_records)
    require_finite(u_values, layout.inputs)
    require_finite(y_values, layout.outputs)
    data = xr.Dataset(
        {
            "u": (("time", "input"), u_values),
            "y": (("time", "output"), y_values),
            "record": ("time", record),
        },
        coords={"time": np.arange(len(record)) * layout.step if stamps is None else stamps}
        | layout.coords(),
        attrs=layout.attrs(),
    )
    if getattr(getattr(_parts(time)[0], "dtype", None), "tz", None) is not None:
        data.attrs["timezone"] = "UTC"
    if fault is not None:
        data = data.assign_coords(channel=labels(layout.channels))
        data["fault"] = (("time", "channel"), _truth(fault, len(record), len(layout.channels)))
    return data


def require_finite(values: Floats, names: Sequence[str], first_sample: int = 0) -> None:
    if values.size and (
        np.fmax.reduce(values, None) > LARGEST or np.fmin.reduce(values, None) < -LARGEST
    ):
        sample, column = np.argwhere(np.abs(values) > LARGEST)[0]
        raise FidiagError(
            f"{names[column]!r} is infinite at sample {first_sample + sample}, or as good as "
            f"({values[sample, column]:g}). Replace such values with NaN to mark them as missing."
        )


def _parts(values: Any) -> list[Any]:
    """Split into records: a list of arrays or of tables is several, a list of rows is one."""
    if isinstance(values, list | tuple) and values:
        first = values[0]
        nested = isinstance(first, list | tuple) and first and isinstance(first[0], list | tuple)
        if nested or getattr(first, "ndim", 0) > 0:
            return list(values)
    return [values]


def _records(values: Any, name: str) -> list[Floats]:
    records = []
    for part in _parts(values):
        array = real_array(part, name)
        if array.ndim not in (1, 2) or len(array) == 0:
            raise FidiagError(
                f"{name} has shape {array.shape}, but must be time × signal with at least one "
                "sample. Give several records as a list of such arrays."
            )
        records.append(array[:, None] if array.ndim == 1 else array)
    return records


def _require_aligned(u_records: list[Floats], y_records: list[Floats]) -> None:
    if len(u_records) != len(y_records):
        raise FidiagError(
            f"u holds {len(u_records)} record(s) and y {len(y_records)}. A list of arrays is a "
            "list of records; to join signals into one record, use numpy.column_stack."
        )
    for index, (u, y) in enumerate(zip(u_records, y_records, strict=True)):
        if len(u) != len(y):
            where = f" in record {index}" if len(u_records) > 1 else ""
            remedy = (
                "Arrays must be time × signal, so one or both look transposed: pass array.T."
                if max(u.shape) == max(y.shape)
                else "Cut them to the same length, one row a sample."
            )
            raise FidiagError(
                f"u and y have unequal lengths{where}: shapes {u.shape} and {y.shape}. {remedy}"
            )


def _names(given: Any, values: Any, records: list[Floats], side: str, what: str) -> tuple[str, ...]:
    samples, count = records[0].shape
    if any(part.shape[1] != count for part in records):
        raise FidiagError(
            f"The records of {side} differ in their number of signals. Each must be "
            "time × signal, with the same signals; are they transposed?"
        )
    tables = {tuple(getattr(part, "columns", ())) for part in _parts(values)} - {()}
    if len(tables) > 1:
        raise FidiagError(f"The tables in {side} differ in their columns. Put them in one order.")
    if given is None and tables and all(isinstance(name, str) for name in next(iter(tables))):
        given = tables.pop()
    if given is None:
        if count > max(_PLAUSIBLE_SIGNALS, *map(len, records)):
            raise FidiagError(
                f"{side} has {samples} samples of {count} signals, so it looks transposed. Arrays "
                f"must be time × signal: pass {side}.T, or name all {count} with {what}=."
            )
        return tuple(f"{side}{index + 1}" for index in range(count))
    names = name_list(given, what)
    if len(names) != count:
        remedy = f"It looks transposed: pass {side}.T." if len(names) == samples else ""
        raise FidiagError(
            f"{what} gives {len(names)} name(s), but {side} has {count} signal(s). "
            + (remedy or "Give one name a column.")
        )
    return names


def _stamps(time: Any, samples: int) -> NDArray[Any]:
    parts, unit = [], date_unit([part for part in _parts(time) if _is_dated(part)])
    for part in _parts(time):
        dated = _is_dated(part)
        # A zoned pandas column gives UTC when it is asked for plain dates.
        array = np.asarray(part, f"datetime64[{unit}]") if dated else np.asarray(part)
        if array.dtype.kind == "m":
            array = array / np.timedelta64(1, "s")
        parts.append(array if dated else real_array(array, "time"))
    if any(part.ndim != 1 or part.dtype != parts[0].dtype for part in parts):
        raise FidiagError("time must be one column, of seconds or of dates in every record.")
    stamps = np.concatenate(parts)
    if len(stamps) != samples or not np.isfinite(stamps).all():
        raise FidiagError(f"time must give a stamp for each of the {samples} samples.")
    return stamps


def _is_dated(part: Any) -> bool:
    dtype = part.dtype if hasattr(part, "dtype") else np.asarray(part).dtype
    return getattr(dtype, "kind", "") == "M"


def date_unit(parts: list[Any]) -> str:
    """Nanoseconds where they hold the dates and their differences. NumPy would wrap around."""
    seconds = [np.asarray(part, "datetime64[s]").ravel() for part in parts]
    known = np.concatenate([np.empty(0, "datetime64[s]"), *seconds])
    known = known[~np.isnat(known)]
    if not len(known):
        return "ns"
    first, last = np.array([known.min(), known.max()], "datetime64[Y]").astype(int) + 1970
    if first < 1 or last > 9999:
        raise FidiagError(
            f"time reaches the year {first if first < 1 else last}, but dates must lie in the "
            "years 1 to 9999. Check their unit, or give the time in seconds."
        )
    return "ns" if 1678 <= first <= last <= 2261 and last - first < 292 else "us"


def _sample_time(stamps: NDArray[Any], record: NDArray[np.int64]) -> float | None:
    steps = time_steps(stamps)[np.diff(record) == 0]
    if (steps <= 0).any():
        raise FidiagError("time must increase within a record. Sort it, or split the records.")
    return typical_step(steps)


def _truth(fault: Any, samples: int, channels: int) -> Flags:
    parts = _records(fault, "fault")
    if any(part.shape[1] != channels for part in parts) or sum(map(len, parts)) != samples:
        raise FidiagError(
            f"fault must be {samples} samples × {channels} channels: the inputs, then the outputs."
        )
    truth = np.concatenate(parts)
    if np.isnan(truth).any():
        raise FidiagError("fault holds NaN. Use 0 where a channel is healthy and 1 where not.")
    return np.asarray(truth != 0)
