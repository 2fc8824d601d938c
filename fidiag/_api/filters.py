"""A fitted filter as named arrays and JSON, and back. Nothing is ever pickled."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.model.filter import Filter
from fidiag._core.model.protocols import Configured, FilterGenerator
from fidiag._errors import FidiagError, listing

_TRIAL_SAMPLES = 64
#: Makes a generator from its stored settings.
Maker = Callable[[Mapping[str, Any]], Configured[Any]]


def is_json(value: object) -> bool:
    try:
        json.dumps(plain(value), allow_nan=False)
    except (TypeError, ValueError):
        return False
    return True


def plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def filter_to_parts(
    filter: Filter, make: Maker, prefix: str = "filter"
) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
    """Its variables and its manifest. Refused unless they give this very filter back."""
    recipe = filter.generator.recipe
    refusal = f"The generator {recipe.name!r} cannot be stored"
    variables = {f"{prefix}_centre": xr.Variable("channel", filter.centre)}
    arrays: dict[str, str] = {}
    values = {}
    for key, value in filter.fitted.items():
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            # The generator's names are any text, so they do not name files.
            arrays[key] = name = f"{prefix}_array{len(arrays)}"
            dims = [f"{name}_{axis}" for axis in range(value.ndim)]
            variables[name] = xr.Variable(dims, value)
        elif is_json(value):
            values[key] = plain(value)
        else:
            raise FidiagError(
                f"{refusal}: its fit gave {key!r} as {type(value).__name__}, and a store holds "
                "only arrays of numbers and JSON values. Fit it again where it is needed."
            )
    settings = {key: plain(it) if is_json(it) else None for key, it in recipe.settings.items()}
    about = {"arrays": arrays, "values": values, "settings": settings}
    about = json.loads(json.dumps(about | {"width": filter.width, "depth": filter.depth}))
    remedy = (
        "Settings that are not JSON values come back as None, and tuples as lists. "
        "Let fit() return all that run() needs"
    )
    trial = np.random.default_rng(0).standard_normal((_TRIAL_SAMPLES, len(filter.scale)))
    expected = filter.run(trial)[0]
    try:
        found = filter_from_parts(make, variables, about, filter.scale, prefix).run(trial)[0]
    except FidiagError as error:
        if lost := [key for key, it in recipe.settings.items() if not is_json(it)]:
            raise FidiagError(
                f"{refusal}, as it would not load without its setting {listing(lost)}, which is no "
                f"JSON value. ({error}) Give that setting under a name of your own, with fidiag."
                f"plugin.register(generators={{'mine': lambda: fidiag.generator({recipe.name!r}, "
                f"{lost[0]}=...).component}}), and fit with generator='mine'. Register it again "
                "before you load."
            ) from error
        raise FidiagError(f"{refusal}, as it would not load. {remedy}. ({error})") from error
    if np.abs(found - expected).max() > 1e-9 * np.abs(expected).max():
        raise FidiagError(f"{refusal}, as it would give other residuals once loaded. {remedy}.")
    return variables, about


def filter_from_parts(
    make: Maker,
    variables: Mapping[Any, Any],
    about: Mapping[str, Any],
    scale: Any,
    prefix: str = "filter",
) -> Filter:
    generator = make(about["settings"])
    if not isinstance(generator.component, FilterGenerator):
        raise FidiagError(
            f"The generator {generator.recipe.name!r} has no run(), unlike the one that made "
            "this diagnoser. Install that one, or fit again."
        )
    arrays = {
        key: np.array(variables[name].values, order="C") for key, name in about["arrays"].items()
    }
    centre = variables[f"{prefix}_centre"].values
    return Filter(
        generator, arrays | about["values"], centre, scale, about["width"], about["depth"]
    )
