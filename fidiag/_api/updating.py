"""Fit a model again, on the healthy samples that it keeps and on new ones."""

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from fidiag._core.assessment.holdout import as_signals
from fidiag._core.checks import whole_number
from fidiag._core.data.frames import FRAME
from fidiag._core.data.origin import digest_of, origin
from fidiag._core.data.signals import Block, Signals, joined
from fidiag._core.diagnosis.listing import episodes_in
from fidiag._core.episodes.episode import Episode
from fidiag._core.fitting.fit import Options, fit_model
from fidiag._core.fitting.reference import KEPT_SAMPLES
from fidiag._core.fitting.teaching import knowing
from fidiag._core.model.model import Model
from fidiag._core.model.protocols import Configured
from fidiag._core.updating.merging import Merge, merged
from fidiag._errors import FidiagError, warn
from fidiag._plugins.registry import needed, resolve
from fidiag._words.notes import noted
from fidiag._words.updates import looks_faulty, still_told, what_moved

_COLUMNS = ("source", "start", "end", "samples", "episodes", "moved", "digest")
_REFITTED = ("fidiag", "samples", "dead_times")


def update(model: Model, signals: Signals, ids: object) -> Model:
    generator = _generator(model)
    chosen = [] if ids is None else _chosen(episodes_in(model, signals), ids)
    spans = [(each.start, each.end + 1) for each in chosen] or [(0, len(signals))]
    parts = [replace(signals, data=signals.data.isel(time=slice(*span))) for span in spans]
    new = joined([each.excerpt(KEPT_SAMPLES // len(parts)) for each in parts])
    if not new.whole_windows(model.horizon).any():
        raise FidiagError(
            f"These data add nothing, as {signals.worst_holes()} spoil every window of "
            f"{model.horizon} samples. Give a longer stretch."
        )
    episodes, last = episodes_in(model, new), max(stop for _, stop in spans)
    merge = merged(model, new, episodes, current=last > len(signals) - model.horizon - 64)
    moved = list(what_moved(model, merge))
    updated = _refitted(model, generator, merge)
    # An episode that is cut out of its log can get another verdict, so it is judged in place.
    left = _remaining(updated, signals, chosen) if chosen else _remaining(updated, new, episodes)
    for remark in (
        *looks_faulty([*episodes, *chosen], silenced=not left),
        *moved,
        *still_told(left),
    ):
        warn(remark)
    entry = origin(signals, spans) | {"episodes": [each.id for each in chosen], "moved": moved}
    entry["digest"] = digest_of(signals)
    known = {key: updated.provenance[key] for key in _REFITTED}
    known["updates"] = [*model.provenance.get("updates", []), entry]
    return replace(updated, provenance={**model.provenance, **known})


def update_table(model: Model) -> pd.DataFrame:
    return pd.DataFrame(model.provenance.get("updates", []), columns=_COLUMNS)


def _generator(model: Model) -> Configured[Any]:
    if model.generator.name == "from_plant":
        raise FidiagError(
            "This model rests on a plant's equations, which data cannot change. Make it again "
            "with from_plant."
        )
    if model.reference is None or not len(model.reference.healthy):
        raise FidiagError(
            "This model keeps no healthy samples to add to, as it is of archive format 1 or its "
            "data were few or free of noise. Fit it again, on all the healthy logs."
        )
    if model.filter is not None:
        return model.filter.generator
    if model.generator.instance is not None:
        return resolve("generator", model.generator.instance)
    return needed("generator", model.generator, model.generator.settings)


def _chosen(episodes: list[Episode], ids: object) -> list[Episode]:
    given = ids if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids]
    wanted = {whole_number(each, "An episode's id") for each in given}
    if not wanted or wanted - {each.id for each in episodes}:
        known = ", ".join(str(each.id) for each in episodes[:20]) or "none"
        raise FidiagError(
            f"Give the id of an episode that this model finds in these very data: {known}."
        )
    return [each for each in episodes if each.id in wanted]


def _remaining(updated: Model, data: Block | Signals, before: list[Episode]) -> list[Episode]:
    """The episodes that the new model finds where the old one found these."""
    if not (before := [each for each in before if not each.is_missing]):
        return []

    def overlap(new: Episode, old: Episode) -> bool:
        # Once a recalibration is learnt, what came before it is an episode, and the two touch.
        shared = min(new.end, old.end) - max(new.start, old.start)
        return bool(shared >= min((old.end - old.start) / 2, updated.horizon + 4 * FRAME))

    found = (each for each in episodes_in(updated, data) if not each.is_missing)
    return [each for each in found if any(overlap(each, old) for old in before)]


def _refitted(model: Model, generator: Configured[Any], merge: Merge) -> Model:
    options = Options(**{each.name: getattr(model, each.name) for each in fields(Options)})
    signals = as_signals(merge.healthy, model.layout)
    updated = noted(fit_model(signals, model.horizon, generator, options))
    updated = replace(updated, layout=model.layout)
    for lesson in model.lessons.each:
        example = lesson.example
        for each in merge.recalibrations:
            example = each.applied(example)
        updated = knowing(updated, replace(lesson, example=example))
    return updated
