"""Teach a model its faults, list the lessons, and forget them."""

from typing import Any

import pandas as pd

from fidiag._core.checks import position
from fidiag._core.data.signals import Signals
from fidiag._core.fitting.teaching import forgetting, taught
from fidiag._core.lessons.examples import examples_in
from fidiag._core.model.model import Model
from fidiag._errors import FidiagError, suggestion, warn
from fidiag._words.lessons import lesson_note

MOST_LESSONS = 200
_LONGEST_NAME = 100
_ORIGIN = ("source", "record", "start", "end", "samples", "digest")


def learn(model: Model, signals: Signals, name: object) -> Model:
    source, known = str(signals.data.encoding.get("source", "")), len(model.lessons.each)
    failures = []
    for example in examples_in(signals, None if name is None else _checked(name)):
        _require_room(model, _checked(example.name))
        try:
            model = taught(model, example, source)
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
