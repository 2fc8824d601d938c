"""Compare answers and states, whatever they are built of."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray


def contents(thing: object, seen: tuple[int, ...] = ()) -> Iterator[NDArray[Any]]:
    """A copy of every array, number and text within `thing`, however it is nested."""
    parts: Any = ()
    if isinstance(thing, Number | str | bytes) or hasattr(thing, "__array__"):
        yield np.array(thing)
    elif isinstance(thing, Mapping):
        parts = thing.values()
    elif hasattr(thing, "__len__") and hasattr(thing, "__iter__"):
        parts = thing
    elif is_dataclass(thing) and not isinstance(thing, type):
        parts = [getattr(thing, field.name) for field in fields(thing)]
    elif not callable(thing):
        parts = getattr(thing, "__dict__", {}).values()
    if id(thing) not in seen:
        for part in parts:
            yield from contents(part, (*seen, id(thing)))


def unchanged(thing: object) -> Callable[[], bool]:
    """A test of whether `thing` still holds what it holds now."""
    before = list(contents(thing))

    def test() -> bool:
        after = list(contents(thing))
        return len(before) == len(after) and all(map(_equal, before, after))

    return test


def close(one: Any, other: Any) -> bool:
    """Equal to 1e-7, which is how closely a monitor and Dask must agree with a batch."""
    one, other = np.asarray(one), np.asarray(other)
    if one.shape != other.shape:
        return False
    size = np.abs(other[np.isfinite(other)]).max(initial=0)
    return bool(np.allclose(one, other, rtol=1e-7, atol=1e-7 * min(size, 1), equal_nan=True))


def _equal(one: NDArray[Any], other: NDArray[Any]) -> bool:
    return np.array_equal(one, other, equal_nan={one.dtype.kind, other.dtype.kind} <= set("fc"))
