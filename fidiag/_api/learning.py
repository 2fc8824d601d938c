"""Teach a model its faults, and list, forget and store the lessons."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fidiag._core.checks import position
from fidiag._core.data.signals import Block, Signals
from fidiag._core.fitting.examples import examples_in
from fidiag._core.fitting.teaching import forgetting, taught
from fidiag._core.model.lesson import Lesson, Lessons
from fidiag._core.model.model import Model
from fidiag._errors import FidiagError, suggestion, warn
from fidiag._words.lessons import lesson_note

MOST_LESSONS = 200
_LONGEST_NAME = 100
_ORIGIN = ("source", "record", "start", "end", "samples", "digest", "kind", "size")


def learn(model: Model, signals: Signals, name: object) -> Model:
    known = len(model.lessons.each)
    failures = []
    for example in examples_in(signals, None if name is None else _checked(name)):
        _require_room(model, _checked(example.name))
        try:
            model = taught(model, example)
        except FidiagError as error:
            failures.append(error)
    if len(model.lessons.each) == known:
        raise failures[0] if failures else FidiagError("No labelled fault occurs by itself.")
    for failure in dict.fromkeys(map(str, failures)):
        warn(f"An example was left out. {failure}")
    for note in dict.fromkeys(lesson_note(model, each) for each in model.lessons.each[known:]):
        if note:
            warn(note)
    return model


def forget(model: Model, name: object) -> Model:
    names = list(dict.fromkeys(lesson.name for lesson in model.lessons.each))
    return forgetting(model, names[position(name, names, "lesson")])


def lesson_table(model: Model) -> pd.DataFrame:
    rows: list[dict[str, Any]] = [
        {"name": each.name, "alike": each.alike, **each.origin} for each in model.lessons.each
    ]
    return pd.DataFrame(rows, columns=["name", "alike", *_ORIGIN])


def to_parts(lessons: Lessons) -> tuple[dict[str, xr.Variable], list[dict[str, Any]]]:
    """The examples end to end, and what JSON can hold of each."""
    each, along = lessons.each, "lesson_sample"
    variables = {
        "lesson_values": xr.Variable(
            (along, "channel"), np.vstack([x.example.values for x in each])
        ),
        "lesson_fresh": xr.Variable(along, np.concatenate([x.example.fresh for x in each])),
        "lesson_shown": xr.Variable(along, np.concatenate([x.shown for x in each])),
    }
    return variables, [
        {
            "name": lesson.name,
            "length": len(lesson.shown),
            "novel": lesson.novel,
            "alike": list(lesson.alike),
            "origin": dict(lesson.origin),
        }
        for lesson in each
    ]


def from_parts(variables: Mapping[Any, Any], entries: list[dict[str, Any]]) -> Lessons:
    if not entries:
        return Lessons()
    values, fresh, shown = (variables[f"lesson_{x}"].values for x in ("values", "fresh", "shown"))
    edges = np.cumsum([0, *(entry["length"] for entry in entries)])
    if edges[-1] != len(values):
        raise ValueError("the lessons' lengths do not add up")
    return Lessons(
        tuple(
            Lesson(
                name=entry["name"],
                example=Block(np.array(values[start:stop], order="C"), fresh[start:stop]),
                shown=shown[start:stop],
                novel=entry["novel"],
                alike=tuple(entry["alike"]),
                origin=entry["origin"],
            )
            for entry, (start, stop) in zip(entries, pairwise(edges), strict=True)
        )
    )


def _checked(name: object) -> str:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise FidiagError(f"A fault's name must be one line of text, not {name!r}.")
    if len(name) > _LONGEST_NAME:
        raise FidiagError(f"A fault's name may have {_LONGEST_NAME} characters, not {len(name)}.")
    return str(name)


def _require_room(model: Model, name: str) -> None:
    if name in model.trusted:
        raise FidiagError(f"{name!r} is trusted, so it cannot fail. Give the fault another name.")
    twins = [each for each in model.channels if _folded(each) == _folded(name)]
    if twins and name not in twins:
        raise FidiagError(
            f"The name {name!r} differs from a known one only in case or spaces. "
            + suggestion(twins[0], twins)
        )
    if len(model.lessons.each) >= MOST_LESSONS:
        raise FidiagError(f"A model holds at most {MOST_LESSONS} examples. Forget some first.")


def _folded(name: str) -> str:
    return "".join(name.casefold().split())
