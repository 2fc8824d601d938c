"""Fit or update one plant of a fleet. This is a job that may run on any worker."""

from collections.abc import Mapping
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.fitting import fit
from fidiag._api.fleet.logs import READING, opened, plain, problem_of
from fidiag._api.fleet.roster import Member, packed, unpacked
from fidiag._core.fitting.reference import KEPT_SAMPLES
from fidiag._core.fleet.profile import profile_of
from fidiag._errors import FidiagError, suggestion, warnings_gathered
from fidiag._plugins.registry import needed

_FITTING = frozenset(signature(fit).parameters) - {"data"}


def parted(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords of `fit`, and those of `read`. Both have `when`."""
    for name in options.keys() - _FITTING - READING:
        raise FidiagError(
            f"Neither fit nor read has an option {name!r}. {suggestion(name, _FITTING | READING)}"
        )
    settings, reading = ({x: options[x] for x in options if x in of} for of in (_FITTING, READING))
    return settings, reading


def settings_of(diagnoser: Diagnoser, horizon: int | None) -> dict[str, Any]:
    """The keywords of `fit` that make another model of this kind."""
    model = diagnoser._model
    generator = model.filter.generator if model.filter else None
    generator = generator or needed("generator", model.generator, model.generator.settings)
    own = {"horizon": horizon, "generator": generator, "when": diagnoser.when}
    return {name: getattr(model, name) for name in _FITTING if hasattr(model, name)} | own


def fitted(
    data: Any, reading: Mapping[str, Any], known: Mapping[str, Any], settings: Mapping[str, Any]
) -> tuple[Member, bytes]:
    """The plant and its packed model, or a plant with a problem and no bytes."""
    try:
        with warnings_gathered() as notes, opened(data, reading, known) as healthy:
            return _enrolled(fit(healthy, **settings), healthy, notes)
    except Exception as error:
        return Member(problem=problem_of(error)), b""


def updated(
    data: Any, reading: Mapping[str, Any], model: bytes, episode: Any
) -> tuple[Member, bytes]:
    try:
        old = unpacked(model)
        with warnings_gathered() as notes, opened(data, reading, old.read_options) as healthy:
            return _enrolled(old.update(healthy, episode=episode), healthy, notes)
    except Exception as error:
        return Member(problem=problem_of(error)), b""


def _enrolled(diagnoser: Diagnoser, data: Any, notes: list[str]) -> tuple[Member, bytes]:
    model = diagnoser._model
    # After an update, these are the old and the new samples together.
    healthy = model.reference.healthy if model.reference else None
    profile = profile_of(
        healthy or diagnoser._signals(data).excerpt(KEPT_SAMPLES), len(diagnoser.inputs)
    )
    member = Member(
        layout=replace(model.layout, when=None),
        samples=int(model.provenance["samples"]),
        updates=len(diagnoser.updates),
        notes=tuple(dict.fromkeys([*map(plain, notes), *diagnoser.notes])),
        profile=np.zeros(0) if profile is None else profile.flat(),
    )
    return member, packed(diagnoser)
