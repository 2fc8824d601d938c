"""What a lesson can and cannot be told from."""

from fidiag._core.lessons.lesson import Lesson
from fidiag._core.model.model import Model
from fidiag._words.quantities import series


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


def lesson_notes(model: Model) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, (lesson_note(model, x) for x in model.lessons.each))))
