"""fidiag learn"""

from typing import TYPE_CHECKING, Annotated

import typer

from fidiag._cli import terminal
from fidiag._cli.options import AsJson, ModelPath, NewModel, Overwrite, Reading
from fidiag._errors import FidiagError

if TYPE_CHECKING:
    from fidiag import Diagnoser


def learn(
    model: ModelPath,
    data: Annotated[
        list[str] | None,
        typer.Argument(metavar="DATA", help="A confirmed example, or a labelled archive."),
    ] = None,
    *,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="What to call the fault, or a channel's name."),
    ] = None,
    forget: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Drop the examples of this name.")
    ] = None,
    out: NewModel = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    reading: Reading,
) -> None:
    """Teach a model a fault by example. Given only the model, list its lessons.

    Example: fidiag learn tank.zarr monday.csv --name leak -o taught.zarr
    """
    import fidiag
    from fidiag._cli import sources, targets

    if not data and (name is not None or reading != Reading()):
        raise FidiagError("Give the log that shows the fault, after the model.")
    if data or forget:
        targets.check_new_model(out, model, data or (), overwrite=overwrite)
    elif out is not None:
        raise FidiagError("There is nothing to change. Give a log to learn from, or --forget.")
    diagnoser = sources.load_model(model)
    for each in forget or ():
        diagnoser = diagnoser.forget(each)
    if data:
        with sources.opened(data, reading, diagnoser) as example, terminal.progress("Learning"):
            diagnoser = diagnoser.learn(example, name=name)
    if out is not None:
        fidiag.save(diagnoser, out, overwrite=overwrite)
    if as_json:
        terminal.print_json(diagnoser.lessons.to_dict("records"))
        return
    _print_lessons(diagnoser)
    if out is not None:
        terminal.line(f"Wrote the model to {out}")


def _print_lessons(diagnoser: "Diagnoser") -> None:
    from fidiag._words.lessons import lesson_text

    lessons = diagnoser._model.lessons.each
    if not lessons:
        terminal.say("This model has been taught no fault.")
    timed = diagnoser.dt is not None
    terminal.fields((lesson.name, lesson_text(lesson, timed=timed)) for lesson in lessons)
