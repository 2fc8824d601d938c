"""A diagnoser as a Dataset of numbers and JSON attributes, which is what archives store."""

import json
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api import learning
from fidiag._api.diagnoser import Diagnoser
from fidiag._api.filters import filter_from_parts, filter_to_parts, is_json, plain
from fidiag._api.references import migrated, reference_from_parts, reference_to_parts
from fidiag._core.data.condition import Condition
from fidiag._core.data.conversions import Conversion
from fidiag._core.data.layout import Layout, Spare, labels
from fidiag._core.model.calibration import Calibration
from fidiag._core.model.model import ARRAYS, COVARIANCES, Model
from fidiag._core.model.protocols import Recipe
from fidiag._errors import FidiagError
from fidiag._plugins.registry import needed
from fidiag._words.notes import OLD_FORMAT

_NAME_LISTS = ("trusted", "unexcited", "feedback", "undithered", "entangled", "notes")
_PLUGINS = {"support": "generator", "detectors": "detector", "kinds": "fault kind"}
_NUMBERS = ("false_alarm_rate", "max_faults", "order", "count")


def diagnoser_to_dataset(diagnoser: Diagnoser) -> xr.Dataset:
    model = diagnoser._model
    _require_storable(model)
    state = xr.Dataset(
        {
            "kernel": diagnoser.kernel,
            "operating_point": diagnoser.operating_point,
            "scale": ("channel", model.scale),
            "singular_values": diagnoser.singular_values,
        },
        coords=model.layout.coords(),
    )
    for name, dims in COVARIANCES.items():
        if getattr(model, name) is not None:
            state[name] = (dims, getattr(model, name))
    if model.process_faults:
        stacked = np.stack(list(model.process_faults.values()), axis=2)
        state["process_dictionaries"] = (("residual", "lag", "process_fault"), stacked)
        state = state.assign_coords(process_fault=labels(model.process_faults))
    state.attrs = model.layout.attrs() | {
        "calibration": asdict(model.calibration),
        "generator": _stored(model.generator),
        "classifier": _stored(model.classifier.recipe),
        "provenance": json.loads(json.dumps(dict(model.provenance))),
        **{name: list(map(str, getattr(model, name))) for name in _NAME_LISTS},
        **{name: getattr(model, name) for name in _NUMBERS},
    }
    if model.reference is not None:
        variables, state.attrs["streams"] = reference_to_parts(model)
        state = state.assign(variables)
        state.attrs["false_episodes"] = model.false_episodes
        for name in _PLUGINS:
            state.attrs[name] = [_stored(each.recipe, None) for each in getattr(model, name)]
    if model.layout.conversions:
        state.attrs["conversions"] = json.loads(json.dumps([*map(vars, model.layout.conversions)]))
    if model.layout.spare:
        state.attrs["spare_outputs"] = [each._asdict() for each in model.layout.spare]
    if model.lessons.each:
        variables, state.attrs["lessons"] = learning.to_parts(model.lessons)
        state = state.assign(variables)
    if model.filter is not None:
        variables, state.attrs["filter"] = filter_to_parts(
            model.filter, partial(needed, "generator", model.generator)
        )
        state = state.assign(variables)
    return state


def diagnoser_from_dataset(state: xr.Dataset) -> Diagnoser:
    """A kernel is stored whole, so its generator's plugin is not needed."""
    attrs = state.attrs
    recipe, generator = Recipe(**attrs["classifier"]), Recipe(**attrs["generator"])
    classifier = needed("classifier", recipe, recipe.settings)
    process_faults = {}
    if "process_dictionaries" in state:
        matrices = state["process_dictionaries"].values.transpose(2, 0, 1)
        process_faults = dict(zip(state["process_fault"].values.tolist(), matrices, strict=True))
    fields: dict[str, Any] = {name: tuple(attrs[name]) for name in _NAME_LISTS}
    fields |= {name: attrs[name] for name in _NUMBERS}
    fields |= {name: state[name].values for name in (*ARRAYS, *COVARIANCES) if name in state}
    if "filter" in attrs:
        fields["filter"] = filter_from_parts(
            partial(needed, "generator", generator),
            state.variables,
            attrs["filter"],
            fields["scale"],
        )
    if state["residual"].dtype.kind not in "iu":
        fields["rows"] = tuple(state["residual"].values.tolist())
    if "streams" in attrs:
        fields["false_episodes"] = attrs["false_episodes"]
        for name, kind in _PLUGINS.items():
            recipes = (Recipe(**each) for each in attrs[name])
            fields[name] = tuple(needed(kind, each, each.settings) for each in recipes)
    elif "hearing_loud" not in state and OLD_FORMAT not in fields["notes"]:
        fields["notes"] += (OLD_FORMAT,)
    when = Condition(attrs["when"], int(attrs["settle"])) if "when" in attrs else None
    conversions = tuple(
        Conversion(**each | {"codes": tuple(each["codes"])})
        for each in attrs.get("conversions", [])
    )
    spare = tuple(Spare(**each) for each in attrs.get("spare_outputs", []))
    model = Model(
        layout=replace(Layout.of(state), when=when, conversions=conversions, spare=spare),
        calibration=Calibration(**attrs["calibration"]),
        generator=generator,
        classifier=classifier,
        process_faults=process_faults,
        provenance=attrs["provenance"],
        lessons=learning.from_parts(state.variables, attrs.get("lessons", [])),
        **fields,
    )
    if "streams" in attrs:
        model = replace(
            model, reference=reference_from_parts(model, state.variables, attrs["streams"])
        )
    elif "hearing_loud" in state:
        model = migrated(model, state.variables)
    return Diagnoser(model)


def _require_storable(model: Model) -> None:
    """Loading makes the components again, from their names."""
    made = (model.classifier, *model.detectors, *model.kinds)
    for part in (*made, *model.support, *([model.filter.generator] if model.filter else [])):
        if part.recipe.instance is not None:
            raise FidiagError(
                f"The {part.kind} {part.recipe.name!r} cannot be stored, as it was given as an "
                "instance. Name its class with fidiag.plugin.register, and fit by that name."
            )
    for part in made:
        for key, value in part.recipe.settings.items():
            if not is_json(value):
                raise FidiagError(
                    f"The setting {key!r} of {part.recipe.name!r} cannot be stored. Use finite "
                    "numbers, text, or lists of them."
                )


def _stored(recipe: Recipe, otherwise: Callable[[Any], str] | None = repr) -> dict[str, Any]:
    """Settings as JSON, or else as mere text or None."""
    settings = {
        key: json.loads(json.dumps(plain(value)))
        if is_json(value)
        else otherwise and otherwise(value)
        for key, value in recipe.settings.items()
    }
    return {
        "name": recipe.name,
        "settings": settings,
        "package": recipe.package,
        "version": recipe.version,
    }
