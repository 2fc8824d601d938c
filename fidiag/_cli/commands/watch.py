"""fidiag watch"""

from typing import Annotated

import typer

from fidiag._cli import terminal
from fidiag._cli.options import AsJson, Delays, ModelPath, RowReading, flag


def watch(
    model: ModelPath,
    log: Annotated[
        str | None, typer.Argument(metavar="LOG", help="A text log. Default: standard input.")
    ] = None,
    *,
    no_follow: Annotated[
        bool, flag("--no-follow", "Stop at the end of LOG; do not wait for more.")
    ] = False,
    from_end: Annotated[bool, flag("--from-end", "Skip the rows that LOG already holds.")] = False,
    state: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Keep all that is needed to go on after a restart."),
    ] = None,
    history: Annotated[
        str | None, typer.Option(metavar="FILE", help="Append each event, as a line of JSON.")
    ] = None,
    blind_after: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Tell when no row has come for so long. Default: five horizons."
        ),
    ] = None,
    on_episode: Annotated[
        str | None,
        typer.Option(
            metavar="COMMAND",
            help="Run it when an episode or a blind spell begins or ends, with JSON on its input.",
        ),
    ] = None,
    delays: Delays,
    as_json: AsJson = False,
    reading: RowReading,
) -> None:
    """Follow a log as it grows, and print each episode as it begins and ends."""
    from fidiag._cli import targets
    from fidiag._cli.live.watcher import Watcher
    from fidiag._cli.sources import load_model

    log = None if log == "-" else log
    if from_end and (no_follow or log is None):
        raise typer.BadParameter("--from-end needs a LOG to follow")
    if blind_after is not None and not blind_after > 0:
        raise typer.BadParameter("--blind-after must be above zero")
    for path, other in ((state, history), (history, state)):
        if path is not None:
            targets.check(path, filter(None, (model, log, other)), store=False, overwrite=True)
    watcher = Watcher(
        load_model(model),
        log,
        reading,
        as_json=as_json,
        skip_old=from_end,
        command=on_episode,
        state=state,
        history=history,
        blind_after=blind_after,
        **vars(delays),
    )
    if terminal.is_interactive():
        terminal.aside("watching", f"{log or 'standard input'}, until Ctrl-C.")
    try:
        watcher.run(follow=not no_follow)
    except BrokenPipeError:
        terminal.abandon_output()
    else:
        terminal.flush_or_abandon_output()
