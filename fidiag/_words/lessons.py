"""What a lesson can and cannot be told from."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from fidiag._core.model.lesson import Lesson
from fidiag._core.model.model import Model
from fidiag._errors import counted
from fidiag._words.quantities import series, time_text


def lesson_note(model: Model, lesson: Lesson) -> str:
    """Empty if nothing limits the lesson."""
    taught = [repr(name) for name in lesson.alike if name in model.lessons.novel]
    channels = [repr(name) for name in lesson.alike if name not in model.lessons.novel]
    rivals = [f"a fault of {series(channels, 'or')}"] * bool(channels)
    rivals += [f"the earlier lesson{'s' * (len(taught) > 1)} {series(taught)}"] * bool(taught)
    if not rivals:
        return ""
    return (
        f"The example of {lesson.name!r} cannot be told from {' or from '.join(rivals)}, so an "
        "episode may name either, with the other as a suspect. If they are one fault, teach it "
        "under that name."
    )


def all_notes(model: Model) -> tuple[str, ...]:
    """Those of the fit, and then those of the lessons."""
    own = (lesson_note(model, lesson) for lesson in model.lessons.each)
    return (*map(str, model.notes), *dict.fromkeys(filter(None, own)))


def taught_names(model: Model) -> str:
    counts = Counter(lesson.name for lesson in model.lessons.each)
    return ", ".join(f"{name!r} ({counted(count, 'example')})" for name, count in counts.items())


def lesson_text(lesson: Lesson, *, timed: bool) -> str:
    alike = f" It looks like {series(list(map(repr, lesson.alike)))}." if lesson.alike else ""
    return origin_text(lesson.origin, timed=timed) + alike


def origin_text(origin: Mapping[str, Any], *, timed: bool) -> str:
    start, end = (
        time_text(np.datetime64(at) if isinstance(at, str) else at, timed=timed, utc=origin["utc"])
        for at in (origin["start"], origin["end"])
    )
    source = f" of {origin['source']}" * bool(origin["source"])
    source += f", record {origin['record']}" if origin.get("record") else ""
    return f"{counted(origin['samples'], 'sample')}{source}, from {start} to {end}."
