"""fidiag update"""

from typing import Annotated

import typer

from fidiag._cli import terminal
from fidiag._cli.options import AsJson, ModelPath, NewModel, Overwrite, Reading
from fidiag._errors import FidiagError


def update(
    model: ModelPath,
    data: Annotated[
        list[str] | None, typer.Argument(metavar="DATA", help="A log that is healthy too.")
    ] = None,
    *,
    episode: Annotated[
        list[int] | None, typer.Option(metavar="ID", help="Take only this episode of the log.")
    ] = None,
    out: NewModel = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    reading: Reading,
) -> None:
    """Tell a model that these data are healthy too. Given only the model, list its updates.

    Example: fidiag update tank.zarr spring.csv --episode 3 -o tank2.zarr
    """
    import fidiag
    from fidiag._cli import sources, targets
    from fidiag._words.lessons import origin_text

    if not data and (out is not None or episode or reading != Reading()):
        raise FidiagError("Give the healthy log, after the model.")
    if data:
        targets.check_new_model(out, model, data, overwrite=overwrite)
    diagnoser = sources.load_model(model)
    if data and out is not None:
        with sources.opened(data, reading, diagnoser) as healthy, terminal.progress("Updating"):
            diagnoser = diagnoser.update(healthy, episode=episode or None)
        fidiag.save(diagnoser, out, overwrite=overwrite)
    if as_json:
        terminal.print_json(diagnoser.updates.to_dict("records"))
        return
    updates, timed = diagnoser._model.provenance.get("updates", []), diagnoser.dt is not None
    if not updates:
        terminal.say("This model has had no update.")
    terminal.fields(
        (f"update {number}", " ".join([origin_text(each, timed=timed), *each["moved"]]))
        for number, each in enumerate(updates, 1)
    )
    if out is not None:
        terminal.line(f"Wrote the model to {out}")
