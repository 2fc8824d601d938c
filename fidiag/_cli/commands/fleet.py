"""fidiag fleet"""

from typing import Annotated

import typer

from fidiag._cli import terminal
from fidiag._cli.commands.diagnose import FAULT_FOUND
from fidiag._cli.options import AsJson, Overwrite, Reading, Scheduler, flag
from fidiag._errors import FidiagError

_LOGS = "A log for each plant, which its file's name names; NAME=LOG; or a folder of logs."
FleetPath = Annotated[str, typer.Argument(metavar="FLEET", help="What `fidiag fleet fit` wrote.")]
Logs = Annotated[list[str], typer.Argument(metavar="DATA", help=_LOGS)]
Key = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="DATA hold all plants, named in this column.")
]
Out = Annotated[
    str, typer.Option("-o", "--out", metavar="FLEET", help="Where to save it: .zarr or .zip.")
]


def fit(
    data: Logs,
    *,
    out: Out,
    key: Key = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="N", help="Window in samples. Default: each plant's own.")
    ] = None,
    generator: Annotated[str, typer.Option(metavar="NAME", help="As for fit.")] = "nullspace",
    classifier: Annotated[str, typer.Option(metavar="NAME", help="As for fit.")] = "angle",
    max_faults: Annotated[
        int, typer.Option(metavar="N", help="Channels that may be faulty at once.")
    ] = 1,
    trusted: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="Inputs that cannot fail.")
    ] = None,
    when: Annotated[
        str | None,
        typer.Option(metavar="CONDITION", help="Learn and judge only while it holds: 'valve > 0'."),
    ] = None,
    false_episodes: Annotated[
        float | None, typer.Option(metavar="N", help="To expect in 100,000 healthy samples.")
    ] = None,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    reading: Reading,
) -> None:
    """Learn each plant from its healthy data, and save them all as one archive.

    Example: fidiag fleet fit healthy/ --inputs valve --outputs level,flow -o tanks.zarr
    """
    import fidiag
    from fidiag._cli import columns, fleets
    from fidiag._cli.components import component

    logs = fleets.Given(data, key, reading)
    fleets.check_archive(out, logs.paths, overwrite=overwrite)
    options = logs.options() | {
        "horizon": horizon,
        "generator": component("generator", generator),
        "classifier": component("classifier", classifier),
        "max_faults": max_faults,
        "trusted": columns.name_list(trusted or [], ()),
        "when": when,
        "false_episodes": false_episodes,
    }
    with fleets.working("Fitting", scheduler) as show:
        made = fidiag.fit_fleet(logs.data, key=logs.key, progress=show, **options)
    fleets.save(made, out, overwrite=overwrite)


def update(
    fleet: FleetPath,
    data: Annotated[list[str] | None, typer.Argument(metavar="DATA", help=_LOGS)] = None,
    *,
    out: Out,
    key: Key = None,
    episode: Annotated[
        list[int] | None, typer.Option(metavar="ID", help="Take only this episode of one plant.")
    ] = None,
    afresh: Annotated[bool, flag("--afresh", "Forget these plants' old data.")] = False,
    remove: Annotated[
        list[str] | None, typer.Option(metavar="PLANT", help="Drop this plant. Repeatable.")
    ] = None,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    reading: Reading,
) -> None:
    """Tell a fleet that these data are healthy too. A plant that it lacks is added.

    Example: fidiag fleet update tanks.zarr spring/ -o tanks.zarr --overwrite
    """
    from fidiag._cli import fleets, targets

    if not data and not remove:
        raise FidiagError("Give healthy logs after the fleet, or a plant to --remove.")
    if afresh and episode:
        raise FidiagError("--afresh and --episode contradict each other. Give only one.")
    logs = fleets.Given(data or [], key, reading)
    targets.check_new_model(out, fleet, logs.paths, overwrite=overwrite)
    made = fleets.load(fleet)
    made = made.without(remove) if remove else made
    if data:
        with fleets.working("Updating", scheduler) as show:
            options = logs.options()
            options.update(key=logs.key, progress=show)
            if afresh:
                made = made.add(logs.data, **options)
            else:
                made = made.update(logs.data, episode=episode or None, **options)
    fleets.save(made, out, overwrite=overwrite)


def diagnose(
    fleet: FleetPath,
    data: Logs,
    *,
    key: Key = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="The period's start: seconds or a date.")
    ] = None,
    report: Annotated[
        str | None, typer.Option(metavar="HTML", help="Write the offline page to this file.")
    ] = None,
    episodes: Annotated[
        str | None, typer.Option(metavar="CSV", help="Write the whole table to this file.")
    ] = None,
    history: Annotated[
        list[str] | None,
        typer.Option(metavar="FILES", help="Watches' histories for the page, named as DATA are."),
    ] = None,
    fail_on_fault: Annotated[
        bool,
        flag("--fail-on-fault", "Exit with status 3 for a visit, or 1 if a plant was not judged."),
    ] = False,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    reading: Reading,
) -> None:
    """Say which plants to visit first, and why.

    Example: fidiag fleet diagnose tanks.zarr today/ --report fleet.html
    """
    from pathlib import Path

    import fidiag
    from fidiag._cli import fleets, targets

    logs = fleets.Given(data, key, reading)
    if history and report is None:
        raise FidiagError("A history is shown on the page. Give --report too.")
    past = fleets.Given(history or [], None, reading)
    used, outputs = [fleet, *logs.paths, *past.paths], {"page": report, "table": episodes}
    for path in (each for each in outputs.values() if each is not None):
        targets.check(path, used, store=False, overwrite=overwrite)
        used.append(path)
    known, page = fleets.load(fleet), None
    if report is not None:
        from fidiag._report.fleet import Page

        page = Page(known, past.data)
    with fleets.working("Diagnosing", scheduler) as show:
        drawing = (page.draw, page.keep) if page else ()
        survey = known._survey(logs.data, logs.key, since, show, logs.options(), *drawing)
    if page and report:
        page.write(survey, report, title=Path(fleet).stem, overwrite=overwrite)
    if episodes is not None:
        fidiag.to_csv(survey.table(), episodes, overwrite=overwrite)
    if as_json:
        fleets.print_json(survey)
    else:
        fleets.print_survey(survey)
        for what, written in outputs.items():
            if written is not None:
                terminal.line(f"Wrote the {what} to {written}")
    if all(each.end is None for each in survey.examined.values()):
        raise FidiagError("The data of no plant could be read.")
    if fail_on_fault and survey.of("visit"):
        raise typer.Exit(FAULT_FOUND)
    if fail_on_fault and survey.of("unjudged"):
        raise FidiagError("Not every plant could be judged, so a fault cannot be ruled out.")
