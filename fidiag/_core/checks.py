"""Checks of single arguments, for use at the boundary."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fidiag._errors import FidiagError, listing, suggestion

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]


def whole_number(value: object, name: str, *, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise FidiagError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def positive_number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise FidiagError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def probability(value: object, name: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise FidiagError(f"{name} must lie between 0 and 1 (0.01 is 1 %), not {value!r}.")
    return float(value)


def name_list(names: object, what: str) -> tuple[str, ...]:
    """One name or several, as a tuple of plain strings."""
    found = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    for name in found:
        if not isinstance(name, str) or not name:
            raise FidiagError(f"{what} must be names, as text that is not empty; got {name!r}.")
        if any("\ud800" <= letter <= "\udfff" for letter in name):
            raise FidiagError(f"The name {name!r} is not valid text. Check its encoding.")
    return tuple(str(name) for name in found)


def require_distinct(names: Iterable[str]) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise FidiagError(
            f"Duplicate name {listing(repeated)}. Give every input and output a name of its own."
        )


def position(name: object, known: Sequence[str], what: str = "channel") -> int:
    """Where a name stands among the known ones."""
    if name not in known:
        raise FidiagError(f"There is no {what} {name!r}. {suggestion(name, known)}")
    return known.index(name)


def real_array(values: Any, name: str) -> Floats:
    """Real numbers as float64, with NaN for what is masked or missing. May share memory."""
    try:
        if np.ma.isMaskedArray(values) and values.dtype.kind in "biuf":
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype == object and hasattr(values, "isna"):
            array = np.where(values.isna(), np.nan, array)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"it holds {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise FidiagError(
            f"{name} must be a rectangular array of real numbers, with NaN for missing "
            f"values ({error})."
        ) from error


def frozen(values: Any, dtype: type = np.float64) -> NDArray[Any]:
    """A private copy that cannot be written to."""
    array: NDArray[Any] = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


def in_one_layout(thing: Any) -> None:
    """Put a dataclass's arrays in C order, so that a loaded copy rounds exactly as this one."""
    for name, values in vars(thing).items():
        if isinstance(values, np.ndarray):
            object.__setattr__(thing, name, np.ascontiguousarray(values))
