"""Nested dataclasses of numbers as named arrays, and back."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_type_hints

import numpy as np
import xarray as xr


def to_variables(thing: Any, name: str) -> Iterator[tuple[str, xr.Variable]]:
    """Each field is called `name_field`, and has dimensions of its own. None is left out."""
    if is_dataclass(thing):
        for field in fields(thing):
            if field.init:
                yield from to_variables(getattr(thing, field.name), f"{name}_{field.name}")
    elif thing is not None:
        values = np.asarray(thing)
        yield name, xr.Variable([f"{name}_{axis}" for axis in range(values.ndim)], values)


def from_variables(kind: Any, name: str, variables: Mapping[Any, Any]) -> Any:
    """The reverse, for something of the type `kind`."""
    nested: Any = next((each for each in (kind, *get_args(kind)) if is_dataclass(each)), None)
    if nested is None:
        values = variables[name].values
        return values.item() if kind in (float, bool) else np.ascontiguousarray(values)
    if nested is not kind and not any(str(key).startswith(f"{name}_") for key in variables):
        return None
    hints = get_type_hints(nested)
    names = [field.name for field in fields(nested) if field.init]
    return nested(**{key: from_variables(hints[key], f"{name}_{key}", variables) for key in names})
