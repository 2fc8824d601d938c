"""fidiag diagnose"""

from typing import Annotated

import typer

from fidiag._cli import terminal
from fidiag._cli.options import (
    AsJson,
    DataPaths,
    Delays,
    ModelPath,
    Overwrite,
    Reading,
    Scheduler,
    flag,
)
from fidiag._errors import FidiagError, counted

FAULT_FOUND = 3


def diagnose(
    model: ModelPath,
    data: DataPaths,
    *,
    out: Annotated[
        str | None,
        typer.Option("-o", "--out", metavar="OUT", help="Keep the result: .zarr, .zip or .csv."),
    ] = None,
    episodes: Annotated[
        str | None, typer.Option(metavar="CSV", help="Write the episodes to this file.")
    ] = None,
    delays: Delays,
    fail_on_fault: Annotated[
        bool,
        flag("--fail-on-fault", "Exit with status 3 for a fault, or 1 if most was not judged."),
    ] = False,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    reading: Reading,
) -> None:
    """Say which actuator or sensor is faulty in new data, and when.

    The model names the channels. Give --inputs and --outputs only if the log calls them otherwise.
    """
    import fidiag
    from fidiag._cli import sources, targets, work
    from fidiag._core.diagnosis.faintest import faintest_biases
    from fidiag._words.unchecked import unseen_biases

    used = [model, *data]
    if out is not None:
        targets.check(out, used, store=not targets.is_csv(out), overwrite=overwrite)
    if episodes is not None:
        targets.check(episodes, [*used, out] if out else used, store=False, overwrite=overwrite)
    diagnoser = sources.load_model(model)
    with sources.to_diagnose(data, reading, diagnoser, scheduler) as source:
        outcome = work.diagnose(
            diagnoser, source, out, overwrite=overwrite, stand_ins=not as_json, **vars(delays)
        )
    if episodes is not None:
        fidiag.to_csv(outcome.table(), episodes, overwrite=overwrite)

    if as_json:
        terminal.print_json(outcome.as_json() | {"notes": diagnoser.notes})
    else:
        outcome.print()
        if outcome.judged and not outcome.episodes:
            faintest = faintest_biases(diagnoser._engine, outcome.judged)
            terminal.say(" ".join(unseen_biases(faintest, diagnoser._model.layout.units)))
        if diagnoser.notes:
            terminal.say(
                f"The model's fit gave {counted(len(diagnoser.notes), 'note')}, which "
                "'fidiag inspect' shows."
            )
        for what, path in (("result", out), ("episodes", episodes)):
            if path is not None:
                terminal.line(f"Wrote the {what} to {path}")
    if not fail_on_fault:
        return
    if outcome.mostly_unjudged and not any(each.is_fault for each in outcome.episodes):
        share = "Most samples could not" if outcome.judged else "No sample could"
        raise FidiagError(f"{share} be checked, so a fault cannot be ruled out.")
    if any(each.verdict != "unfamiliar" for each in outcome.episodes):
        raise typer.Exit(FAULT_FOUND)
