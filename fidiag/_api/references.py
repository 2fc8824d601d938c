"""A model's reference as named arrays and JSON, and back. docs/archive-format.md has the names."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.filters import filter_from_parts, filter_to_parts
from fidiag._api.options import episode_plugins
from fidiag._core.data.signals import Block
from fidiag._core.fitting.reference import ReferenceFit
from fidiag._core.model.model import Model
from fidiag._core.model.reference import Loops, Reference, Stream
from fidiag._plugins.registry import needed

_STREAM_VALUES = (
    "name",
    "stride",
    "memory",
    "linear",
    "stands_in",
    "extrapolates",
    "suits_feedback",
)
#: The arrays of a stream, with their dimensions. Those that begin with a dot are its own.
_STREAM_ARRAYS = {
    "response": (".lag", ".row", "channel"),
    "offset": (".row",),
    "projection": (".filter_row", ".row"),
    "held_out": (".step", ".row"),
    "held_out_variance": (".step", ".row"),
}


def reference_to_parts(model: Model) -> tuple[dict[str, xr.Variable], list[dict[str, Any]]]:
    """The variables, and what JSON can hold of each stream."""
    reference, streams = model.reference, []
    assert reference is not None
    variables = {
        "healthy_values": xr.Variable(("healthy_sample", "channel"), reference.healthy.values),
        "healthy_fresh": xr.Variable("healthy_sample", reference.healthy.fresh),
        "healthy_centre": xr.Variable("channel", reference.centre),
        "signature_error": xr.Variable("channel", reference.signature_error),
        "loop_feedback": xr.Variable("input", reference.loops.feedback),
        "loop_controlled": xr.Variable("input", reference.loops.controlled),
        "loop_locked": xr.Variable("input", reference.loops.locked),
    }
    for number, stream in enumerate(reference.streams):
        prefix, about = f"stream{number}", {name: getattr(stream, name) for name in _STREAM_VALUES}
        for name, dims in _STREAM_ARRAYS.items():
            if (values := getattr(stream, name)) is not None:
                own = [dim.replace(".", f"{prefix}_") for dim in dims]
                variables[f"{prefix}_{name}"] = xr.Variable(own, values)
        if stream.filter is model.filter is not None:
            about["filter"] = "own"
        elif stream.filter is not None:
            make = partial(needed, "generator", stream.filter.generator.recipe)
            arrays, about["filter"] = filter_to_parts(stream.filter, make, prefix)
            variables |= arrays
        streams.append(about)
    return variables, streams


def reference_from_parts(
    model: Model, variables: Mapping[Any, Any], streams: list[dict[str, Any]]
) -> Reference:
    def array(name: str) -> Any:
        return np.array(variables[name].values, order="C") if name in variables else None

    def stream(number: int, about: dict[str, Any]) -> Stream:
        prefix, filter = f"stream{number}", model.filter if "filter" in about else None
        if isinstance(about.get("filter"), dict):
            recipe = next((x.recipe for x in model.support if x.recipe.name == about["name"]), None)
            if recipe is None:
                raise ValueError(f"the stream {about['name']!r} has no generator")
            make = partial(needed, "generator", recipe)
            filter = filter_from_parts(make, variables, about["filter"], model.scale, prefix)
        return Stream(
            **{name: about[name] for name in _STREAM_VALUES},
            **{name: array(f"{prefix}_{name}") for name in _STREAM_ARRAYS},
            filter=filter,
            channels=np.arange(len(model.scale)),
        )

    return Reference(
        healthy=Block(array("healthy_values"), array("healthy_fresh")),
        centre=array("healthy_centre"),
        streams=tuple(stream(*each) for each in enumerate(streams)),
        loops=Loops(
            feedback=array("loop_feedback"),
            controlled=array("loop_controlled"),
            locked=array("loop_locked"),
        ),
        signature_error=array("signature_error"),
    )


def migrated(model: Model, variables: Mapping[Any, Any]) -> Model:
    """A model of format 2, with today's default plugins fitted on the healthy samples it holds."""
    values, fresh = (np.array(variables[f"hearing_{name}"].values) for name in ("healthy", "fresh"))
    known = model.generator.name == "from_plant"
    model = replace(model, **(episode_plugins(support=()) if known else episode_plugins()))  # type: ignore[arg-type]
    declares = model.filter.generator.component if model.filter else None
    return ReferenceFit.of_model(model, Block(values, fresh), declares, extrapolates=known)
