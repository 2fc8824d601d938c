"""A diagnoser as a Dataset of numbers and JSON attributes, which is what archives store."""

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.arrays import from_variables, to_variables
from fidiag._api.diagnoser import Diagnoser
from fidiag._core.baseline.hearing import Hearing
from fidiag._core.data.condition import Condition
from fidiag._core.data.layout import Layout, labels
from fidiag._core.model.calibration import Calibration
from fidiag._core.model.model import ARRAYS, COVARIANCES, Model
from fidiag._core.model.protocols import Recipe
from fidiag._errors import FidiagError
from fidiag._plugins.registry import configure
from fidiag._words.notes import OLD_FORMAT

_NAME_LISTS = ("trusted", "unexcited", "feedback", "undithered", "entangled", "notes")
_NUMBERS = ("false_alarm_rate", "max_faults", "order", "count")


def diagnoser_to_dataset(diagnoser: Diagnoser) -> xr.Dataset:
    model = diagnoser._model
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
    state = state.assign(dict(to_variables(model.hearing, "hearing")))
    state.attrs = model.layout.attrs() | {
        "calibration": asdict(model.calibration),
        "generator": _stored(model.generator, needed=False),
        "classifier": _stored(model.classifier.recipe, needed=True),
        "provenance": json.loads(json.dumps(dict(model.provenance))),
        **{name: list(getattr(model, name)) for name in _NAME_LISTS},
        **{name: getattr(model, name) for name in _NUMBERS},
    }
    return state


def diagnoser_from_dataset(state: xr.Dataset) -> Diagnoser:
    """The kernel is stored, so only the classifier's plugin must be there."""
    attrs = state.attrs
    recipe = Recipe(**attrs["classifier"])
    try:
        classifier = configure("classifier", recipe.name, recipe.settings)
    except FidiagError as error:
        source = f"Install {recipe.package} {recipe.version}" if recipe.package else "Register it"
        raise FidiagError(
            f"This diagnoser needs the classifier {recipe.name!r}. {source} first. ({error})"
        ) from error
    process_faults = {}
    if "process_dictionaries" in state:
        matrices = state["process_dictionaries"].values.transpose(2, 0, 1)
        process_faults = dict(zip(state["process_fault"].values.tolist(), matrices, strict=True))
    fields: dict[str, Any] = {name: tuple(attrs[name]) for name in _NAME_LISTS}
    fields |= {name: attrs[name] for name in _NUMBERS}
    fields |= {name: state[name].values for name in (*ARRAYS, *COVARIANCES) if name in state}
    if "hearing_loud" not in state and OLD_FORMAT not in fields["notes"]:
        fields["notes"] += (OLD_FORMAT,)
    when = Condition(attrs["when"], int(attrs["settle"])) if "when" in attrs else None
    return Diagnoser(
        Model(
            layout=replace(Layout.of(state), when=when),
            calibration=Calibration(**attrs["calibration"]),
            generator=Recipe(**attrs["generator"]),
            classifier=classifier,
            process_faults=process_faults,
            provenance=attrs["provenance"],
            hearing=from_variables(Hearing | None, "hearing", state.variables),
            **fields,
        )
    )


def _stored(recipe: Recipe, *, needed: bool) -> dict[str, Any]:
    """Settings as JSON. Those that loading does not need may be kept as mere text."""
    settings = {}
    for key, value in recipe.settings.items():
        plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        try:
            settings[key] = json.loads(json.dumps(plain, allow_nan=False))
        except (TypeError, ValueError) as error:
            if needed:
                raise FidiagError(
                    f"The setting {key!r} of {recipe.name!r} cannot be stored. Use finite numbers, "
                    "text, or lists of them."
                ) from error
            settings[key] = repr(value)
    return vars(recipe) | {"settings": settings}
